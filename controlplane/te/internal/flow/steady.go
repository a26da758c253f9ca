package flow

import (
	"cmp"
	"math"
	"slices"
)

const (
	// repairs is the most passes over held weights. The first few look only at the pairs on links that are too full.
	repairs, localRepairs = 12, 2
	// A change must save a fee, in units of what the mean edge costs. That of the whole passes falls from one to the next.
	localFee, firstFee, feeFall = 0.5, 8.0, 3
)

// A steadier changes held weights until they are nearly as good as fresh ones.
type steadier struct {
	*rounder
	// The limits are those of the MLU and, with a hedge, of the score.
	mluLimit, scoreLimit float64
	slack                float64
	// fresh is the levels under fresh weights, which give the fees their scale.
	fresh []float64
	loads []float64
	// changed marks the pairs that have paid the fee.
	changed map[*Pair]bool
}

// Steady returns weights that differ from the held ones in few pairs, and whose MLU is
// at most the fraction slack above that of the fresh ones, which [Round] gave for r. It falls
// back on those. The held paths, of which it reads only hops and weights, are by edge, and need not fit any more.
func Steady(g *Network, r Result, q Quota, fresh []Pair, held [][]Path, slack float64, stop func() bool) []Pair {
	if len(fresh) == 0 {
		return fresh
	}
	r.Pairs = fresh
	s := steadier{rounder: newRounder(g, r, q), slack: slack, changed: map[*Pair]bool{}}
	mlu := g.MLU(g.Loads(fresh))
	s.mluLimit, s.scoreLimit, s.fresh = mlu*(1+slack), s.ideal+slack*mlu, slices.Clone(s.level)
	s.restore(held)
	for pass := 0; ; pass++ {
		s.loads = g.Loads(s.pairs)
		spread := s.score() <= s.scoreLimit
		if spread && g.MLU(s.loads) <= s.mluLimit {
			break
		} else if pass == repairs || stop() {
			return fresh
		}
		s.repair(pass, stop)
	}
	for i := range s.pairs {
		s.pairs[i].sort()
	}
	return s.pairs
}

// restore gives each pair what is left of its held weights, or one path where they no longer fit.
func (s *steadier) restore(held [][]Path) {
	order, _ := s.byNeed()
	for _, p := range order {
		p.Paths = slices.DeleteFunc(slices.Clone(held[p.From*s.N+p.To]), func(q Path) bool { return s.Width(p.From, q.Hop, p.To) == 0 })
		size, slots := s.quota.measureGroup(s.Network, p.From, p.Paths)
		if slots > 0 && (size > s.quota.GroupSize || slots > s.slots[p.From] || s.groups[p.From] < 1) {
			p.Paths = nil
		}
		for i, q := range p.Paths {
			p.Paths[i].Share = float64(s.Links[p.From*s.N+q.Hop]*q.Weight) / float64(size)
		}
		switch len(p.Paths) {
		case 0:
			hop, _ := s.DefaultHop(p.From, p.To)
			p.Paths = []Path{{Hop: hop, Share: 1, Weight: 1}}
		case 1:
			p.Paths[0].Weight = 1
		}
		s.changed[p] = !SameWeights(p.Paths, held[p.From*s.N+p.To])
		s.book(p, -1)
	}
}

// repair is one pass. Pairs that have changed already go first, and then the large ones, of which fewest must change.
func (s *steadier) repair(pass int, stop func() bool) {
	unit := s.setPrices()
	var hot []*Pair
	for i := range s.pairs {
		if p := &s.pairs[i]; s.hot(p) {
			hot = append(hot, p)
		}
	}
	slices.SortStableFunc(hot, func(a, b *Pair) int { return cmp.Compare(b.Demand, a.Demand) })
	for _, changed := range []bool{true, false} {
		for _, p := range hot {
			if s.changed[p] == changed && s.hot(p) {
				s.freeGroup(p)
				s.offer(p, unit*localFee/float64(1+pass))
			}
		}
	}
	if pass < localRepairs {
		return
	}
	fee := unit * firstFee / math.Pow(feeFall, float64(pass-localRepairs))
	s.adjustRents()
	s.sweep(pass, stop, func(p *Pair) { s.offer(p, fee) })
	s.trade(fee)
}

// setPrices makes the edges that stay too full ever dearer, and returns what the mean edge costs under fresh weights.
func (s *steadier) setPrices() (unit float64) {
	h := s.hedged
	if h.beta == 0 {
		// Prices that are too sharp for the worst edge would hide all others.
		sharpness := min(2/s.slack, sharpest, 30*s.idealTop/max(s.top-s.idealTop, 1e-9))
		h = hedging{beta: sharpness / s.idealTop, toll: 0.5 / max(sharpness, bluntest)}
	}
	for e := range s.loads {
		if s.full(e) {
			s.memory[e] += 0.5
		}
	}
	h.reprice(s.market)
	total, edges := 0.0, 0.0
	for e, level := range s.fresh {
		if s.Capacity[e] > 0 {
			total, edges = total+exponential(s.beta*level-s.highest), edges+1
		}
	}
	s.scale(h, total)
	return total / edges
}

func (s *steadier) full(e int) bool { return s.loads[e]*s.inverse[e] > s.mluLimit }

// hot reports whether a pair crosses an edge that is too full.
func (s *steadier) hot(p *Pair) bool {
	return slices.ContainsFunc(p.Paths, func(q Path) bool {
		edges, n := s.edges(p, q.Hop)
		return slices.ContainsFunc(edges[:n], s.full)
	})
}

// freeGroup finds a group for a pair that has outgrown its direct links, where its switch has none left. It takes that
// of the pair that fills its own least. Prices would not show which that is, since the transit there can yet move away.
func (s *steadier) freeGroup(p *Pair) {
	fits := func(p *Pair) bool { return s.headroom(p)*s.mluLimit >= 1 }
	if len(p.Paths) > 1 || s.groups[p.From] > 0 || fits(p) {
		return
	}
	var holder *Pair
	for i := range s.pairs {
		if q := &s.pairs[i]; q.From == p.From && len(q.Paths) > 1 && fits(q) && (holder == nil || s.headroom(q) > s.headroom(holder)) {
			holder = q
		}
	}
	if holder != nil {
		s.revise(holder, 0, 0)
		s.note(holder)
	}
}

func (s *steadier) offer(p *Pair, fee float64) {
	if s.changed[p] {
		fee /= 10
	}
	s.revise(p, math.MaxInt, fee)
	s.note(p)
}

// note takes in what the last revision did to its pair.
func (s *steadier) note(p *Pair) {
	if !SameWeights(p.Paths, s.held) {
		s.changed[p] = true
		s.carry(s.loads, p, s.held, -1)
		s.carry(s.loads, p, p.Paths, +1)
	}
}

// SameWeights reports whether two groups are the same, in whatever order.
func SameWeights(a, b []Path) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(q Path) bool {
		return !slices.ContainsFunc(b, func(r Path) bool { return q.Hop == r.Hop && q.Weight == r.Weight })
	})
}
