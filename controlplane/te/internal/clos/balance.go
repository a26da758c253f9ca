// Package clos splits traffic over the layers between its sources and a
// backbone, any router of which will do. That is a single commodity, so the
// answer is exact.
package clos

// Edge is a link, in the direction of the backbone.
type Edge struct {
	From, To int
	Capacity float64
}

// Balance returns the flow on each edge that has the least maximum utilisation,
// then the least next highest, and so on. That flow is unique, so links that
// are alike get the same. Supplies sum to 0; the backbone is the node that has
// a negative one, and every node with a positive one must reach it.
//
// The tightest cut must be evenly full, and nothing may cross it backwards.
// That settles its edges, and leaves a smaller problem on each side.
func Balance(edges []Edge, supply []float64) []float64 {
	b := balancer{edges: edges, supply: append([]float64(nil), supply...), flow: make([]float64, len(edges)), local: make([]int, len(supply))}
	for _, s := range supply {
		b.dust += max(0, s) * 1e-12
	}
	b.graph = newResidual(len(supply)+2, b.dust)
	all := make([]int, len(edges))
	for i := range all {
		all[i] = i
	}
	for parts := [][]int{all}; len(parts) > 0; {
		last := len(parts) - 1
		parts = append(parts[:last], b.split(parts[last])...)
	}
	return b.flow
}

type balancer struct {
	edges        []Edge
	supply, flow []float64
	graph        *residual
	local        []int   // a node's number within the part at hand, from 1
	dust         float64 // traffic that is only rounding error
}

// split settles the tightest cut of a set of edges, and returns the edges on each side of it.
func (b *balancer) split(part []int) [][]int {
	var nodes []int
	for _, i := range part {
		for _, n := range [2]int{b.edges[i].From, b.edges[i].To} {
			if b.local[n] == 0 {
				nodes = append(nodes, n)
				b.local[n] = len(nodes)
			}
		}
	}
	defer func() {
		for _, n := range nodes {
			b.local[n] = 0
		}
	}()
	inside, utilisation := b.tightest(part, nodes)
	if inside == nil {
		return nil
	}
	var near, far []int
	for _, i := range part {
		e := b.edges[i]
		switch from, to := inside[b.local[e.From]], inside[b.local[e.To]]; {
		case from && to:
			near = append(near, i)
		case from:
			b.flow[i] = utilisation * e.Capacity
			b.supply[e.From] -= b.flow[i]
			b.supply[e.To] += b.flow[i]
		case !to:
			far = append(far, i)
		}
	}
	return [][]int{near, far}
}

// tightest finds the set of nodes with the most supply for the capacity that leaves it, by
// Dinkelbach's method: a utilisation that is too low shows a cut, and that cut a higher utilisation.
func (b *balancer) tightest(part, nodes []int) (inside []bool, utilisation float64) {
	source, sink := 0, len(nodes)+1
	for {
		g := b.graph
		g.reset(sink + 1)
		for _, n := range nodes {
			if s := b.supply[n]; s > 0 {
				g.add(source, b.local[n], s)
			} else {
				g.add(b.local[n], sink, -s)
			}
		}
		for _, i := range part {
			e := b.edges[i]
			g.add(b.local[e.From], b.local[e.To], utilisation*e.Capacity)
		}
		cut := g.minCut(source, sink)
		var supply, capacity float64
		for _, n := range nodes {
			if cut[b.local[n]] {
				supply += b.supply[n]
			}
		}
		for _, i := range part {
			if e := b.edges[i]; cut[b.local[e.From]] && !cut[b.local[e.To]] {
				capacity += e.Capacity
			}
		}
		if capacity == 0 || supply <= utilisation*capacity+b.dust {
			return inside, utilisation
		}
		inside, utilisation = cut, supply/capacity
	}
}
