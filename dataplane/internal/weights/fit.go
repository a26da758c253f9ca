package weights

import (
	"cmp"
	"slices"
)

// stickiness is how far above the least worst error, relatively, Fit lets the
// worst error lie in order to keep groups at their current weights.
const stickiness = 0.05

// Fit gives every group weights, all within the slots. The worst
// oversubscription is the least possible, unless groups have Current weights,
// and the slots that this leaves go where they save the most traffic from
// error. It fails where even the smallest groups do not fit.
func Fit(groups []Group, rules Rules, slots int) ([][]uint32, bool) {
	if rules.Resilient {
		return fitBuckets(groups, rules, slots)
	}
	f := fitting{left: slots, climbers: make([]climber, len(groups))}
	for i, g := range groups {
		f.climbers[i].ladder = newLadder(g, rules)
		if len(f.climbers[i].rungs) == 0 {
			return nil, false
		}
		f.left -= f.climbers[i].rung().cost
	}
	if f.left < 0 {
		return nil, false
	}
	worst := f.lowerWorst()
	if slices.ContainsFunc(groups, func(g Group) bool { return g.Current != nil }) {
		f.keepCurrent(1 + (worst-1)*(1+stickiness))
	}
	f.spendRest()
	out := make([][]uint32, len(groups))
	for i, c := range f.climbers {
		if out[i] = c.Current; !c.kept {
			out[i] = c.weights(c.at)
		}
	}
	return out, true
}

// A climber is a group's place on its ladder.
type climber struct {
	*ladder
	at   int
	kept bool // it stays at its current weights
}

func (c *climber) rung() rung { return c.rungs[c.at] }

type fitting struct {
	climbers []climber
	left     int
}

func (f *fitting) move(c *climber, to int) {
	f.left -= c.rungs[to].cost - c.rung().cost
	c.at = to
}

// lowerWorst raises the worst group by a rung until it can rise no more. Each
// step is the cheapest that any better answer must take, so the end is optimal.
func (f *fitting) lowerWorst() float64 {
	var q queue
	for i := range f.climbers {
		q.push(bid{group: i, value: f.climbers[i].rung().over})
	}
	for len(q) > 0 {
		b := q.pop()
		c := &f.climbers[b.group]
		if !c.grow(c.rung().cost + f.left) {
			return b.value
		}
		f.move(c, c.at+1)
		q.push(bid{group: b.group, value: c.rung().over})
	}
	return 1
}

// keepCurrent steps every group down to the bound, and with the slots saved
// keeps as many groups as it can unchanged.
func (f *fitting) keepCurrent(bound float64) {
	var bids []bid
	for i := range f.climbers {
		c := &f.climbers[i]
		for c.at > 0 && c.rungs[c.at-1].over <= bound {
			f.move(c, c.at-1)
		}
		if hops := countHops(c.Current); hops > 0 && hops >= c.Least && (Rules{}).Cost(c.Current) <= c.rules.GroupSize &&
			Oversubscription(c.Shares, c.Current) <= bound*(1+Epsilon) {
			bids = append(bids, bid{group: i, to: c.rules.Cost(c.Current) - c.rung().cost})
		}
	}
	slices.SortStableFunc(bids, func(a, b bid) int { return cmp.Compare(a.to, b.to) })
	for _, b := range bids {
		if b.to <= f.left {
			f.left -= b.to
			f.climbers[b.group].kept = true
		}
	}
}

// spendRest buys, again and again, the most error times traffic for a slot.
func (f *fitting) spendRest() {
	var q queue
	for i := range f.climbers {
		f.offer(&q, i)
	}
	for len(q) > 0 {
		b := q.pop()
		if c := &f.climbers[b.group]; c.rungs[b.to].cost-c.rung().cost <= f.left {
			f.move(c, b.to)
		}
		f.offer(&q, b.group)
	}
}

// offer bids for the rung that gains most for each slot. It looks past the
// next one, since a small gain often lies just before a large one.
func (f *fitting) offer(q *queue, group int) {
	c := &f.climbers[group]
	if c.kept {
		return
	}
	from := c.rung()
	affordable := from.cost + f.left
	c.growTo(min(affordable, 2*from.cost+16))
	if c.at == len(c.rungs)-1 {
		c.grow(min(affordable, 16*from.cost+1024))
	}
	best := bid{group: group, value: -1}
	for to := c.at + 1; to < len(c.rungs) && c.rungs[to].cost <= affordable; to++ {
		r := c.rungs[to]
		if gain := c.Traffic * (from.over - r.over) / float64(r.cost-from.cost); gain > best.value {
			best.to, best.value = to, gain
		}
	}
	if best.value >= 0 {
		q.push(best)
	}
}
