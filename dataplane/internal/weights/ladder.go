package weights

import (
	"cmp"
	"math"
	"slices"
)

// A rung is a way to install a group that beats every cheaper way.
type rung struct {
	cost int
	over float64
	// The rung deals total slots among the heaviest hops next hops.
	hops, total int
	equal       bool
}

// A ladder lists a group's rungs by rising cost, as far as anyone has asked.
// Error is not monotone in the slots used, so every size is tried.
type ladder struct {
	Group
	rules Rules
	order []int     // next hops with a share, heaviest first
	top   []float64 // their shares
	floor float64   // no weights do better than this
	rungs []rung
	tried int // the greatest cost tried
	deal  dealer
	// nextTotal is the least sum of weights that byWeight has not tried.
	nextTotal int
}

func newLadder(g Group, rules Rules) *ladder {
	l := &ladder{Group: g, rules: rules, order: make([]int, 0, len(g.Shares))}
	n := len(g.Shares)
	for i := range n {
		if at := (i + int(g.Salt>>1)) % n; g.Shares[at] > 0 {
			l.order = append(l.order, at)
		}
	}
	slices.SortStableFunc(l.order, func(a, b int) int { return cmp.Compare(g.Shares[b], g.Shares[a]) })
	l.order = l.order[:min(len(l.order), rules.GroupSize)]
	l.top = make([]float64, len(l.order))
	var mass float64
	for i, at := range l.order {
		l.top[i] = g.Shares[at]
		mass += l.top[i]
	}
	l.floor = 1 / mass
	l.Least = min(g.Least, len(l.top))
	l.deal, l.nextTotal = newDealer(l.top, l.Least), max(1, l.Least)
	if g.Lone > 0 && l.Least < 2 {
		l.rungs = []rung{{over: g.Lone}}
	} else {
		l.grow(math.MaxInt)
	}
	return l
}

// grow adds the next rung, if there is one that costs at most limit.
func (l *ladder) grow(limit int) bool {
	best := math.Inf(1)
	if n := len(l.rungs); n > 0 {
		best = l.rungs[n-1].over
	}
	if best <= l.floor*(1+Epsilon) {
		return false
	}
	last, at := l.rules.Reserved(l.rules.GroupSize), l.byWeight
	if l.rules.MemberCost > 0 {
		last, at = len(l.top)*l.rules.MemberCost, l.byMember
	}
	for l.tried < min(limit, last) {
		l.tried++
		if r := at(l.tried); r.over < best*(1-Epsilon) && l.worthAGroup(r.hops) {
			l.rungs = append(l.rungs, r)
			return true
		}
	}
	return false
}

// growTo adds all the rungs that cost at most limit.
func (l *ladder) growTo(limit int) {
	for more := true; more; {
		more = l.grow(limit)
	}
}

// worthAGroup is false for one next hop where that can be had with no group.
func (l *ladder) worthAGroup(hops int) bool { return hops > 1 || l.Lone == 0 }

// byWeight is the best group that costs this much, where a weight costs its value.
// Several sizes can cost the same, where the platform reserves blocks.
func (l *ladder) byWeight(cost int) rung {
	best := rung{over: math.Inf(1)}
	for ; l.nextTotal <= l.rules.GroupSize && l.rules.Reserved(l.nextTotal) <= cost; l.nextTotal++ {
		l.deal.upTo(l.nextTotal)
		if l.deal.over() < best.over*(1-Epsilon) && l.worthAGroup(l.deal.hops) {
			best = rung{cost: cost, over: l.deal.over(), hops: l.deal.hops, total: l.nextTotal}
		}
	}
	return best
}

// byMember is the best group that costs this much, where next hops are paid for.
func (l *ladder) byMember(cost int) rung {
	allowed := func(hops int) bool { return hops >= l.Least && hops <= len(l.top) }
	best := rung{over: math.Inf(1)}
	if allowed(cost) {
		best = rung{cost: cost, over: 1 / (float64(cost) * l.top[cost-1]), hops: cost, total: cost, equal: true}
	}
	hops := cost / l.rules.MemberCost
	if cost%l.rules.MemberCost != 0 || !allowed(hops) {
		return best
	}
	d := newDealer(l.top[:hops], l.Least)
	for total := hops; total <= l.rules.GroupSize; total++ {
		if d.upTo(total); d.over() < best.over*(1-Epsilon) {
			best = rung{cost: cost, over: d.over(), hops: d.hops, total: total}
		}
	}
	return best
}

// weights spells out a rung, in the order of the group's shares.
func (l *ladder) weights(at int) []uint32 {
	r := l.rungs[at]
	if r.total == 0 {
		return nil
	}
	least := l.Least
	if r.equal {
		least = r.hops
	}
	d := newDealer(l.top[:r.hops], least)
	d.upTo(r.total)
	out := make([]uint32, len(l.Shares))
	for i, w := range d.weights {
		out[l.order[i]] = w
	}
	return out
}

// A dealer gives each slot to the next hop that it oversubscribes least. This
// is Jefferson's method of apportionment: after W slots, the greatest
// weight/share is the least t×W for which the floor(t×W×share) sum to W.
type dealer struct {
	shares      []float64 // descending
	weights     []uint32
	next        []float64 // weight/share after one more slot
	total, hops int
	worst       float64
}

// newDealer starts by giving the heaviest least next hops a slot each.
func newDealer(shares []float64, least int) dealer {
	d := dealer{shares: shares, weights: make([]uint32, len(shares)), next: make([]float64, len(shares))}
	for i, s := range shares {
		d.next[i] = 1 / s
		if i < least {
			d.give(i)
		}
	}
	return d
}

func (d *dealer) upTo(total int) {
	for d.total < total {
		at := 0
		// Of the next hops with no slot yet, only the heaviest can win.
		for i, q := range d.next[:min(d.hops+1, len(d.next))] {
			if q < d.next[at] {
				at = i
			}
		}
		d.give(at)
	}
}

func (d *dealer) give(at int) {
	d.worst = max(d.worst, d.next[at])
	d.weights[at]++
	d.next[at] = float64(d.weights[at]+1) / d.shares[at]
	d.total++
	d.hops = max(d.hops, at+1)
}

func (d *dealer) over() float64 { return d.worst / float64(d.total) }
