package flow

import (
	"cmp"
	"math"
	"slices"
)

const (
	// batches is in how many lots the pairs are rounded. Between two, those still free make up for the errors.
	batches = 12
	// searches is the most passes of local search, over which the prices grow sharper.
	searches                   = 20
	bluntest, sharpest float64 = 150, 1500
	// nearEnough ends the search, as a fraction above the level before rounding.
	nearEnough = 0.002
	// leastRent only settles ties, in favour of small groups.
	leastRent = 1e-9
)

// A rounder turns shares into whole weights, and counts what each switch holds.
type rounder struct {
	*market
	quota  Quota
	hedged hedging
	// groups and slots are what each switch has left.
	groups, slots []int
	// rent is what a slot of each switch costs, as a fraction of the top level.
	rent []float64

	trial, chosen, held []Path // scratch
}

func newRounder(g *Network, r Result, q Quota) *rounder {
	z := &rounder{market: newMarket(g, copyPairs(nil, r.Pairs), r.hedged.curve), quota: q, hedged: r.hedged}
	for block := range g.N {
		base := q.Base(g, block)
		z.groups, z.slots = append(z.groups, q.Groups-base.Groups), append(z.slots, q.Members-base.Members)
		z.rent = append(z.rent, leastRent)
	}
	return z
}

// Round gives every pair whole weights within the quota, which must hold each
// switch's [Quota.Base]. It also returns the result of plain rounding, which
// it never does worse than, by the hedge's measure if there is one. Once stop says so, it finishes in a hurry.
func Round(g *Network, r Result, q Quota, stop func() bool) (rounded, plain []Pair) {
	if len(r.Pairs) == 0 {
		return nil, nil
	}
	baseline := newRounder(g, r, q)
	baseline.roundPlainly()
	z := newRounder(g, r, q)
	ideal := z.score()
	z.roundInTurn(stop)
	best, least := copyPairs(nil, baseline.pairs), baseline.score()
	for pass := 0; ; pass++ {
		if score := z.score(); score < least {
			best, least = copyPairs(best, z.pairs), score
		}
		if pass == searches || least <= ideal*(1+nearEnough) || stop() {
			break
		}
		z.search(pass, least/ideal-1, stop)
	}
	for i := range best {
		best[i].sort()
	}
	return best, baseline.pairs
}

// score is what the rounder lowers: the MLU, or what the hedge makes of it.
func (z *rounder) score() float64 {
	if z.measure(); z.hedged.beta > 0 {
		return z.hedged.reprice(z.market)
	}
	return z.top
}

// sharpen sets the prices. A hedge keeps its own, since sharper ones would undo it.
func (z *rounder) sharpen(sharpness float64) {
	if z.hedged.beta > 0 {
		z.hedged.reprice(z.market)
	} else {
		z.reprice(sharpness, 0.5/sharpness)
	}
}

// byNeed orders the pairs by the traffic that is off their main path, most first.
func (z *rounder) byNeed() (order []*Pair, splits []int) {
	need := func(p *Pair) float64 {
		return p.Demand * (1 - slices.MaxFunc(p.Paths, func(a, b Path) int { return cmp.Compare(a.Share, b.Share) }).Share)
	}
	splits = make([]int, z.N)
	for i := range z.pairs {
		if order = append(order, &z.pairs[i]); len(z.pairs[i].Paths) > 1 {
			splits[z.pairs[i].From]++
		}
	}
	slices.SortStableFunc(order, func(a, b *Pair) int { return cmp.Compare(need(b), need(a)) })
	return order, splits
}

// evenPart is a pair's part of its switch's slots, where so many pairs are still to be split.
func (z *rounder) evenPart(p *Pair, splits int) int {
	slots := z.slots[p.From]
	// Where slots are scarce, a few useful groups are better than many that are too small to split anything.
	useful := 0
	for _, q := range p.Paths[:min(len(p.Paths), 3)] {
		useful += z.Links[p.From*z.N+q.Hop]
	}
	return min(slots, max(useful, slots/max(1, min(splits, z.groups[p.From]))))
}

// roundPlainly gives each pair the weights nearest its shares, in an even part of the slots.
func (z *rounder) roundPlainly() {
	order, splits := z.byNeed()
	for _, p := range order {
		allowance, split := z.evenPart(p, splits[p.From]), len(p.Paths) > 1
		least := math.Inf(1)
		z.ladder(p, allowance, -1, func(int) {
			if distance := z.distance(p); distance < least {
				least, z.chosen = distance, append(z.chosen[:0], z.trial...)
			}
		})
		if z.adopt(p); split {
			splits[p.From]--
		}
	}
}

// roundInTurn rounds the pairs with the most at stake first, since the rest can then make up for them.
func (z *rounder) roundInTurn(stop func() bool) {
	order, splits := z.byNeed()
	lot := 1 + len(order)/batches
	for start := 0; start < len(order); start += lot {
		end := min(start+lot, len(order))
		z.measure()
		z.sharpen(bluntest)
		clear(splits)
		for _, p := range order[start:] {
			if len(p.Paths) > 1 {
				splits[p.From]++
			}
		}
		for _, p := range order[start:end] {
			allowance := z.evenPart(p, splits[p.From])
			if len(p.Paths) > 1 {
				splits[p.From]--
			}
			z.choose(p, allowance, nil)
		}
		for i := 0; i < 2 && !stop(); i++ {
			for _, p := range order[end:] {
				z.balance(p, 0.05)
			}
		}
	}
}

// search lets each pair find its best split afresh, given all the others, and round that.
func (z *rounder) search(pass int, excess float64, stop func() bool) {
	sharpness := bluntest * math.Pow(sharpest/bluntest, float64(pass)/(searches-1))
	// Where rounding has cost much, sharp prices would see only the one worst edge.
	z.sharpen(sharpness / max(1, excess/0.02))
	for block, left := range z.slots {
		// Rent rises until a tenth of the slots is free for the pairs that need them most.
		if left < (z.quota.Members-z.quota.Base(z.Network, block).Members)/10 {
			z.rent[block] *= 4
		} else {
			z.rent[block] = max(leastRent, z.rent[block]/2)
		}
	}
	z.sweep(pass, stop, func(p *Pair) {
		z.held = append(z.held[:0], p.Paths...)
		z.book(p, +1)
		z.balance(p, 0.05)
		z.choose(p, z.slots[p.From], z.held)
	})
}

// book takes a pair's group out of its switch's room, or with sign +1 gives it back.
func (z *rounder) book(p *Pair, sign int) {
	if _, slots := z.quota.measureGroup(z.Network, p.From, p.Paths); slots > 0 {
		z.groups[p.From] += sign
		z.slots[p.From] += sign * slots
	}
}

// adopt gives a pair the chosen weights.
func (z *rounder) adopt(p *Pair) {
	p.Paths = slices.DeleteFunc(append(p.Paths[:0], z.chosen...), func(q Path) bool { return q.Weight == 0 })
	z.book(p, -1)
}
