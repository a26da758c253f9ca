package slicectl

import (
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// A share is a port's part of the traffic for a block, before it is made a whole weight.
type share struct {
	port   fib.Port
	weight float64
}

// A layout turns a plan between blocks into a program for each switch.
type layout struct {
	*Controller
	inputs
	// transit and starts are by switch and destination.
	transit map[pair][]fib.Port
	starts  map[pair][]share
}

// programs gives every switch a transit entry for each neighbour, used or not:
// those change only with the links, and probes come home by them.
func (c *Controller) programs(in inputs, plan *Plan) map[string]slicespec.Program {
	l := layout{c, in, map[pair][]fib.Port{}, map[pair][]share{}}
	for way, links := range in.usable {
		for _, link := range links {
			if way.to != in.switches[way.from].Block {
				l.transit[way] = append(l.transit[way], link.Port)
			}
		}
	}
	places := map[string][]slicespec.Place{}
	for i := range c.Fabric.Blocks {
		places[c.Fabric.Blocks[i].Name] = c.Fabric.Blocks[i].Places()
	}
	for _, path := range plan.Paths {
		l.spread(path, places[path.From])
	}
	programs := map[string]slicespec.Program{}
	for name, sw := range in.switches {
		if sw.Stage == slicespec.Leaf {
			l.feedSpines(sw)
		}
		programs[name] = l.program(sw)
	}
	return programs
}

// spread shares a path's traffic among those of its first links that lead all the way.
func (l layout) spread(path Path, places []slicespec.Place) {
	type exit struct {
		name string
		port fib.Port
	}
	var all int
	var open []exit
	for _, p := range places {
		for _, link := range l.usable[pair{p.Name, path.Next}] {
			all++
			if !l.switches[p.Name].Bars(path.To, link.Port) && (path.Next == path.To || l.transit[pair{link.Far(), path.To}] != nil) && l.isFed(p, path.To) {
				open = append(open, exit{p.Name, link.Port})
			}
		}
	}
	for _, e := range open {
		way := pair{e.name, path.To}
		l.starts[way] = append(l.starts[way], share{e.port, float64(path.Weight) * float64(all) / float64(len(open))})
	}
}

// isFed says that some leaf may send a spine traffic for a block.
func (l layout) isFed(p slicespec.Place, to string) bool {
	return p.Stage == slicespec.Whole || slices.ContainsFunc(l.usable[pair{p.Name, p.Block.Name}], func(down slicespec.Link) bool {
		return slices.ContainsFunc(l.usable[pair{down.Far(), p.Block.Name}], func(up slicespec.Link) bool {
			return up.Far() == p.Name && !l.switches[down.Far()].Bars(to, up.Port)
		})
	})
}

// feedSpines has a leaf send each spine as much as that is to send on.
func (l layout) feedSpines(leaf slicespec.Switch) {
	for _, to := range l.Fabric.Blocks {
		uplinks := slices.DeleteFunc(slices.Clone(l.usable[pair{leaf.Name(), leaf.Block}]), func(up slicespec.Link) bool { return leaf.Bars(to.Name, up.Port) })
		parallel := map[string]float64{}
		for _, up := range uplinks {
			parallel[up.Far()]++
		}
		for _, up := range uplinks {
			var sum float64
			for _, s := range l.starts[pair{up.Far(), to.Name}] {
				sum += s.weight
			}
			if way := (pair{leaf.Name(), to.Name}); sum > 0 {
				l.starts[way] = append(l.starts[way], share{up.Port, sum / parallel[up.Far()]})
			}
		}
	}
}

// program makes the weights coarser until they fit the quota, which the plan's own do.
func (l layout) program(sw slicespec.Switch) slicespec.Program {
	guard := slicespec.Guard{Fabric: l.Fabric, Slice: l.Slice, Switch: sw}
	for slots := sw.GroupSize; ; slots /= 2 {
		var entries []slicespec.Entry
		for i, to := range l.Fabric.Blocks {
			way := pair{sw.Name(), to.Name}
			entries = append(entries, slicespec.Entry{
				Label: l.Fabric.Label(l.Slice, &l.Fabric.Blocks[i]), End: to.Name == sw.Block && sw.Stage != slicespec.Leaf,
				Transit: l.transit[way], Start: whole(l.starts[way], slots),
			})
		}
		if p := slicespec.NewProgram(entries); guard.Check(p) == nil {
			return p
		} else if slots <= 1 {
			return guard.Prune(p)
		}
	}
}

// whole rounds shares to so many slots, or with too few for that makes them even.
func whole(shares []share, slots int) (hops []slicespec.Hop) {
	weights, sum, exact, even := make([]float64, len(shares)), 0.0, true, true
	for i, s := range shares {
		weights[i], sum, exact, even = s.weight, sum+s.weight, exact && s.weight == math.Trunc(s.weight), even && s.weight == shares[0].weight
	}
	var fitted []dataplane.FittedGroup
	if !even && (!exact || sum > float64(slots)) {
		// Its only fault here is too few slots.
		fitted, _ = dataplane.Fit([]dataplane.WantedGroup{{Weights: weights}}, dataplane.FitLimits{Members: slots, GroupSize: slots, KeepNextHops: true})
		even = fitted == nil
	}
	for i, s := range shares {
		switch {
		case even:
			hops = append(hops, slicespec.Hop{Port: s.port, Weight: 1})
		case fitted != nil:
			hops = append(hops, slicespec.Hop{Port: s.port, Weight: fitted[0].Weights[i]})
		default:
			hops = append(hops, slicespec.Hop{Port: s.port, Weight: uint32(s.weight)})
		}
	}
	return hops
}
