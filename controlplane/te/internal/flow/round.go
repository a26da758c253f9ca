package flow

import (
	"cmp"
	"math"
	"slices"
)

const (
	// batches is in how many lots the pairs are rounded. Between two, those still free make up for the errors.
	batches = 12
	// nearEnough ends the search, as a fraction above the level before rounding.
	nearEnough = 0.002
)

// A rounder turns shares into whole weights, and counts what each switch holds.
type rounder struct {
	*market
	quota  Quota
	hedged hedging
	// ideal is the score before rounding, and idealTop the highest level then.
	ideal, idealTop float64
	// makeUps is how many turns the free pairs have between two lots.
	makeUps   int
	tolerance float64
	// worth is the cost that stands for all of the top level, at the present prices.
	worth float64
	// groups and slots are what each switch has left.
	groups, slots []int
	// rent is what a slot of each switch costs, as a fraction of the top level.
	rent []float64

	// gain is what each pair saves by its group or, where its switch had none left, could save.
	gain []float64

	chooser chooser // scratch, as is held
	held    []Path
}

func newRounder(g *Network, r Result, q Quota) *rounder {
	z := &rounder{market: newMarket(g, copyPairs(nil, r.Pairs), r.hedged.curve), quota: q, hedged: r.hedged, gain: make([]float64, g.N*g.N), chooser: chooser{quota: q}}
	for block := range g.N {
		base := q.Base(g, block)
		z.groups, z.slots = append(z.groups, q.Groups-base.Groups), append(z.slots, q.Members-base.Members)
		z.rent = append(z.rent, leastRent)
	}
	z.makeUps, z.tolerance, z.chooser.maxSwapped = 2, r.tolerance(0.05), 12
	if r.hedged.beta > 0 {
		// Blunt prices forgive more, and a hedged pair has many paths.
		z.makeUps, z.chooser.maxSwapped = 1, 4
	}
	z.ideal = z.score()
	z.idealTop = z.top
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
	z.roundInTurn(stop)
	best, least := copyPairs(nil, baseline.pairs), baseline.score()
	for pass, before := 0, math.Inf(1); ; pass++ {
		score := z.score()
		if score < least {
			best, least = copyPairs(best, z.pairs), score
		}
		// A hedge's prices do not grow sharper, so a pass that gains little is the last.
		settled := z.hedged.beta > 0 && pass > 0 && before-score < 0.1*r.gap*z.top
		if pass == searches || least <= z.ideal*(1+nearEnough) || settled || stop() {
			break
		}
		before = score
		z.search(pass, least/z.ideal-1, stop)
	}
	for i := range best {
		best[i].sort()
	}
	return best, baseline.pairs
}

// score is what the rounder lowers: the MLU, or what the hedge makes of it.
func (z *rounder) score() float64 {
	if z.measure(); z.hedged.beta > 0 {
		return z.hedged.softTop(z.market)
	}
	return z.top
}

// sharpen sets the prices. A hedge keeps its own, since sharper ones would undo it.
func (z *rounder) sharpen(sharpness float64) {
	if z.hedged.beta > 0 {
		z.hedged.reprice(z.market)
		z.scale(z.hedged, exponential(z.beta*z.ideal-z.highest))
	} else {
		z.reprice(sharpness, 0.5/sharpness)
		z.worth = z.beta * z.top * z.total
	}
}

// scale sets tolls and rents by what the sum of exponentials ought to be. One bad edge would else raise them for all.
func (z *rounder) scale(h hedging, total float64) {
	z.toll, z.worth = h.toll*total*z.idealTop/z.demand, z.beta*z.idealTop*total
}

// need is the traffic that is off a pair's main path.
func (p *Pair) need() float64 {
	main := 0.0
	for _, q := range p.Paths {
		main = max(main, q.Share)
	}
	return p.Demand * max(0, 1-main)
}

// byNeed orders the pairs by their need, most first, and counts those of each switch that are split.
func (z *rounder) byNeed() (order []*Pair, splits []int) {
	splits, needs := make([]int, z.N), make([]float64, z.N*z.N)
	for i := range z.pairs {
		p := &z.pairs[i]
		order, needs[p.From*z.N+p.To] = append(order, p), p.need()
		if len(p.Paths) > 1 {
			splits[p.From]++
		}
	}
	slices.SortFunc(order, func(a, b *Pair) int {
		i, j := a.From*z.N+a.To, b.From*z.N+b.To
		return cmp.Or(cmp.Compare(needs[j], needs[i]), i-j)
	})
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
		c := z.begin(p, allowance)
		if c.singles(); split {
			c.ladder(-1)
		}
		if z.adopt(p); split {
			splits[p.From]--
		}
	}
}

// roundInTurn rounds the pairs with the most at stake first, since the rest can then make up for them.
func (z *rounder) roundInTurn(stop func() bool) {
	order, splits := z.byNeed()
	order = z.denyGroups(order, stop)
	lot, needs := 1+len(order)/batches, make([]float64, z.N)
	errors := make([][]float64, z.N) // for each slot of each group
	for start := 0; start < len(order); start += lot {
		end := min(start+lot, len(order))
		z.measure()
		z.sharpen(bluntest)
		clear(splits)
		clear(needs)
		for _, p := range order[start:] {
			if len(p.Paths) > 1 && splits[p.From] < z.groups[p.From] {
				splits[p.From]++
				needs[p.From] += p.need()
			}
		}
		for _, p := range order[start:end] {
			allowance, left := z.evenPart(p, splits[p.From]), z.slots[p.From]
			if need := p.need(); need > 0 {
				// A heavy pair is spread over many paths, which an even part would not hold.
				allowance = max(allowance, int(float64(left)*need/max(need, needs[p.From])))
				splits[p.From]--
				needs[p.From] -= need
			}
			z.choose(p, allowance, nil, 0)
			if slots := left - z.slots[p.From]; slots > 0 {
				errors[p.From] = append(errors[p.From], (z.chooser.least-z.chooser.floor)/z.worth/float64(slots))
			}
		}
		z.makeUp(order[end:], stop)
	}
	// Where slots are scarce, the usual error of rounding says what one more is worth.
	for block, each := range errors {
		if slices.Sort(each); len(each) > 0 && z.slots[block] < z.room(block)/4 {
			z.rent[block] = max(leastRent, each[len(each)/2]/6)
		}
	}
}

// denyGroups gives one path to the split pairs for which their switch has no group, while the others
// can still make room, and returns those. The pairs that fill their direct links least go without.
func (z *rounder) denyGroups(order []*Pair, stop func() bool) (others []*Pair) {
	split := make([][]*Pair, z.N)
	for _, p := range order {
		if len(p.Paths) > 1 {
			split[p.From] = append(split[p.From], p)
		}
	}
	denied := map[*Pair]bool{}
	z.sharpen(bluntest)
	for block, pairs := range split {
		slices.SortStableFunc(pairs, func(a, b *Pair) int { return cmp.Compare(z.headroom(a), z.headroom(b)) })
		for _, p := range pairs[min(len(pairs), z.groups[block]):] {
			denied[p] = true
			z.choose(p, 0, nil, 0)
		}
	}
	others = slices.DeleteFunc(order, func(p *Pair) bool { return denied[p] })
	if len(denied) > 0 {
		z.makeUp(others, stop)
	}
	return others
}

// headroom is how many times a pair's direct links would hold its demand.
func (z *rounder) headroom(p *Pair) float64 { return z.Capacity[p.From*z.N+p.To] / p.Demand }

// makeUp lets the pairs that are still free make up for the errors of the others.
func (z *rounder) makeUp(free []*Pair, stop func() bool) {
	for i := 0; i < z.makeUps && !stop(); i++ {
		for _, p := range free {
			z.balance(p, z.tolerance)
		}
	}
}

// room is the slots that a switch has for splits.
func (z *rounder) room(block int) int {
	return z.quota.Members - z.quota.Base(z.Network, block).Members
}

func (z *rounder) begin(p *Pair, allowance int) *chooser {
	if z.groups[p.From] < 1 {
		allowance = 0
	}
	z.chooser.begin(z.Network, p, allowance)
	return &z.chooser
}

// choose gives a pair the cheapest whole weights that it finds near its shares,
// or those that it held, unless others save more than the fee.
func (z *rounder) choose(p *Pair, allowance int, held []Path, fee float64) {
	for _, q := range held {
		if p.find(q.Hop) < 0 {
			p.Paths = append(p.Paths, Path{Hop: q.Hop})
		}
	}
	c := z.begin(p, allowance)
	c.price(z.market, p, z.rent[p.From]*z.worth)
	c.singles()
	if held != nil {
		c.hold(held, fee)
	}
	c.split()
	z.adopt(p)
	*z.gainOf(p) = c.alone - c.least - c.bonus
	if z.groups[p.From] < 1 && len(p.Paths) == 1 {
		*z.gainOf(p) = c.alone - c.floor
	}
	for _, q := range p.Paths {
		edges, n := z.edges(p, q.Hop)
		for _, e := range edges[:n] {
			z.level[e] += z.rise(e, p.Demand*q.Share)
		}
	}
	for i := range c.ways {
		edges, n := z.edges(p, c.ways[i].hop)
		for _, e := range edges[:n] {
			z.setPrice(e, z.weight(e, z.level[e])*z.inverse[e])
		}
	}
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
	p.Paths = z.chooser.paths(p.Paths[:0])
	z.book(p, -1)
}
