package share

import (
	"cmp"
	"math"
	"slices"
)

const (
	// linkTolerance is how far above its wanted load a link may be without being
	// a fault of the plan. One that is further is brought to within half of that.
	linkTolerance = 0.10
	// linkHysteresis is [Hysteresis] for the busiest link's ratio.
	linkHysteresis = 0.04
)

// linkLimit is the ratio up to which a link is not too busy.
func (s *solver) linkLimit() float64 { return 1 + max(linkTolerance, s.Tolerance) }

func (s *solver) tooBusy(p plan) bool {
	return s.Links.Of != nil && s.loading(p).busiest() > s.linkLimit()
}

// A balancer changes a plan, a step at a time, so that the errors of different
// demands cancel on the links. It moves demands among the groups that are safe
// for them, and slots among the next hops that a group's users have in common.
type balancer struct {
	*solver
	loading
	groups []*shared
	seats  []seat // in the order of the items
	free   int    // slots
	// thrift is the penalty that some traffic must save, to be worth e times its oversubscription.
	thrift float64
}

// shared is a group of the plan.
type shared struct {
	Shape
	way way
	at  int // in balancer.groups
}

// A seat is an item's place in the plan.
type seat struct {
	*item
	group *shared // or nil
	lone  Shape
	// bound is the most that it may be oversubscribed, or 0 if it is met: no demand is degraded to make up for others.
	bound float64
}

// balanced lists what p becomes if its busiest link is too busy: first with no
// error above its worst, and then, if that is not enough, at the light demands' cost.
func (s *solver) balanced(p plan) []plan {
	if !s.tooBusy(p) {
		return nil
	}
	b := s.newBalancer(p)
	b.descend()
	plans := []plan{b.plan()}
	if b.busiest() <= s.linkLimit() {
		return plans
	}
	for i := range b.seats {
		if st := &b.seats[i]; st.rank == light && st.bound > 0 {
			st.bound = max(st.bound, st.Lone)
		}
	}
	b.descend()
	return append(plans, b.plan())
}

func (s *solver) newBalancer(p plan) *balancer {
	b := &balancer{solver: s, loading: s.loading(p), free: s.Settled.Slots - s.need(p).Slots}
	shapes := distinct(p)
	slices.SortFunc(shapes, func(x, y Shape) int {
		return cmp.Or(slices.Compare(x.Hops, y.Hops), slices.Compare(x.Weights, y.Weights))
	})
	byKey := map[string]*shared{}
	for i, shape := range shapes {
		g := &shared{Shape: shape, way: s.Links.through(shape.Hops, shape.Weights), at: i}
		b.groups, byKey[shape.Key()] = append(b.groups, g), g
	}
	var worst [light + 1]float64
	for _, it := range s.items {
		worst[it.rank] = max(worst[it.rank], s.grade(it, p[it.index]).Over)
	}
	for _, it := range s.items {
		st := seat{item: it, group: byKey[p[it.index].Key()], bound: worst[it.rank]}
		if st.group == nil {
			st.lone = p[it.index]
		}
		if s.met(it, p[it.index]) {
			st.bound = 0
		}
		b.seats = append(b.seats, st)
	}
	return b
}

func (st *seat) shape() Shape {
	if st.group == nil {
		return st.lone
	}
	return st.group.Shape
}

func (b *balancer) plan() plan {
	p := make(plan, len(b.seats))
	for i := range b.seats {
		p[b.seats[i].index] = b.seats[i].shape()
	}
	return p
}

// descend takes the steps that cost the least error first, and dearer ones
// only while a link is still too busy.
func (b *balancer) descend() {
	const rounds = 16
	aim := (1 + b.linkLimit()) / 2
	slope := func(ratio float64) float64 { return 4 * (ratio - 1) * (ratio - 1) * (ratio - 1) }
	b.thrift = slope(b.busiest())
	for round := 0; round < rounds && b.busiest() > aim && !b.Abandoned(); round++ {
		b.thrift = min(b.thrift, slope(b.busiest())) / 3
		for i := range b.seats {
			b.reseat(&b.seats[i])
		}
		if b.busiest() > aim {
			b.reshapeAll()
		}
	}
}

// harm is the penalty that an oversubscription is worth. Idle demands count for
// something, or they would be moved for nothing.
func (b *balancer) harm(traffic float64, demands int, over float64) float64 {
	return b.thrift * (traffic + b.total*float64(demands)/float64(4*len(b.seats))) * math.Log(over)
}

// worthwhile is the factor of oversubscription that a step must gain, or the like of it, to pay for its write.
const worthwhile = 1.001

// reseat moves an item that is on a busy link to where it costs least.
func (b *balancer) reseat(st *seat) {
	var now way
	if st.group != nil {
		now = st.group.way
	} else {
		now = b.Links.alone(&st.Demand, st.lone)
	}
	if st.bound == 0 || b.peak(now) <= 1+linkTolerance/4 {
		return
	}
	b.put(now, -st.Traffic)
	had := b.grade(st.item, st.shape())
	least := b.price(now, st.Traffic) + b.harm(st.Traffic, 1, had.Over/worthwhile)
	allowed := func(g Grade) bool { return g.Over <= st.bound*(1+1e-9) && g.Short <= had.Short }
	better := func(w way, over float64) bool {
		cost := b.price(w, st.Traffic) + b.harm(st.Traffic, 1, over)
		if cost >= least {
			return false
		}
		least, now = cost, w
		return true
	}
	for _, g := range b.near(st) {
		if grade := b.scale.Grade(g.Shape); allowed(grade) && better(g.way, grade.Over) {
			st.group = g
		}
	}
	if lone, ok := b.loneFor(st.item, b.loading); ok && allowed(b.scale.Grade(lone)) && better(b.Links.alone(&st.Demand, lone), st.Lone) {
		st.group, st.lone = nil, lone
	}
	b.put(now, st.Traffic)
}

// near is the groups that there is time to try for an item.
func (b *balancer) near(st *seat) []*shared {
	at, width := 0, reach(len(b.seats))
	if st.group != nil {
		at = st.group.at
	}
	return b.groups[max(0, at-width):min(len(b.groups), at+width)]
}

// loneFor is the best that an item can do without a group. That is of no use to
// the links where it has too few routes for their hashes to come out even.
func (s *solver) loneFor(it *item, l loading) (best Shape, ok bool) {
	if it.Routes != 1 {
		return Shape{}, it.Routes >= 2*len(it.Hops)
	}
	least := math.Inf(1)
	for i, h := range it.Hops {
		link := s.Links.Of[h]
		if ratio := (l.load[link] + it.Traffic) / l.wanted[link]; ratio < least && it.Spreads(i) {
			best, least = Shape{Pinned: true, Pin: h}, ratio
		}
	}
	return best, true
}

// pinned chooses the next hop of each single route that has no group, the
// heaviest first. One that has a next hop already keeps it.
func (s *solver) pinned(p plan) plan {
	if s.Links.Of == nil {
		return p
	}
	l := s.unloaded()
	var loose []*item
	for _, it := range s.items {
		if shape := &p[it.index]; it.Routes == 1 && shape.Lone() && !shape.Pinned {
			if !it.Current.Pinned {
				loose = append(loose, it)
				continue
			}
			*shape = it.Current
		}
		l.put(s.wayOf(it, p[it.index]), it.Traffic)
	}
	slices.SortStableFunc(loose, func(a, b *item) int { return cmp.Compare(b.Traffic, a.Traffic) })
	for _, it := range loose {
		p[it.index], _ = s.loneFor(it, l)
		l.put(s.wayOf(it, p[it.index]), it.Traffic)
	}
	return p
}
