package share

import (
	"cmp"
	"math"
	"slices"
)

// A draft is a group while its slots are moved about.
type draft struct {
	// hops are those that all its users have, and most the greatest part of the traffic that each may get.
	hops    []Hop
	most    []float64
	weights []uint32
	traffic float64
	users   int
	least   int // next hops
	frozen  bool
}

func (b *balancer) reshapeAll() {
	drafts := make([]draft, len(b.groups))
	for i := range b.seats {
		if st := &b.seats[i]; st.group != nil {
			b.scale.Load(st.Request)
			drafts[st.group.at].admit(st, &b.scale)
		}
	}
	for i, g := range b.groups {
		if d := &drafts[i]; d.users > 0 && !d.frozen {
			b.reshape(g, d)
		}
	}
}

// admit narrows the draft to what suits the seat, whose request is in sc.
func (d *draft) admit(st *seat, sc *Scale) {
	if d.users == 0 {
		d.hops, d.most = slices.Clone(st.Hops), slices.Repeat([]float64{math.Inf(1)}, len(st.Hops))
	}
	d.users++
	d.traffic += st.Traffic
	d.least = max(2, d.least, min(st.Least, len(st.group.Hops)))
	d.frozen = d.frozen || st.bound == 0
	kept := 0
	for i, h := range d.hops {
		if share := sc.Share(h); share > 0 {
			d.hops[kept], d.most[kept] = h, min(d.most[i], share*st.bound)
			kept++
		}
	}
	d.hops, d.most = d.hops[:kept], d.most[:kept]
}

// fullness is the most that a next hop gets of what it may.
func (d *draft) fullness() (fullness float64, hops, size int) {
	for i, w := range d.weights {
		if w > 0 {
			fullness, hops, size = max(fullness, float64(w)/d.most[i]), hops+1, size+int(w)
		}
	}
	return fullness / float64(size), hops, size
}

// A shift takes a slot from one next hop and gives it to another. Either may be none.
type shift struct{ from, to int }

const none = -1

func (d *draft) apply(s shift) {
	if s.from != none {
		d.weights[s.from]--
	}
	if s.to != none {
		d.weights[s.to]++
	}
}

// reduce divides out the weights' common factor.
func (d *draft) reduce() {
	var factor uint32
	for _, w := range d.weights {
		for w != 0 {
			factor, w = w, factor%w
		}
	}
	for i := range d.weights {
		d.weights[i] /= factor
	}
}

// reshape shifts a group's slots for as long as that pays.
func (b *balancer) reshape(g *shared, d *draft) {
	d.weights = project(g.Shape, d.hops)
	b.put(g.way, -d.traffic)
	b.free += b.Rules.Cost(d.weights)
	slots := max(b.free, b.Rules.Cost(d.weights))
	cost := func(allowance float64) float64 {
		fullness, hops, size := d.fullness()
		if fullness > 1+1e-9 || hops < d.least || size > b.Rules.GroupSize || b.Rules.Cost(d.weights) > slots {
			return math.Inf(1)
		}
		return b.price(b.Links.through(d.hops, d.weights), d.traffic) + b.harm(d.traffic, d.users, fullness/allowance)
	}
	shifted := false
	for range len(d.hops) {
		stay := shift{none, none}
		best, least := stay, cost(worthwhile)
		for _, s := range b.shifts(d) {
			d.apply(s)
			if c := cost(1); c < least {
				best, least = s, c
			}
			d.apply(shift{s.to, s.from})
		}
		if best == stay {
			break
		}
		d.apply(best)
		shifted = true
	}
	if shifted {
		d.reduce()
	}
	g.Shape, g.way = NewShape(d.hops, d.weights), b.Links.through(d.hops, d.weights)
	b.free -= b.Rules.Cost(d.weights)
	b.put(g.way, d.traffic)
}

// shifts lists those from the group's busiest links, and to the idlest that it may use.
func (b *balancer) shifts(d *draft) (shifts []shift) {
	const few = 3
	now := b.Links.through(d.hops, d.weights)
	b.put(now, d.traffic)
	order := make([]int, len(d.hops))
	for i := range order {
		order[i] = i
	}
	ratio := func(i int) float64 { return b.ratio(b.Links.Of[d.hops[i]]) }
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(ratio(i), ratio(j)) })
	b.put(now, -d.traffic)

	_, _, size := d.fullness()
	sources, sinks := []int{none}, []int{none}
	for _, i := range slices.Backward(order) {
		if d.weights[i] > 0 && len(sources) <= few {
			sources = append(sources, i)
		}
	}
	for _, i := range order {
		if float64(d.weights[i]+1) <= d.most[i]*float64(size+1)*(1+1e-9) && len(sinks) <= few {
			sinks = append(sinks, i)
		}
	}
	for _, from := range sources {
		for _, to := range sinks {
			if from != to {
				shifts = append(shifts, shift{from, to})
			}
		}
	}
	return shifts
}
