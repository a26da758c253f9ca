package rollout

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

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
	return s.Each(ctx, slices.Sorted(maps.Keys(work)), func(ctx context.Context, a agents.Agent) error {
		for _, x := range work[a.Name] {
			if err := s.meets(ctx, a, x); err != nil {
				return err
			}
		}
		return s.settled(ctx, a, true)
	})
}

// settled says why an agent has not finished writing and, if it must be sound, what else ails it.
func (s *stage) settled(ctx context.Context, a agents.Agent, sound bool) error {
	o, err := gnmitree.One[agentapi.Overview](ctx, a, gnmitree.At(agentapi.OverviewPath))
	if o.Settled {
		s.calm.Store(a.Name, true)
	}
	switch _, calm := s.calm.Load(a.Name); {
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

func (s *stage) meets(ctx context.Context, a agents.Agent, x state.Expectation) error {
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
	case len(x.Peers) > 0 && !slices.Equal(peers, x.Peers) && !s.overridden(ctx, a, peers):
		return fmt.Errorf("%s goes to %s, and should go to %s", x.Prefix, list(peers), list(x.Peers))
	case installed < max(x.MinNextHops, 1):
		return fmt.Errorf("%s has %d next hops in the switch, and should have at least %d", x.Prefix, installed, max(x.MinNextHops, 1))
	case lagging:
		return fmt.Errorf("%s has other next hops in the switch than BGP has chosen", x.Prefix)
	}
	return nil
}

// overridden reports whether a route follows a controller, such as that of egress, which no rehearsal has: an internal peer that is no switch of the fleet.
func (s *stage) overridden(ctx context.Context, a agents.Agent, peers []string) bool {
	report, _ := s.Fleet.Reports.Get(a.Name)
	return len(peers) > 0 && report.Agent != nil && !slices.ContainsFunc(peers, func(name string) bool {
		far, _ := topology.SwitchOf(name)
		if _, ours := s.Fleet.Intents.Get(far); ours {
			return true
		}
		peer, err := gnmitree.One[agentapi.Peer](ctx, a, gnmitree.At(agentapi.PeersPath).Keyed("name", name))
		return err != nil || peer.ASN != report.Agent.ASN
	})
}

func list(peers []string) string {
	if len(peers) == 0 {
		return "no peer"
	}
	return strings.Join(peers, ", ")
}
