// Package flow routes demands over the direct and one-transit paths of a mesh
// at the least maximum link utilisation, and rounds the answer to whole
// weights. It has no clock and no goroutines: equal inputs give equal answers.
package flow

import "slices"

// Network is blocks and the links between them. Its slices have an element for
// each directed edge: that from a to b is at a*N+b.
type Network struct {
	N int
	// Capacity is that of all the parallel links together, and 0 where there are none.
	Capacity []float64
	Links    []int
}

// NewNetwork returns n blocks with no links.
func NewNetwork(n int) *Network {
	return &Network{N: n, Capacity: make([]float64, n*n), Links: make([]int, n*n)}
}

// Connect adds full-duplex links of one speed.
func (g *Network) Connect(a, b, links int, speed float64) {
	for _, e := range [2]int{a*g.N + b, b*g.N + a} {
		g.Links[e] += links
		g.Capacity[e] += float64(links) * speed
	}
}

// BlockCapacities is that of all the links of each block.
func (g *Network) BlockCapacities() []float64 {
	sums := make([]float64, g.N)
	for e, c := range g.Capacity {
		sums[e/g.N] += c
	}
	return sums
}

// Width is the capacity of a pair's path by a first hop, and 0 if it has no such path.
func (g *Network) Width(from, hop, to int) float64 {
	if hop == to {
		return g.Capacity[from*g.N+to]
	}
	return min(g.Capacity[from*g.N+hop], g.Capacity[hop*g.N+to])
}

// DefaultHop is where a pair goes when no load decides: direct, or else by its
// widest path. It reports false for a pair with no path.
func (g *Network) DefaultHop(from, to int) (hop int, ok bool) {
	if g.Width(from, to, to) > 0 {
		return to, true
	}
	widest := 0.0
	for i := range g.N {
		// Each pair starts elsewhere, so that equal paths share the pairs.
		k := (from + to + i) % g.N
		if w := g.Width(from, k, to); w > widest {
			hop, widest = k, w
		}
	}
	return hop, widest > 0
}

// Pair is a demand and its split.
type Pair struct {
	From, To int
	Demand   float64
	Paths    []Path
}

// Path is a pair's way by a first hop. The direct path's is the destination.
type Path struct {
	Hop   int
	Share float64
	// Weight, once rounded, is that of each parallel link to Hop.
	Weight int
}

func (p *Pair) find(hop int) int {
	return slices.IndexFunc(p.Paths, func(q Path) bool { return q.Hop == hop })
}

func (p *Pair) inTransit() (traffic float64) {
	for _, q := range p.Paths {
		if q.Hop != p.To {
			traffic += p.Demand * q.Share
		}
	}
	return traffic
}

// normalise drops the unused paths, and makes the shares sum to 1.
func (p *Pair) normalise() {
	p.Paths = slices.DeleteFunc(p.Paths, func(q Path) bool { return !(q.Share > 0) })
	sum := 0.0
	for _, q := range p.Paths {
		sum += q.Share
	}
	for i := range p.Paths {
		p.Paths[i].Share /= sum
	}
}

// copyPairs makes dst a deep copy of src, in dst's own memory where it has some.
func copyPairs(dst, src []Pair) []Pair {
	if dst == nil {
		dst = make([]Pair, len(src))
	}
	for i, p := range src {
		p.Paths = append(dst[i].Paths[:0], p.Paths...)
		dst[i] = p
	}
	return dst
}

// Loads is the traffic on each directed edge.
func (g *Network) Loads(pairs []Pair) []float64 {
	loads := make([]float64, g.N*g.N)
	for _, p := range pairs {
		g.carry(loads, &p, p.Paths, 1)
	}
	return loads
}

// carry adds a pair's traffic on some paths to the loads, or with sign -1 takes it off.
func (g *Network) carry(loads []float64, p *Pair, paths []Path, sign float64) {
	for _, q := range paths {
		traffic := sign * p.Demand * q.Share
		loads[p.From*g.N+q.Hop] += traffic
		if q.Hop != p.To {
			loads[q.Hop*g.N+p.To] += traffic
		}
	}
}

// MLU is the greatest utilisation of any edge.
func (g *Network) MLU(loads []float64) (mlu float64) {
	for e, c := range g.Capacity {
		if c > 0 {
			mlu = max(mlu, loads[e]/c)
		}
	}
	return mlu
}

// Transit is the part of all traffic that takes two hops.
func Transit(pairs []Pair) float64 {
	var transit, all float64
	for _, p := range pairs {
		all += p.Demand
		transit += p.inTransit()
	}
	if all == 0 {
		return 0
	}
	return transit / all
}
