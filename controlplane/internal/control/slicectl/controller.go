// Package slicectl is one slice's controller. It learns the links from the
// agents, has the traffic engineering solved, and rolls the labels out from each
// destination back to the sources. It keeps no state that the agents lack.
package slicectl

import (
	"context"
	"log/slog"
	"reflect"
	"sync"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// Config is what a controller needs.
type Config struct {
	Fabric  *slicespec.Fabric
	Slice   *slicespec.Slice
	Dial    func(context.Context, slicespec.Block) (*agentapi.Client, error)
	Planner Planner
	Logger  *slog.Logger
}

// Controller runs one slice.
type Controller struct {
	Config
	agents []*agent // in the order of the fabric's blocks
	news   wait.Signal

	solved inputs
	want   map[string]slicespec.Program

	mu    sync.Mutex
	state State
}

// State is how far a controller has got.
type State struct {
	// Plan is the routing that it is installing, or nil before the first.
	Plan *Plan
	// InStep says that every switch answers, and holds all of the plan.
	InStep bool
	// Problem says why there is no plan for the latest links and demands.
	Problem string
}

// New returns a controller that has not connected yet.
func New(cfg Config) *Controller {
	c := &Controller{Config: cfg, news: wait.NewSignal()}
	for _, b := range cfg.Fabric.Blocks {
		c.agents = append(c.agents, &agent{c: c, block: b, poke: wait.NewSignal()})
	}
	return c
}

// State may be called while the controller runs.
func (c *Controller) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state
}

// beatsPerTimeout lets two heartbeats be lost.
const beatsPerTimeout = 4

func (c *Controller) interval() time.Duration { return c.Fabric.HeartbeatTimeout / beatsPerTimeout }

// Run returns when ctx ends, and leaves the slice's labels in the switches.
func (c *Controller) Run(ctx context.Context) {
	ctx = metadata.AppendToOutgoingContext(ctx, gnmitree.UserKey, slicespec.UserPrefix+c.Slice.Name)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for _, a := range c.agents {
		tasks.Go(func() { a.run(ctx) })
	}
	ticker := time.NewTicker(c.interval())
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.news:
		case <-ticker.C:
			// Every change in a switch is news, so only the demands can have changed.
			if c.State().InStep && !c.Planner.Stale() {
				continue
			}
		}
		c.step(ctx)
	}
}

func (c *Controller) step(ctx context.Context) {
	views, all := map[string]view{}, true
	for _, a := range c.agents {
		v, tried := a.latest()
		if !tried {
			// A plan for a part of the fabric would take working labels out.
			return
		}
		all = all && v.live
		if v.known {
			views[a.block.Name] = v
		}
	}
	if in := c.inputsOf(views); c.Planner.Stale() || !reflect.DeepEqual(in, c.solved) {
		c.setInStep(false)
		c.solve(ctx, in)
		c.news.Raise() // the views are old by now
		return
	}
	if c.want == nil {
		return
	}
	r := rollout{c.Fabric, c.Slice, views, c.want}
	for _, a := range c.agents {
		v := views[a.block.Name]
		if !v.live {
			continue
		}
		next := r.next(a.block.Name)
		if slicespec.DigestOf(next) != v.status.Program {
			a.send(next, v.status.Program)
		}
		all = all && v.status.Program == slicespec.DigestOf(c.want[a.block.Name]) && v.installed()
	}
	c.setInStep(all)
}

func (c *Controller) setInStep(inStep bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	inStep = inStep && c.state.Problem == ""
	if inStep && !c.state.InStep {
		c.Logger.Info("every switch holds the plan")
	}
	c.state.InStep = inStep
}
