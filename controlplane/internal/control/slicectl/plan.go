package slicectl

import (
	"context"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

type pair struct{ from, to string }

// inputs is all that a plan depends on.
type inputs struct {
	blocks  []string
	links   []te.Link
	ports   map[pair][]fib.Port
	demands []te.Demand
	tables  te.Tables
}

// inputsOf counts the links that both ends have up.
func (c *Controller) inputsOf(views map[string]view) inputs {
	in := inputs{ports: map[pair][]fib.Port{}, demands: c.demands}
	in.tables = te.Tables{Groups: c.Slice.Quota.Groups, Members: c.Slice.Quota.Members, GroupSize: math.MaxInt32}
	speed := map[pair]float64{}
	for _, b := range c.Fabric.Blocks {
		v, ok := views[b.Name]
		if !ok {
			continue
		}
		in.blocks, in.tables.GroupSize = append(in.blocks, b.Name), min(in.tables.GroupSize, v.sw.GroupSize)
		if v.sw.Reserves {
			// A group's block can be twice its size.
			in.tables.Members = max(1, c.Slice.Quota.Members/2)
		}
		for _, l := range v.sw.Links {
			if way := (pair{b.Name, l.Block}); l.Up {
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
				in.links = append(in.links, te.Link{A: a, B: b, Links: n, Gbps: min(speed[out], speed[back])})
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

// solve scales nothing: a slice's share of the demand, over the same share of
// the capacity, has the same splits as the whole. It starts cold, so that
// slices with the same inputs come to the same groups, and share them.
func (c *Controller) solve(ctx context.Context, in inputs) {
	c.solved = in
	solution := &te.Solution{Tables: &te.Weights{}}
	var err error
	if len(in.links) > 0 {
		solution, err = te.Solve(ctx, in.links, in.demands, te.Options{Hedge: c.Hedge, Tables: &in.tables})
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		if c.state.Problem = err.Error(); ctx.Err() == nil {
			c.Logger.Error("there is no plan for these links; the switches keep the labels that they have", "cause", err)
		}
		return
	}
	for _, u := range solution.NoPath[:min(len(solution.NoPath), 3)] {
		c.Logger.Warn("a pair has no path in the slice, and is left to BGP", "from", u.From, "to", u.To, "cause", u.Reason, "pairs", len(solution.NoPath))
	}
	c.Logger.Info("planned", "blocks", len(in.blocks), "mlu", solution.Tables.MLU, "lower_bound", solution.LowerBound, "seconds", solution.Seconds)
	c.want, c.state = c.programs(in, solution.Tables), State{Plan: solution.Tables}
}

// programs gives every switch a transit entry for each neighbour, used or not:
// those change only with the links, and probes come home by them.
func (c *Controller) programs(in inputs, plan *te.Weights) map[string]slicespec.Program {
	starts := map[pair][]slicespec.Hop{}
	for _, split := range plan.Splits {
		way := pair{split.From, split.To}
		for _, path := range split.Paths {
			for _, port := range in.ports[pair{split.From, slices.Concat(path.Via, []string{split.To})[0]}] {
				starts[way] = append(starts[way], slicespec.Hop{Port: port, Weight: uint32(path.Weight)})
			}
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
