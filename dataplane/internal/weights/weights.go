// Package weights turns wanted shares of traffic into small whole weights with
// the least worst oversubscription. It is exact.
package weights

import (
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Epsilon is the relative difference below which two oversubscriptions are equal.
const Epsilon = 1e-12

// Rules says what a group may hold and what that costs.
type Rules struct {
	// GroupSize bounds the sum of a group's weights.
	GroupSize int
	// MemberCost, unless 0, is what each next hop of a weighted group costs.
	MemberCost int
	// Platform may reserve a block that is larger than the group.
	Platform fib.Platform
	// Resilient makes every group GroupSize buckets, of which the sum of its weights is a factor.
	Resilient bool
}

// Reserved is what a group takes whose weights have that sum, where a weight costs its value.
func (r Rules) Reserved(sum int) int {
	_, reserved := r.Platform.Block(sum)
	return reserved
}

// Cost is the number of slots that a group with these weights takes.
func (r Rules) Cost(weights []uint32) int {
	var sum, members int
	for _, w := range weights {
		if w > 0 {
			sum += int(w)
			members++
		}
	}
	if r.Resilient && sum > 0 {
		return r.Reserved(r.GroupSize)
	}
	if r.MemberCost == 0 || sum == members {
		return r.Reserved(sum)
	}
	return members * r.MemberCost
}

// Group is one group to be fitted.
type Group struct {
	// Shares are the most that each next hop should get. They sum to 1, or to
	// less for a group that serves several requests at once.
	Shares []float64
	// Traffic ranks groups for the slots that the worst one leaves.
	Traffic float64
	// Lone, unless 0, is the oversubscription of doing without a group, which
	// costs nothing and gives nil weights.
	Lone float64
	// Least is how many next hops must get a slot, as far as GroupSize has room.
	Least int
	// Salt varies which of several equal next hops are dropped.
	Salt uint32
	// Current weights are kept where they are nearly as good as the best.
	Current []uint32
}

// Oversubscription is the worst ratio of an installed share to a wanted one.
func Oversubscription(shares []float64, weights []uint32) float64 {
	var sum, worst float64
	for i, w := range weights {
		if w > 0 {
			sum += float64(w)
			worst = max(worst, float64(w)/shares[i])
		}
	}
	if sum == 0 {
		return math.Inf(1)
	}
	return worst / sum
}

// Reduce returns the best weights for one group within the slots, and the
// cheapest among equals. It returns nil where no group fits or helps.
func Reduce(g Group, rules Rules, slots int) []uint32 {
	if rules.Resilient {
		if rules.Reserved(rules.GroupSize) > slots {
			return nil
		}
		return inBuckets(g, rules.GroupSize)
	}
	l := newLadder(g, rules)
	l.growTo(slots)
	for i, r := range slices.Backward(l.rungs) {
		if r.cost <= slots {
			return l.weights(i)
		}
	}
	return nil
}

func countHops(weights []uint32) (hops int) {
	for _, w := range weights {
		hops += int(min(w, 1))
	}
	return hops
}
