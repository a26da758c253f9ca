package rollout

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	askTimeout = 10 * time.Second
	askAtOnce  = 32
)

// agent is a connection for reading. A report may be half a second old, and has no routes.
type agent struct {
	gnmi.GNMIClient
	name string
}

// each asks some agents, of whatever shard, and returns the error of the first by name.
func (e Engine) each(ctx context.Context, names []string, ask func(context.Context, agent) error) error {
	var group errgroup.Group
	group.SetLimit(askAtOnce)
	errs := make([]error, len(names))
	for i, name := range names {
		group.Go(func() error {
			errs[i] = e.ask(ctx, name, ask)
			return errs[i]
		})
	}
	if group.Wait() == nil {
		return nil
	}
	first := slices.IndexFunc(errs, func(err error) bool { return err != nil })
	return fmt.Errorf("%s: %s", names[first], status.Convert(errs[first]).Message())
}

func (e Engine) ask(ctx context.Context, name string, ask func(context.Context, agent) error) error {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if client, ok := e.Borrow(name); ok {
		return ask(ctx, agent{client, name})
	}
	intent, _ := e.Fleet.Intents.Get(name)
	conn, err := gnmitree.Connect(intent.Address, e.TLS)
	if err != nil {
		return err
	}
	defer conn.Close()
	return ask(ctx, agent{gnmi.NewGNMIClient(conn), name})
}

// inspect wants some switches settled, and each expectation met on those of its switches that are in step.
func (s *stage) inspect(ctx context.Context, changed []string, expectations []state.Expectation) error {
	work := map[string][]state.Expectation{}
	for _, name := range changed {
		work[name] = nil
	}
	for _, x := range expectations {
		for _, name := range x.Devices {
			if d, _ := s.Fleet.Device(name); inStep(d) {
				work[name] = append(work[name], x)
			} else if x.Demanded && !inMaintenance(d) {
				return fmt.Errorf("%s cannot be checked: %s", x.Prefix, describe(d))
			}
		}
	}
	return s.each(ctx, slices.Sorted(maps.Keys(work)), func(ctx context.Context, a agent) error {
		for _, x := range work[a.name] {
			if err := a.meets(ctx, x); err != nil {
				return err
			}
		}
		return s.settled(ctx, a, true)
	})
}

// settled says why an agent has not finished writing and, if it must be sound, what else ails it.
func (s *stage) settled(ctx context.Context, a agent, sound bool) error {
	o, err := gnmitree.One[agentapi.Overview](ctx, a, gnmitree.At(agentapi.OverviewPath))
	if o.Settled {
		s.calm.Store(a.name, true)
	}
	switch _, calm := s.calm.Load(a.name); {
	case err != nil:
		return err
	case o.InControl && !calm:
		return errors.New("it is still writing to its switch")
	case !sound:
		return nil
	case !o.InControl:
		return errors.New("its agent is not in control of the switch")
	case o.Phase == agentapi.Starting || o.Phase == agentapi.Restarting:
		return fmt.Errorf("its agent is %s", o.Phase)
	case o.Waiting > 0:
		return fmt.Errorf("the switch has no room for %s", texttable.Count(o.Waiting, "route"))
	}
	return nil
}

func (a agent) meets(ctx context.Context, x state.Expectation) error {
	route, err := gnmitree.One[agentapi.Route](ctx, a, gnmitree.At(agentapi.RoutesPath).Keyed("prefix", x.Prefix.String()))
	if err != nil && !errors.Is(err, gnmitree.ErrNotFound) {
		return err
	}
	peers, installed, lagging := planfile.ForwardsTo(route.BGP), 0, false
	if f := route.Forwarding; f != nil && f.Installed {
		for _, hop := range f.NextHops {
			installed += int(min(hop.InstalledWeight, 1))
			// The budget may leave out a next hop that is wanted, but never keeps one that is not.
			lagging = lagging || hop.WantedWeight == 0 && hop.InstalledWeight > 0
		}
	}
	switch {
	case x.Absent && len(peers)+installed == 0:
		return nil
	case x.Absent:
		return fmt.Errorf("%s goes to %s, and should have no route", x.Prefix, list(peers))
	case len(x.Peers) > 0 && !slices.Equal(peers, x.Peers):
		return fmt.Errorf("%s goes to %s, and should go to %s", x.Prefix, list(peers), list(x.Peers))
	case installed < max(x.MinNextHops, 1):
		return fmt.Errorf("%s has %d next hops in the switch, and should have at least %d", x.Prefix, installed, max(x.MinNextHops, 1))
	case lagging:
		return fmt.Errorf("%s has other next hops in the switch than BGP has chosen", x.Prefix)
	}
	return nil
}

func list(peers []string) string {
	if len(peers) == 0 {
		return "no peer"
	}
	return strings.Join(peers, ", ")
}
