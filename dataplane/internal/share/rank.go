package share

import (
	"cmp"
	"slices"
)

// A rank says whose needs come first.
type rank int

const (
	protected rank = iota
	// Most of the traffic is never given up for the sake of the rest.
	dominant
	// A heavy demand is worth a group of its own.
	heavy
	light
)

// IsHeavy says that a part of all traffic is enough for a link to feel, and
// not much less than a group is of so many.
func IsHeavy(part float64, groups int) bool {
	return part > max(0.01, 2/(3*float64(groups)))*(1+1e-9)
}

// rank gives half of the room at most to the heavy demands. Among demands that
// are much alike none is heavy, since the worst error would pay for its group.
func (s *solver) rank() {
	const standsOut = 4 // times the mean
	var outstanding []*item
	for _, it := range s.items {
		it.rank = light
		switch {
		case it.Protected:
			it.rank = protected
		case it.Traffic > s.total/2*(1+1e-9):
			it.rank = dominant
		case it.Heavy || IsHeavy(it.Traffic/s.total, s.Limit.Groups) && it.Traffic > standsOut*(1+1e-9)*s.total/float64(len(s.items)):
			outstanding = append(outstanding, it)
		}
	}
	slices.SortStableFunc(outstanding, func(a, b *item) int { return cmp.Compare(b.Traffic, a.Traffic) })
	var used Room
	for _, presumed := range []bool{true, false} {
		for _, it := range outstanding {
			more := used.Plus(s.Rules.Cost(it.ideal.Weights))
			if it.Heavy == presumed && (Room{s.Settled.Groups / 2, s.Settled.Slots / 2}).Holds(more) {
				it.rank, used = heavy, more
			}
		}
	}
}
