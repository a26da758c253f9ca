package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// downtime is how long a killed agent stays away.
const downtime = 500 * time.Millisecond

// fabric is a running scenario. Absent switches run too, with no cable in them.
type fabric struct {
	*scenario.Scenario
	Options
	backing backing
	files   *nodeconf.Writer
	dir     string
	// tasks end with the fabric's context, and an error of one ends that. Servers end when the backing stops.
	tasks   *errgroup.Group
	servers sync.WaitGroup
	flows   []flow
	gauges  *gauges
	offered offer
	began   time.Time

	// handover is nil unless a fleet controller takes the steps.
	handover *handover
	// controllers is by slice. Only the goroutine that takes the steps uses it.
	controllers map[string]controller
	// steerer is nil without an egress controller.
	steerer *steerer
	nodes   []node
	jitter  atomic.Int64
	state   atomic.Pointer[scenario.State]
}

// withFabric starts every switch, calls use, and leaves nothing behind.
func withFabric(outer context.Context, s *scenario.Scenario, o Options, use func(context.Context, *fabric) error) (err error) {
	if o.Progress == nil {
		o.Progress = io.Discard
	}
	f := &fabric{Scenario: s, Options: o, files: nodeconf.New(s), gauges: new(gauges), began: time.Now(), nodes: make([]node, len(s.Nodes))}
	f.state.Store(s.Start())
	f.setFlows(f.state.Load())
	if f.backing, err = newBacking(f); err != nil {
		return err
	}
	var removeDir func()
	if f.dir, removeDir, err = makeWorkDir(); err != nil {
		return err
	}
	defer removeDir()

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
			err = fmt.Errorf("%w; the lab needs up to 20 for a switch and 2 for a link, so raise ulimit -n", err)
		}
	}()
	if err := f.writeFabricFile(); err != nil {
		return err
	}
	if err := f.backing.start(ctx); err != nil {
		return err
	}
	if err := f.startSlices(ctx); err != nil {
		return err
	}
	if err := f.startEgress(ctx); err != nil {
		return err
	}
	return use(ctx, f)
}

func (f *fabric) release() {
	for i := range f.nodes {
		if api := f.nodes[i].api.Load(); api != nil {
			api.Close()
		}
	}
	f.backing.stop()
	f.servers.Wait()
}

func (f *fabric) all() []topology.NodeID {
	ids := make([]topology.NodeID, len(f.nodes))
	for i := range ids {
		ids[i] = topology.NodeID(i)
	}
	return ids
}

// agents returns the switches that have one.
func (f *fabric) agents() []topology.NodeID {
	return slices.DeleteFunc(f.all(), func(id topology.NodeID) bool { return !f.hasAgent(id) || f.halted(id) })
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

// tell brings the switches in line with an action, which the state already has.
func (f *fabric) tell(ctx context.Context, a scenario.Action, before *scenario.State) error {
	state := f.state.Load()
	configure := func(ids []topology.NodeID, routing *scenario.State) error {
		return f.each(ids, func(id topology.NodeID) error { return f.configure(ctx, id, routing) })
	}
	if a.Slice != "" {
		return f.tellSlice(ctx, a)
	}
	switch a.Verb {
	case scenario.SetRates:
		return nil
	case scenario.ApplyRPA, scenario.RemoveRPA:
		return f.each(a.Nodes, func(id topology.NodeID) (err error) {
			if api := f.nodes[id].api.Load(); a.Verb == scenario.ApplyRPA {
				_, err = api.ApplyRPA(ctx, *a.RPA, agentapi.RPAOptions{})
			} else {
				_, err = api.RemoveRPA(ctx, a.RPA.Name, agentapi.RPAOptions{})
			}
			return err
		})
	case scenario.SetState, scenario.StagePolicy:
		return f.each(a.Nodes, func(id topology.NodeID) error {
			switch api := f.nodes[id].api.Load(); {
			case !f.hasAgent(id):
				return f.configure(ctx, id, state)
			case a.Verb == scenario.SetState:
				return gnmitree.Update(ctx, api, gnmitree.At(agentapi.StatePath), a.State)
			default:
				return gnmitree.Update(ctx, api, gnmitree.At(agentapi.StagedPath), a.Staged.Text(id))
			}
		})
	case scenario.KillEgress, scenario.StartEgress:
		return f.steerer.tell(ctx, a.Verb)
	case scenario.Restart:
		for _, id := range a.Nodes {
			f.backing.kill(id)
		}
		wait.For(ctx, downtime)
		return f.each(a.Nodes, func(id topology.NodeID) error { return f.backing.revive(ctx, id) })
	case scenario.Halt:
		// No timer is waited for: the neighbours are told, as it would tell them.
		if err := f.each(a.Nodes, func(id topology.NodeID) error { return f.backing.halt(ctx, id) }); err != nil {
			return err
		}
		return configure(f.all(), state)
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
