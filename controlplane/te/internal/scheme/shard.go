// Package scheme models the ways of running a mesh that traffic engineering is
// compared with: ECMP, and the physical sharding of its links among controllers.
package scheme

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
)

// Leftovers is a rule for the links of a pair that do not divide among the shards.
type Leftovers string

// The rules.
const (
	// Balanced gives them to the shards in which their blocks have the fewest, so that a block has nearly the same capacity in each.
	Balanced Leftovers = "balanced"
	// Random gives them to any shards.
	Random Leftovers = "random"
	// First gives them to the same shards for every pair, which keeps the two links of a transit path together.
	First Leftovers = "first"
)

// Shard divides each pair's links among k shards as equally as can be.
func Shard(g *flow.Network, k int, rule Leftovers, rng *rand.Rand) []*flow.Network {
	shards, order := make([]*flow.Network, k), make([]int, k)
	for i := range shards {
		shards[i], order[i] = flow.NewNetwork(g.N), i
	}
	extra := make([]float64, k*g.N) // each block's capacity in each shard, beyond the even part
	for _, e := range rng.Perm(g.N * g.N) {
		a, b, links := e/g.N, e%g.N, g.Links[e]
		if a > b || links == 0 {
			continue
		}
		speed := g.Capacity[e] / float64(links)
		if rule != First {
			rng.Shuffle(k, func(i, j int) { order[i], order[j] = order[j], order[i] })
		}
		if rule == Balanced {
			slices.SortStableFunc(order, func(i, j int) int {
				return cmp.Compare(extra[i*g.N+a]+extra[i*g.N+b], extra[j*g.N+a]+extra[j*g.N+b])
			})
		}
		for rank, i := range order {
			if shards[i].Connect(a, b, links/k, speed); rank < links%k {
				shards[i].Connect(a, b, 1, speed)
				extra[i*g.N+a] += speed
				extra[i*g.N+b] += speed
			}
		}
	}
	return shards
}

// Failure is how many links one block loses to each other.
type Failure struct {
	Block int
	Lost  []int
}

// DrawFailure picks a fraction of a block's links at random.
func DrawFailure(g *flow.Network, block int, fraction float64, rng *rand.Rand) Failure {
	f := Failure{Block: block, Lost: make([]int, g.N)}
	left := slices.Clone(g.Links[block*g.N : (block+1)*g.N])
	for range int(fraction*float64(sum(left)) + 0.5) {
		f.Lost[draw(left, rng)]++
	}
	return f
}

// Links counts those that fail.
func (f Failure) Links() int { return sum(f.Lost) }

// Apply takes the links out of the shards of a fabric, which were cut before they failed.
// Unless within is 0, they come from so many shards for as long as those have a link to the peer.
func (f Failure) Apply(shards []*flow.Network, within int, rng *rand.Rand) {
	left := make([]int, len(shards))
	for peer, lost := range f.Lost {
		for i, g := range shards {
			left[i] = g.Links[f.Block*g.N+peer]
		}
		for range lost {
			from := left[:min(within, len(left))]
			if sum(from) == 0 {
				from = left
			}
			g := shards[draw(from, rng)]
			for _, e := range [2]int{f.Block*g.N + peer, peer*g.N + f.Block} {
				g.Capacity[e] *= float64(g.Links[e]-1) / float64(g.Links[e])
				g.Links[e]--
			}
		}
	}
}

func sum(counts []int) (all int) {
	for _, c := range counts {
		all += c
	}
	return all
}

// draw takes one of the things that are counted, and returns whose it was.
func draw(counts []int, rng *rand.Rand) (whose int) {
	for at := rng.IntN(sum(counts)); at >= counts[whose]; whose++ {
		at -= counts[whose]
	}
	counts[whose]--
	return whose
}

// Fragmentation returns, in rising order, the part of each pair's transit capacity that
// sharding loses: a transit path is only as wide as its narrower link within each shard.
func Fragmentation(whole *flow.Network, shards []*flow.Network) (losses []float64) {
	transit := func(g *flow.Network, a, b int) (capacity float64) {
		for k := range g.N {
			capacity += min(g.Capacity[a*g.N+k], g.Capacity[b*g.N+k])
		}
		return capacity
	}
	for a := range whole.N {
		for b := range a {
			built, usable := transit(whole, a, b), 0.0
			for _, g := range shards {
				usable += transit(g, a, b)
			}
			if built > 0 {
				losses = append(losses, max(0, 1-usable/built))
			}
		}
	}
	slices.Sort(losses)
	return losses
}
