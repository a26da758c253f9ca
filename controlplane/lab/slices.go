package lab

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/slicing"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// A controller is a slice's, or a faulty one in its place.
type controller struct {
	*slicectl.Controller
	stop func()
}

// writeFabricFile gives the agents' addresses too, once they have any, for the slice commands.
func (f *fabric) writeFabricFile() error {
	if f.Slicing == nil {
		return nil
	}
	path := filepath.Join(f.dir, nodeconf.FabricFile)
	return os.WriteFile(path, []byte(f.files.Fabric(func(id topology.NodeID) string { return f.nodes[id].apiAddress() })), 0o600)
}

func (f *fabric) startSlices(ctx context.Context) error {
	if f.Slicing == nil {
		return nil
	}
	f.controllers = map[string]controller{}
	for _, name := range f.Slicing.SliceNames() {
		f.startController(ctx, name)
	}
	return f.writeFabricFile()
}

func (f *fabric) spawn(ctx context.Context, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan struct{})
	f.tasks.Go(func() error {
		defer close(ended)
		run(ctx)
		return nil
	})
	return func() {
		cancel()
		<-ended
	}
}

func (f *fabric) startController(ctx context.Context, name string) {
	log := slog.New(slog.DiscardHandler)
	if f.Logger != nil {
		log = f.Logger.With("slice", name)
	}
	cfg := slicectl.Config{
		Fabric: f.Slicing, Slice: f.Slicing.Slice(name), Logger: log,
		Dial: func(ctx context.Context, p slicespec.Place) (*agentapi.Client, error) {
			return agentapi.Dial(ctx, f.nodes[slices.IndexFunc(f.Nodes, func(n topology.Node) bool { return n.Name == p.Name })].apiAddress(), nil)
		},
	}
	if f.isMeasured() {
		cfg.Meter = slicectl.NewMeter(f.SliceControl.Window)
		cfg.Planner = slicing.NewMeasuredPlanner(cfg.Meter, f.SliceControl.Hedge, log)
	} else {
		cfg.Planner = slicing.NewPlanner(func() ([]te.Demand, error) { return f.blockDemands(f.state.Load()), nil }, f.SliceControl.Hedge, log)
	}
	c := slicectl.New(cfg)
	f.controllers[name] = controller{c, f.spawn(ctx, c.Run)}
}

func (f *fabric) blockDemands(state *scenario.State) (demands []te.Demand) {
	f.BlockDemands(state, func(from, to string, gbps float64) {
		demands = append(demands, te.Demand{From: from, To: to, Gbps: gbps})
	})
	return demands
}

func (f *fabric) tellSlice(ctx context.Context, a scenario.Action) error {
	if a.Verb == scenario.Evict || a.Verb == scenario.Readmit {
		at := gnmitree.At(slicespec.StatusPath).Keyed("name", a.Slice).Child(slicespec.EvictedMember)
		return f.each(f.all(), func(id topology.NodeID) error {
			return gnmitree.Update(ctx, f.nodes[id].api.Load(), at, a.Verb == scenario.Evict)
		})
	}
	f.controllers[a.Slice].stop()
	switch f.controllers[a.Slice] = (controller{stop: func() {}}); a.Verb {
	case scenario.Mend:
		f.startController(ctx, a.Slice)
	case scenario.Misroute:
		f.controllers[a.Slice] = controller{stop: f.spawn(ctx, func(ctx context.Context) { f.beat(ctx, a.Slice) })}
		return f.each(f.all(), func(id topology.NodeID) error {
			return misroute(ctx, f.nodes[id].api.Load(), a.Slice, f.Nodes[id].Block == "")
		})
	default:
	}
	return nil
}

// misroute does a slice the worst harm that an agent lets it do to itself: no switch takes a label off.
// With astray, each also sets out along another's ports. A spine would pop those, and so mend them.
func misroute(ctx context.Context, api *agentapi.Client, name string, astray bool) error {
	at := gnmitree.At(slicespec.ProgramPath).Keyed("name", name)
	p, err := gnmitree.One[slicespec.Program](ctx, api, at)
	if err != nil {
		return err
	}
	wrong := slices.DeleteFunc(slices.Clone(p.Labels), func(e slicespec.Entry) bool { return e.End })
	for i := 0; astray && i < len(wrong); i++ {
		wrong[i].Start = p.Entry(wrong[(i+1)%len(wrong)].Label).Start
	}
	return gnmitree.Update(ctx, api, at, slicespec.NewProgram(wrong))
}

// beat keeps up the heartbeats of a controller that has gone wrong.
func (f *fabric) beat(ctx context.Context, name string) {
	at := gnmitree.At(slicespec.StatusPath).Keyed("name", name).Child(slicespec.HeartbeatMember)
	for ; ctx.Err() == nil; wait.For(ctx, f.Slicing.HeartbeatTimeout/4) {
		for i := range f.nodes {
			_ = gnmitree.Update(ctx, f.nodes[i].api.Load(), at, true) // an agent may be restarting
		}
	}
}

// slicesBusy waits for each sound controller's plan, and for the switches to have noticed each fault that they can.
func (f *fabric) slicesBusy(ctx context.Context) error {
	if f.Slicing == nil {
		return nil
	}
	state := f.state.Load()
	f.offerTraffic(state)
	for name, c := range f.controllers {
		if c.Controller == nil {
			continue
		}
		if s := c.State(); s.Problem != "" {
			return fmt.Errorf("the slice %s has no plan: %s", name, s.Problem)
		} else if !f.followsDemands(s, state) {
			return fmt.Errorf("the slice %s has yet to plan for the demands", name)
		} else if !s.InStep {
			return fmt.Errorf("the slice %s is still installing its plan", name)
		}
	}
	return f.each(f.all(), func(id topology.NodeID) error {
		all, err := gnmitree.All[slicespec.Status](ctx, f.nodes[id].api.Load(), gnmitree.At(slicespec.StatusPath))
		for _, s := range all {
			is := state.Slices[s.Name]
			// A spine sends no probes.
			noticed := is.Evicted || is.Fault == scenario.StopSlice || is.Fault == scenario.Misroute && f.Slicing.ProbeInterval > 0 && !f.Nodes[id].IsBlockSpine()
			if c := f.controllers[s.Name]; c.Controller != nil && c.State().Seen[f.Nodes[id].Name] != (slicectl.Sight{Switch: s.Sight, Drained: s.Drained}) {
				err = errors.Join(err, fmt.Errorf("the slice %s has yet to see its links", s.Name))
			} else if !s.Current || s.Health != slicespec.NoProgram && noticed == (s.Health == slicespec.Healthy) {
				err = errors.Join(err, fmt.Errorf("it finds the slice %s %s", s.Name, s.Health))
			}
		}
		return err
	})
}
