package dataplane_test

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// These are our own small MODELS of what other systems do when the group table
// fills, not those systems. Each takes the prefixes' wanted weights, in order
// of arrival, and returns the weights that it installs for each. Where the real
// one would refuse a route, the model is let off with one random next hop; and
// each may use the whole budget, though FBOSS stops at 75% by default.
type model func(wanted [][]int, b fib.Budget, rng *rand.Rand) [][]int

// atItsBest lets a model that is blind to the limit on slots have the group
// size and the setting that suit it best, as a careful operator would choose them.
func atItsBest(settings ...model) model {
	return func(wanted [][]int, b fib.Budget, rng *rand.Rand) (best [][]int) {
		least := math.Inf(1)
		for ; b.GroupSize >= 4; b.GroupSize /= 2 {
			for _, m := range settings {
				installed, worst := m(wanted, b, rng), 0.0
				for n := range wanted {
					worst = max(worst, errorOf(wanted[n], installed[n]))
				}
				if worst < least {
					best, least = installed, worst
				}
			}
		}
		return best
	}
}

func sum(weights []int) (total int) {
	for _, w := range weights {
		total += w
	}
	return total
}

func support(weights []int) (set uint64) {
	for i, w := range weights {
		if w > 0 {
			set |= 1 << i
		}
	}
	return set
}

func lowestTerms(weights []int) []int {
	factor := 0
	for _, b := range weights {
		for b != 0 {
			factor, b = b, factor%b
		}
	}
	out := slices.Clone(weights)
	for i := range out {
		out[i] /= factor
	}
	return out
}

// scaled brings weights within a group size in proportion, keeping every next hop.
func scaled(weights []int, size int) []int {
	out := lowestTerms(weights)
	for room := size; sum(out) > size && room > 0; room-- {
		for i, w := range weights {
			out[i] = min(w, max(1, int(math.Round(float64(w*room)/float64(sum(weights))))))
		}
	}
	return out
}

// optimized follows FBOSS's optimized_ucmp. It rounds every weight up to the group
// size, and takes slots from the most oversubscribed next hop, down to none: first
// until the group fits, and then for as long as no group so far is within 5%.
func optimized(wanted []int, size int) (best []int) {
	const goodEnough = 0.05
	if w := lowestTerms(wanted); sum(w) <= size {
		return w
	}
	w := make([]int, len(wanted))
	for i, weight := range wanted {
		w[i] = (weight*size + sum(wanted) - 1) / sum(wanted)
	}
	for least := math.Inf(1); sum(w) > 0 && least > goodEnough; {
		if err := errorOf(wanted, w); sum(w) <= size && err <= least {
			best, least = slices.Clone(w), err
		}
		at := slices.Index(w, slices.Max(w))
		for i := range w {
			if w[i] > 0 && w[i]*wanted[at] >= w[at]*wanted[i] {
				at = i
			}
		}
		w[at]--
	}
	return lowestTerms(best)
}

func randomNextHop(weights []int, rng *rand.Rand) []int {
	out := make([]int, len(weights))
	for {
		if i := rng.IntN(len(out)); weights[i] > 0 {
			out[i] = 1
			return out
		}
	}
}

// distinctGroups numbers the distinct requests in order of arrival.
func distinctGroups(wanted [][]int) (groups [][]int, of []int) {
	seen := map[string]int{}
	for _, w := range wanted {
		w = lowestTerms(w)
		key := fmt.Sprint(w)
		if _, ok := seen[key]; !ok {
			seen[key], groups = len(groups), append(groups, w)
		}
		of = append(of, seen[key])
	}
	return groups, of
}

// install gives groups the room in turn. One that is nil, or finds none, falls back.
func install(wanted, groups [][]int, of []int, b fib.Budget, rng *rand.Rand) [][]int {
	groups = slices.Clone(groups)
	for i, g := range groups {
		if b.Groups == 0 || sum(g) > b.Members {
			groups[i] = nil
		} else if g != nil {
			b.Groups, b.Members = b.Groups-1, b.Members-sum(g)
		}
	}
	out := make([][]int, len(wanted))
	for i := range out {
		if out[i] = groups[of[i]]; out[i] == nil {
			out[i] = randomNextHop(wanted[i], rng)
		}
	}
	return out
}

// sonicModel makes groups until there is no room, and puts later routes on one random next hop.
func sonicModel(wanted [][]int, b fib.Budget, rng *rand.Rand) [][]int {
	groups, of := distinctGroups(wanted)
	for i, g := range groups {
		groups[i] = scaled(g, b.GroupSize)
	}
	return install(wanted, groups, of, b, rng)
}

func fbossModel(reduce func(weights []int, size int) []int) model {
	return func(wanted [][]int, b fib.Budget, rng *rand.Rand) [][]int { return mergeToFit(wanted, b, rng, reduce) }
}

// mergeToFit follows FBOSS, which makes room by merging two groups into
// their common next hops. It takes the pair that loses the fewest next hops times
// routes, and keeps the older one's weights. That is blind to weights, so of equally
// cheap pairs it takes the first. The number of groups is cut until their slots fit.
func mergeToFit(wanted [][]int, b fib.Budget, rng *rand.Rand, reduce func([]int, int) []int) [][]int {
	groups, of := distinctGroups(wanted)
	routes := make([]int, len(groups))
	for _, g := range of {
		routes[g]++
	}
	var table []merged
	used := 0
	for g, weights := range groups {
		table = append(table, merged{weights, reduce(weights, b.GroupSize), support(weights), routes[g], []int{g}})
		for used += sum(table[len(table)-1].weights); len(table) > b.Groups || used > b.Members; {
			x, y := cheapestPair(table)
			if used -= sum(table[y].weights); x >= 0 {
				into := &table[x]
				into.hops, into.routes, into.groups = into.hops&table[y].hops, into.routes+table[y].routes, append(into.groups, table[y].groups...)
				if into.hops != support(into.wanted) {
					into.wanted = slices.Clone(into.wanted)
					for h := range into.wanted {
						into.wanted[h] *= int(into.hops >> h & 1)
					}
					used -= sum(into.weights)
					into.weights = reduce(into.wanted, b.GroupSize)
					used += sum(into.weights)
				}
			}
			table = slices.Delete(table, y, y+1)
		}
	}
	installed := make([][]int, len(groups))
	for _, m := range table {
		for _, g := range m.groups {
			installed[g] = m.weights
		}
	}
	return install(wanted, installed, of, fib.Budget{Groups: math.MaxInt, Members: math.MaxInt}, rng)
}

type merged struct {
	wanted  []int
	weights []int
	hops    uint64
	routes  int
	groups  []int
}

// cheapestPair returns -1 and the newest group where no two have a next hop in common.
func cheapestPair(table []merged) (x, y int) {
	x, y, least := -1, len(table)-1, math.MaxInt
	for j := range table {
		for i := range j {
			common := table[i].hops & table[j].hops
			penalty := table[i].routes*bits.OnesCount64(table[i].hops^common) + table[j].routes*bits.OnesCount64(table[j].hops^common)
			if common != 0 && penalty < least {
				x, y, least = i, j, penalty
			}
		}
	}
	return x, y
}

// tableFittingModel follows Zhou et al., EuroSys 2014. A group grows from one
// slot for each next hop until it is within a bound of oversubscription, and
// the bound is loosened until the table fits. The method has no answer to a
// shortage of groups, so those past the limit fall back.
func tableFittingModel(wanted [][]int, b fib.Budget, rng *rand.Rand) [][]int {
	groups, of := distinctGroups(wanted)
	var steps [][][]int
	for g, slots := 0, 0; g < min(len(groups), b.Groups); g++ {
		if slots += bits.OnesCount64(support(groups[g])); slots <= b.Members {
			steps = append(steps, growth(groups[g], b.GroupSize))
		}
	}
	reduced := make([][]int, len(groups))
	for bound, used := 1.002, math.MaxInt; used > b.Members; bound += 0.001 {
		used = 0
		for g, sizes := range steps {
			reduced[g] = sizes[0]
			for _, w := range sizes[1:] {
				if now := errorOf(groups[g], reduced[g]); now+1 <= bound {
					break
				} else if errorOf(groups[g], w) < now {
					reduced[g] = w
				}
			}
			used += sum(reduced[g])
		}
	}
	return install(wanted, reduced, of, b, rng)
}

// growth lists a group at each size that improves it, as slots are added where they hurt least.
func growth(wanted []int, size int) (sizes [][]int) {
	w := make([]int, len(wanted))
	for i := range w {
		w[i] = min(1, wanted[i])
	}
	for sum(w) <= min(size, sum(wanted)) || sizes == nil {
		if sizes == nil || errorOf(wanted, w) < errorOf(wanted, sizes[len(sizes)-1]) {
			sizes = append(sizes, slices.Clone(w))
		}
		at := slices.Index(wanted, slices.Max(wanted))
		for i := range w {
			if (w[i]+1)*wanted[at] < (w[at]+1)*wanted[i] {
				at = i
			}
		}
		w[at]++
	}
	return sizes
}

func errorOf(wanted, installed []int) (worst float64) {
	for i, w := range installed {
		if w > 0 {
			worst = max(worst, float64(w)/float64(wanted[i]))
		}
	}
	return worst*float64(sum(wanted))/float64(sum(installed)) - 1
}
