// Package slicectl is one slice's controller. It learns the links from the
// agents, has the traffic engineering solved, and rolls the labels out from each
// destination back to the sources. It keeps no state that the agents lack.
package slicectl

import (
	"context"
	"log/slog"
	"reflect"
	"slices"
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
	Dial    func(context.Context, slicespec.Place) (*agentapi.Client, error)
	Planner Planner
	// Meter, unless nil, is given the switches' counters.
	Meter  *Meter
	Logger *slog.Logger
}

// Controller runs one slice.
type Controller struct {
	Config
	agents []*agent // in the order of the fabric's places
	news   wait.Signal

	solved   inputs
	solvedAt time.Time
	// relinked says that the plan that is going in is for other links.
	relinked bool
	want     map[string]slicespec.Program
	// waves has the blocks that have yet to change their start entries, in order.
	waves [][]string

	mu    sync.Mutex
	state State
}

// State is how far a controller has got.
type State struct {
	// Plan is the routing that it is installing, or nil before the first.
	Plan *Plan
	// Routing has its programs, and Seen the switches as they were when it was made.
	Routing Routing
	Seen    map[string]Sight
	// InStep says that every switch answers, and holds all of the plan.
	InStep bool
	// Measured is the start of the window whose traffic the plan was last held against, if there is a meter.
	Measured time.Time
	// Problem says why there is no plan for the latest links and demands.
	Problem string
}

// Sight tells whether a switch has changed in a way that a plan depends on.
type Sight struct {
	Switch  slicespec.Digest
	Drained bool
}

// New returns a controller that has not connected yet.
func New(cfg Config) *Controller {
	c := &Controller{Config: cfg, news: wait.NewSignal()}
	for _, p := range cfg.Fabric.Places() {
		c.agents = append(c.agents, &agent{c: c, place: p, poke: wait.NewSignal()})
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

func (c *Controller) interval() time.Duration {
	interval := c.Fabric.HeartbeatTimeout / beatsPerTimeout
	if c.Meter != nil {
		return min(interval, c.Meter.window/leastSamples)
	}
	return interval
}

// Run returns when ctx ends, and leaves the slice's labels in the switches.
func (c *Controller) Run(ctx context.Context) {
	ctx = metadata.AppendToOutgoingContext(ctx, gnmitree.UserKey, slicespec.UserPrefix+c.Slice.Name)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for _, a := range c.agents {
		tasks.Go(func() { a.run(ctx) })
	}
	// The demands are looked at midway between two readings of the counters, when all switches have had theirs.
	tick := time.NewTimer(c.until(c.interval() / 2))
	defer tick.Stop()
	for {
		stale := false
		select {
		case <-ctx.Done():
			return
		case <-c.news:
		case <-tick.C:
			tick.Reset(c.until(c.interval() / 2))
			stale = c.Planner.Stale()
			// Every change in a switch is news, so only the demands can have changed.
			if c.State().InStep && !stale {
				c.noteMeasured()
				continue
			}
		}
		c.step(ctx, stale)
	}
}

// until is the time to the next moment that lies so far into an interval. They are the same for every controller.
func (c *Controller) until(phase time.Duration) time.Duration {
	return time.Until(time.Now().Add(-phase).Truncate(c.interval()).Add(c.interval() + phase))
}

func (c *Controller) step(ctx context.Context, stale bool) {
	views, all := map[string]view{}, true
	for _, a := range c.agents {
		v, tried := a.latest()
		if !tried {
			// A plan for a part of the fabric would take working labels out.
			return
		}
		all = all && v.live
		if v.known {
			views[a.place.Name] = v
		}
	}
	// Demands that never rest must leave a plan the time to go in.
	due := c.State().InStep || time.Since(c.solvedAt) > c.Fabric.HeartbeatTimeout
	if in := c.inputsOf(views); stale && due || !reflect.DeepEqual(in, c.solved) {
		c.Planner.Stale()
		if err := c.solve(ctx, in, views); err != nil && ctx.Err() == nil {
			c.Logger.Error("there is no plan for these links; the switches keep the labels that they have", "cause", err)
		}
		c.noteMeasured()
		c.news.Raise() // the views are old by now
		return
	}
	if c.want == nil {
		return
	}
	r := c.rollout(views)
	for _, a := range c.agents {
		v := views[a.place.Name]
		if !v.live {
			continue
		}
		if !v.holds(c.want[a.place.Name]) {
			all = false
			if next := r.next(a.place.Name); !slices.EqualFunc(next.Labels, v.program.Labels, slicespec.Entry.Equal) {
				a.send(next, v.status.Program)
			}
		}
	}
	c.setInStep(all)
}

func (c *Controller) noteMeasured() {
	if c.Meter != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.state.Measured = c.Meter.Since()
	}
}

func (c *Controller) setInStep(inStep bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	inStep = inStep && c.state.Problem == ""
	if inStep && !c.state.InStep {
		// Measured demands bring a new plan all the time.
		level := slog.LevelInfo
		if c.Meter != nil && !c.relinked {
			level = slog.LevelDebug
		}
		c.relinked = false
		c.Logger.Log(context.Background(), level, "every switch holds the plan")
	}
	c.state.InStep = inStep
}
