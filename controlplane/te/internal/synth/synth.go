// Package synth makes the fabrics and demands of "Balancing SDN Control Plane
// Availability and Traffic Engineering Efficiency in Data Centers", section V-A.
package synth

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
)

// Speed is that of every generated link, in Gbit/s.
const Speed = 100

// Fabric cables n blocks, which take the radixes in turn. Each pair gets the links
// that its smaller block has for each peer, rounded down; the ports that are
// left go round by round to the pairs whose blocks both have some.
func Fabric(n int, radixes []int, rng *rand.Rand) *flow.Network {
	g, free := flow.NewNetwork(n), make([]int, n)
	radix := func(block int) int { return radixes[block%len(radixes)] }
	for block := range free {
		free[block] = radix(block)
	}
	cable := func(a, b, links int) {
		g.Connect(a, b, links, Speed)
		free[a], free[b] = free[a]-links, free[b]-links
	}
	var pairs [][2]int
	for a := range n {
		for b := range a {
			cable(a, b, min(radix(a), radix(b))/(n-1))
			pairs = append(pairs, [2]int{a, b})
		}
	}
	rng.Shuffle(len(pairs), func(i, j int) { pairs[i], pairs[j] = pairs[j], pairs[i] })
	for len(pairs) > 0 {
		slices.SortStableFunc(pairs, func(p, q [2]int) int { return cmp.Compare(g.Links[p[0]*n+p[1]], g.Links[q[0]*n+q[1]]) })
		pairs = slices.DeleteFunc(pairs, func(p [2]int) bool {
			full := free[p[0]] == 0 || free[p[1]] == 0
			if !full {
				cable(p[0], p[1], 1)
			}
			return full
		})
	}
	return g
}

func capacities(g *flow.Network) []float64 {
	sums := make([]float64, g.N)
	for e, c := range g.Capacity {
		sums[e/g.N] += c
	}
	return sums
}

func matrix(n int, demand func(from, to int) float64) (pairs []flow.Pair) {
	for from := range n {
		for to := range n {
			if d := demand(from, to); from != to && d > 0 {
				pairs = append(pairs, flow.Pair{From: from, To: to, Demand: d})
			}
		}
	}
	return pairs
}

// Uniform gives all pairs one demand, which loads the smallest block by the fraction load.
func Uniform(g *flow.Network, load float64) []flow.Pair {
	each := load * slices.Min(slices.DeleteFunc(capacities(g), func(c float64) bool { return c == 0 })) / float64(g.N-1)
	return matrix(g.N, func(int, int) float64 { return each })
}

// Gravity makes each demand proportional to what its source sends and its destination
// takes. Each of those is the fraction load of the block's capacity, give or take a tenth.
func Gravity(g *flow.Network, load float64, rng *rand.Rand) []flow.Pair {
	out, in, all := capacities(g), capacities(g), 0.0
	for block := range g.N {
		out[block] *= load * (0.9 + 0.2*rng.Float64())
		in[block] *= load * (0.9 + 0.2*rng.Float64())
		all += in[block]
	}
	return matrix(g.N, func(from, to int) float64 { return out[from] * in[to] / (all - in[from]) })
}

// Spiked raises each demand by half, with a probability of 15%.
func Spiked(pairs []flow.Pair, rng *rand.Rand) []flow.Pair {
	pairs = slices.Clone(pairs)
	for i := range pairs {
		if rng.Float64() < 0.15 {
			pairs[i].Demand *= 1.5
		}
	}
	return pairs
}

// Drifted moves each demand up or down by as much as the fraction drift.
func Drifted(pairs []flow.Pair, drift float64, rng *rand.Rand) []flow.Pair {
	pairs = slices.Clone(pairs)
	for i := range pairs {
		pairs[i].Demand *= 1 + drift*(2*rng.Float64()-1)
	}
	return pairs
}
