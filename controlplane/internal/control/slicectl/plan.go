package slicectl

import (
	"context"
	"reflect"
	"time"
)

// Planner is the traffic engineering.
type Planner interface {
	// Stale looks at the demands again, and reports whether they have changed since the last Plan.
	Stale() bool
	Plan(context.Context, Mesh) (*Plan, error)
}

// Mesh is the links between blocks, and the room that each switch has for the slice.
type Mesh struct {
	Links                      []Link
	Groups, Members, GroupSize int
	// SharedPlain says that no switch charges for its even group to a neighbour.
	SharedPlain bool
}

// Link is so many parallel links between two blocks. In a plan it has one direction, and Gbps is its load.
type Link struct {
	A, B  string
	Links int
	Gbps  float64
}

// Plan is how the traffic goes, and what that puts on the links.
type Plan struct {
	Paths []Path
	Loads []Link
	// Demands are those that it was made for.
	Demands []Demand
}

// Demand is the traffic from one block to another.
type Demand struct {
	From, To string
	Gbps     float64
}

// Path is the weight with which one block sends to another by way of a neighbour.
type Path struct {
	From, To, Next string
	Weight         uint32
}

func (c *Controller) solve(ctx context.Context, in inputs, views map[string]view) error {
	// A plan that only confirms the last leaves the switches in step.
	c.relinked = c.relinked || !reflect.DeepEqual(in, c.solved)
	inStep, old := c.State().InStep && !c.relinked, c.want
	c.setInStep(inStep)
	c.solved = in
	plan, err := c.Planner.Plan(ctx, in.Mesh)
	if err == nil {
		c.want = c.programs(in, plan)
		inStep = inStep && reflect.DeepEqual(old, c.want)
	}
	if err == nil && !inStep {
		c.waves = c.order(in, views, plan.Demands)
	}
	c.solvedAt = time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.state.Problem, c.state.InStep = err.Error(), false
		return err
	}
	c.state = State{Plan: plan, Routing: Routing{c.Fabric, c.Slice, in.switches, c.want}, Seen: in.seen, InStep: inStep}
	return nil
}
