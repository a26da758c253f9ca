package weights

import (
	"cmp"
	"slices"
)

// Apportion shares out so many buckets with the least worst oversubscription, starting
// from those that each next hop has. It is D'Hondt's method, with ties to the first, so no
// next hop loses a bucket when another leaves.
func Apportion(shares []float64, has []uint32, buckets int) []uint32 {
	counts := make([]uint32, len(shares))
	copy(counts, has)
	for left := buckets - (Rules{}).Cost(counts); left > 0; left-- {
		best := 0
		for i, share := range shares {
			if float64(counts[i]+1)*shares[best] < float64(counts[best]+1)*share*(1-Epsilon) {
				best = i
			}
		}
		counts[best]++
	}
	return counts
}

// LowestTerms divides weights by their common factor, in place.
func LowestTerms(weights []uint32) []uint32 {
	var factor uint32
	for _, w := range weights {
		for w != 0 {
			factor, w = w, factor%w
		}
	}
	for i := range weights {
		weights[i] /= max(1, factor)
	}
	return weights
}

// inBuckets is the best weights for a resilient group, or nil where none helps.
func inBuckets(g Group, buckets int) []uint32 {
	// The heaviest are kept first. The salt varies which of too many equals are left out.
	order, first := make([]int, len(g.Shares)), 0
	if len(order) > buckets {
		first = int(g.Salt % uint32(len(order)))
	}
	for i := range order {
		order[i] = (first + i) % len(order)
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(g.Shares[b], g.Shares[a]) })
	shares := make([]float64, len(order))
	for i, at := range order {
		shares[i] = g.Shares[at]
	}
	weights := make([]uint32, len(order))
	for i, n := range Apportion(shares, slices.Repeat([]uint32{1}, min(g.Least, len(order), buckets)), buckets) {
		weights[order[i]] = n
	}
	if g.Least <= 1 && g.Lone > 0 && Oversubscription(g.Shares, weights) >= g.Lone*(1-Epsilon) {
		return nil
	}
	return LowestTerms(weights)
}

// fitBuckets is Fit where every group costs the same.
func fitBuckets(groups []Group, rules Rules, slots int) ([][]uint32, bool) {
	out := make([][]uint32, len(groups))
	for i, g := range groups {
		weights := inBuckets(g, rules.GroupSize)
		if size := (Rules{}).Cost(g.Current); weights != nil && size > 0 && rules.GroupSize%size == 0 && countHops(g.Current) >= g.Least &&
			Oversubscription(g.Shares, g.Current) <= Oversubscription(g.Shares, weights)*(1+Epsilon) {
			weights = g.Current
		}
		switch cost := rules.Cost(weights); {
		case cost <= slots:
			out[i], slots = weights, slots-cost
		case g.Least > 1 || g.Lone == 0:
			return nil, false
		}
	}
	return out, true
}
