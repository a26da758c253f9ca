package slicectl

import (
	"context"
	"math"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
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
}

// Path is the weight with which one block sends to another by way of a neighbour.
type Path struct {
	From, To, Next string
	Weight         uint32
}

type pair struct{ from, to string }

// inputs is all that a plan depends on, but for the demands.
type inputs struct {
	Mesh
	blocks []string
	ports  map[pair][]fib.Port
}

// inputsOf counts the links that both ends have up, and neither has drained.
func (c *Controller) inputsOf(views map[string]view) inputs {
	in := inputs{ports: map[pair][]fib.Port{}, Mesh: Mesh{Groups: c.Slice.Quota.Groups, Members: c.Slice.Quota.Members, GroupSize: math.MaxInt32}}
	speed := map[pair]float64{}
	for _, b := range c.Fabric.Blocks {
		v, ok := views[b.Name]
		if !ok {
			continue
		}
		in.blocks, in.GroupSize = append(in.blocks, b.Name), min(in.GroupSize, v.sw.GroupSize)
		if v.sw.Reserves {
			// A group's block can be twice its size.
			in.Members = max(1, c.Slice.Quota.Members/2)
		}
		for _, l := range v.sw.Links {
			if way := (pair{b.Name, l.Block}); l.Up && !v.status.Drained && !views[l.Block].status.Drained {
				in.ports[way], speed[way] = append(in.ports[way], l.Port), l.Gbps
			}
		}
	}
	for i, a := range in.blocks {
		for _, b := range in.blocks[i+1:] {
			out, back := pair{a, b}, pair{b, a}
			n := min(len(in.ports[out]), len(in.ports[back]))
			// An agent that is out of reach cannot say which of its links failed.
			if n > 0 && !views[a].live {
				n = len(in.ports[back])
			} else if n > 0 && !views[b].live {
				n = len(in.ports[out])
			}
			in.ports[out], in.ports[back] = in.ports[out][:min(n, len(in.ports[out]))], in.ports[back][:min(n, len(in.ports[back]))]
			if n > 0 {
				in.Links = append(in.Links, Link{A: a, B: b, Links: n, Gbps: min(speed[out], speed[back])})
			}
		}
	}
	for way, ports := range in.ports {
		if _, known := views[way.to]; !known || len(ports) == 0 {
			delete(in.ports, way)
		}
	}
	return in
}

func (c *Controller) solve(ctx context.Context, in inputs) {
	c.solved = in
	plan, err := c.Planner.Plan(ctx, in.Mesh)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.state.Problem = err.Error()
		if ctx.Err() == nil {
			c.Logger.Error("there is no plan for these links; the switches keep the labels that they have", "cause", err)
		}
		return
	}
	c.want, c.state = c.programs(in, plan), State{Plan: plan}
}

// programs gives every switch a transit entry for each neighbour, used or not:
// those change only with the links, and probes come home by them.
func (c *Controller) programs(in inputs, plan *Plan) map[string]slicespec.Program {
	starts := map[pair][]slicespec.Hop{}
	for _, path := range plan.Paths {
		way := pair{path.From, path.To}
		for _, port := range in.ports[pair{path.From, path.Next}] {
			starts[way] = append(starts[way], slicespec.Hop{Port: port, Weight: path.Weight})
		}
	}
	programs := map[string]slicespec.Program{}
	for _, from := range in.blocks {
		var entries []slicespec.Entry
		for i, to := range c.Fabric.Blocks {
			way := pair{from, to.Name}
			entries = append(entries, slicespec.Entry{Label: c.Fabric.Label(c.Slice, &c.Fabric.Blocks[i]), End: to.Name == from, Transit: in.ports[way], Start: starts[way]})
		}
		programs[from] = slicespec.NewProgram(entries)
	}
	return programs
}
