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

// Cabling is a rule for how many links a pair of blocks gets.
type Cabling string

// The cablings.
const (
	// Even gives each pair the links that its smaller block has for each peer.
	Even Cabling = "even"
	// Proportional gives each pair links in proportion to the product of its radixes.
	Proportional Cabling = "proportional"
	// Floor gives each pair the smaller radix over the number of blocks, as in section III, and leaves the other ports unused.
	Floor Cabling = "floor"
)

// Fabric cables n blocks, which take the radixes in turn. Each pair gets the links of the rule, rounded
// down; the ports that are left go round by round to the pairs whose blocks both have some.
func Fabric(n int, radixes []int, rule Cabling, rng *rand.Rand) *flow.Network {
	g, free := flow.NewNetwork(n), make([]int, n)
	radix := func(block int) int { return radixes[block%len(radixes)] }
	ports := 0
	for block := range free {
		free[block], ports = radix(block), ports+radix(block)
	}
	cable := func(a, b, links int) {
		g.Connect(a, b, links, Speed)
		free[a], free[b] = free[a]-links, free[b]-links
	}
	var pairs [][2]int
	for a := range n {
		for b := range a {
			switch smaller := min(radix(a), radix(b)); rule {
			case Even:
				cable(a, b, smaller/(n-1))
			case Proportional:
				cable(a, b, radix(a)*radix(b)/(ports-smaller))
			case Floor:
				cable(a, b, smaller/n)
			}
			pairs = append(pairs, [2]int{a, b})
		}
	}
	if rule == Floor {
		return g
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
	each := load * slices.Min(slices.DeleteFunc(g.BlockCapacities(), func(c float64) bool { return c == 0 })) / float64(g.N-1)
	return matrix(g.N, func(int, int) float64 { return each })
}

// Gravity makes each demand proportional to what its source sends and its destination
// takes. Each of those is the fraction load of the block's capacity, give or take a tenth.
func Gravity(g *flow.Network, load float64, rng *rand.Rand) []flow.Pair {
	out, in, all := g.BlockCapacities(), g.BlockCapacities(), 0.0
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
