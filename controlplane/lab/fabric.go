package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/patchpanel"
	"github.com/headgate/headgate/controlplane/internal/scenario"
	"github.com/headgate/headgate/controlplane/internal/topology"
)

// fabric is a running scenario. Absent switches run too, with no cable in them.
type fabric struct {
	*scenario.Scenario
	Options
	files *nodeconf.Writer
	dir   string
	tasks *errgroup.Group
	flows []flow
	began time.Time

	nodes []node
	// cables has the BGP connection of each link that is up.
	cables []*patchpanel.Cable
	jitter atomic.Int64
	state  atomic.Pointer[scenario.State]

	// changed is signalled after each write to a switch.
	changed chan struct{}
}

// withFabric starts every switch, calls use, and leaves nothing behind.
func withFabric(outer context.Context, s *scenario.Scenario, o Options, use func(context.Context, *fabric) error) (err error) {
	if o.Progress == nil {
		o.Progress = io.Discard
	}
	f := &fabric{
		Scenario: s, Options: o, files: nodeconf.New(s), flows: makeFlows(s), began: time.Now(),
		nodes: make([]node, len(s.Nodes)), cables: make([]*patchpanel.Cable, len(s.Links)), changed: make(chan struct{}, 1),
	}
	f.state.Store(scenario.NewState(s.Topology))
	if f.dir, err = os.MkdirTemp("", "headgate-lab-"); err != nil {
		return err
	}
	defer os.RemoveAll(f.dir)

	ctx, stop := context.WithCancel(outer)
	f.tasks, ctx = errgroup.WithContext(ctx)
	defer func() {
		stop()
		if crash := f.tasks.Wait(); crash != nil {
			err = crash
		}
		f.release()
		switch {
		case err != nil && outer.Err() != nil:
			err = outer.Err()
		case errors.Is(err, syscall.EMFILE):
			err = fmt.Errorf("%w; the lab needs about 8 for a switch and 2 for a link, so raise ulimit -n", err)
		}
	}()
	if err := f.each(f.all(), func(id topology.NodeID) error { return f.startNode(ctx, id) }); err != nil {
		return err
	}
	return use(ctx, f)
}

func (f *fabric) release() {
	for i := range f.nodes {
		if api := f.nodes[i].api; api != nil {
			api.Close()
		}
	}
	for _, c := range f.cables {
		if c != nil {
			c.Unplug()
		}
	}
}

func (f *fabric) all() []topology.NodeID {
	ids := make([]topology.NodeID, len(f.nodes))
	for i := range ids {
		ids[i] = topology.NodeID(i)
	}
	return ids
}

// each does something to several switches at once.
func (f *fabric) each(ids []topology.NodeID, do func(topology.NodeID) error) error {
	var group errgroup.Group
	group.SetLimit(4 * runtime.GOMAXPROCS(0))
	for _, id := range ids {
		group.Go(func() error {
			if err := do(id); err != nil {
				return fmt.Errorf("%s: %w", f.Nodes[id].Name, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// recable gives each link that is up a connection, anew where its session has ended, and the others none.
func (f *fabric) recable(ctx context.Context) (err error) {
	state := f.state.Load()
	for i, l := range f.Links {
		up := state.Up(topology.LinkID(i))
		if c := f.cables[i]; c != nil && (!up || c.Broken()) {
			c.Unplug()
			f.cables[i] = nil
		}
		if !up || f.cables[i] != nil {
			continue
		}
		var jacks [2]patchpanel.Jack
		for side, e := range l.Ends {
			jitter := &patchpanel.Jitter{Longest: &f.jitter, Seed: f.Seed<<32 + uint64(2*i+side)}
			jacks[side] = patchpanel.Jack{Panel: f.nodes[e.Node].panel, Address: e.IPv4, Jitter: jitter}
		}
		if f.cables[i], err = patchpanel.Connect(ctx, jacks); err != nil {
			return err
		}
	}
	return nil
}

// tell brings the agents in line with an action, which the state already has.
func (f *fabric) tell(ctx context.Context, a scenario.Action, before *scenario.State) error {
	state := f.state.Load()
	configure := func(ids []topology.NodeID, routing *scenario.State) error {
		return f.each(ids, func(id topology.NodeID) error {
			return f.nodes[id].configure(f.files.File(routing, id, &state.Nodes[id]))
		})
	}
	switch a.Verb {
	case scenario.ApplyRPA, scenario.RemoveRPA:
		return f.each(a.Nodes, func(id topology.NodeID) (err error) {
			if a.Verb == scenario.ApplyRPA {
				_, err = f.nodes[id].agent.ApplyRPA(*a.RPA, agent.RPAOptions{})
			} else {
				_, err = f.nodes[id].agent.RemoveRPA(a.RPA.Name, agent.RPAOptions{})
			}
			return err
		})
	case scenario.Originate:
		// The hosts are there before their prefix is advertised.
		if err := configure(a.Nodes, before); err != nil {
			return err
		}
		if err := f.settle(ctx); err != nil {
			return err
		}
		return configure(a.Nodes, state)
	default:
		return configure(f.all(), state)
	}
}
