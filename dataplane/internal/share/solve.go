package share

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/dataplane/internal/weights"
)

// Hysteresis is how far, relatively, an error may lie above the best that was
// found before groups are rewritten for its sake.
const Hysteresis = 0.10

// Demand is a request, with what ranks it and what serves it now.
type Demand struct {
	Request
	Traffic   float64
	Routes    int
	Protected bool
	// Heavy says that it is to count as that, whatever its traffic.
	Heavy   bool
	Current Shape
}

// Room is an amount of group table.
type Room struct{ Groups, Slots int }

// Holds says that r has room for need.
func (r Room) Holds(need Room) bool { return need.Groups <= r.Groups && need.Slots <= r.Slots }

// Less is what is left of r.
func (r Room) Less(used Room) Room { return Room{r.Groups - used.Groups, r.Slots - used.Slots} }

// Plus adds a group of this many slots.
func (r Room) Plus(slots int) Room { return Room{r.Groups + 1, r.Slots + slots} }

// Problem asks for a shape for each demand. Every Hops is in ascending order.
type Problem struct {
	Demands []Demand
	// Limit is never passed. Settled leaves the reserve free, and is passed
	// only where that lets every demand be met.
	Limit, Settled Room
	Rules          weights.Rules
	Tolerance      float64
	Links          Links
	// Provisional says that the traffic is a guess, for which nothing that fits is changed.
	Provisional bool
	// Abandoned, if set, is polled. Once it is true the answer may be poor.
	Abandoned func() bool
}

// item is a demand while it is being planned for.
type item struct {
	Demand
	index   int // in Problem.Demands and in a plan
	ideal   Shape
	best    Grade // of the ideal
	rank    rank
	current string
}

// A plan is a shape for each demand.
type plan []Shape

type solver struct {
	Problem
	items []*item
	scale Scale
	// total is the demands' traffic, and wanted each link's.
	total  float64
	wanted []float64
}

// Solve returns the shapes of the plan with the least faults, in the order of
// [score]; and among plans that are within the hysteresis of the best, of the
// one that changes least.
func Solve(p Problem) []Shape {
	s := newSolver(p)
	current := make(plan, len(s.items))
	for _, it := range s.items {
		current[it.index] = it.Current
	}
	// An answer is given only once it would itself be left alone, or else a
	// restart would rewrite groups.
	var fresh *candidate
	for range 6 {
		if all := s.meetAll(); all != nil {
			return s.pinned(all)
		}
		if s.Provisional && s.Limit.Holds(s.need(current)) {
			return s.pinned(current)
		}
		if fresh == nil {
			fresh = s.candidate(s.tiered(false))
		}
		chosen := s.best(s.candidates(current, fresh))
		if slices.EqualFunc(chosen, current, Shape.Equal) || s.Abandoned() {
			return chosen
		}
		current = chosen
		for _, it := range s.items {
			it.Current, it.current = chosen[it.index], chosen[it.index].Key()
		}
	}
	return current
}

// A candidate is a plan, and what balancing its links makes of it, once that is known.
type candidate struct {
	plan
	balanced []plan
	tried    bool
}

func (s *solver) candidate(p plan) *candidate { return &candidate{plan: s.pinned(s.useFreeRoom(p))} }

// candidates lists them, the one that changes least first.
func (s *solver) candidates(current plan, fresh *candidate) (all []*candidate) {
	if s.Limit.Holds(s.need(current)) {
		// Free room is given out, unless that upsets the links.
		all = append(all, s.candidate(slices.Clone(current)), &candidate{plan: s.pinned(slices.Clone(current)), tried: true})
	}
	warm, kept := s.candidate(s.tiered(true)), 0
	for i, shape := range warm.plan {
		if shape.Equal(current[i]) {
			kept++
		}
	}
	// A plan that changes most things anyway need not start near the edge of the hysteresis.
	if 2*kept < len(current) {
		return append(all, fresh, warm)
	}
	return append(all, warm, fresh)
}

// best balances the candidates only if the links are at fault in the one that is otherwise best.
func (s *solver) best(candidates []*candidate) plan {
	var plans []plan
	for _, c := range candidates {
		plans = append(plans, c.plan)
	}
	if p := choose(plans, s.score); !s.tooBusy(p) {
		return p
	}
	plans = nil
	for _, c := range candidates {
		if !c.tried {
			c.balanced, c.tried = s.balanced(c.plan), true
		}
		plans = append(append(plans, c.plan), c.balanced...)
	}
	return choose(plans, s.scoreWithLinks)
}

// meetAll is a plan that fits and meets every demand, or nil. It leaves those
// that are met already as they are, if it can.
func (s *solver) meetAll() plan {
	met, ideal := make(plan, len(s.items)), make(plan, len(s.items))
	for _, it := range s.items {
		if met[it.index], ideal[it.index] = it.ideal, it.ideal; s.met(it, it.Current) {
			met[it.index] = it.Current
		}
	}
	for _, all := range []plan{met, ideal} {
		if s.Limit.Holds(s.need(all)) {
			return all
		}
	}
	return nil
}

func newSolver(p Problem) *solver {
	s := &solver{Problem: p}
	if s.Abandoned == nil {
		s.Abandoned = func() bool { return false }
	}
	for _, d := range p.Demands {
		s.total += d.Traffic
	}
	for i, d := range p.Demands {
		it := &item{Demand: d, index: i, ideal: d.Reduce(p.Rules, p.Limit.Slots), current: d.Current.Key()}
		it.best = s.grade(it, it.ideal)
		s.items = append(s.items, it)
	}
	// The answer must not depend on the order in which routes arrived, and
	// like demands should be neighbours.
	slices.SortFunc(s.items, func(a, b *item) int {
		return cmp.Or(slices.Compare(a.Hops, b.Hops), slices.Compare(a.Shares, b.Shares), cmp.Compare(a.Traffic, b.Traffic))
	})
	s.rank()
	return s
}

func (s *solver) grade(it *item, shape Shape) Grade {
	s.scale.Load(it.Request)
	return s.scale.Grade(shape)
}

func (s *solver) met(it *item, shape Shape) bool {
	return s.grade(it, shape).Meets(it.best, it.Tolerance(s.Tolerance))
}

// distinct lists the groups of a plan.
func distinct(p plan) []Shape {
	var out []Shape
	seen := map[string]bool{"": true}
	for _, shape := range p {
		if key := shape.Key(); !seen[key] {
			seen[key] = true
			out = append(out, shape)
		}
	}
	return out
}

func (s *solver) need(p plan) (r Room) {
	for _, shape := range distinct(p) {
		r = r.Plus(s.Rules.Cost(shape.Weights))
	}
	return r
}

// neediest orders the items that p does not meet by their traffic times the
// error that their own group would save.
func (s *solver) neediest(items []*item, p plan) []*item {
	gain := make([]float64, len(p))
	var out []*item
	for _, it := range items {
		if g := s.grade(it, p[it.index]); !g.Meets(it.best, it.Tolerance(s.Tolerance)) {
			gain[it.index] = it.Traffic * (g.Over - it.best.Over)
			out = append(out, it)
		}
	}
	slices.SortStableFunc(out, func(a, b *item) int { return cmp.Compare(gain[b.index], gain[a.index]) })
	return out
}

// useFreeRoom gives unused room away, and takes nothing from anyone.
func (s *solver) useFreeRoom(p plan) plan {
	used := s.need(p)
	for _, it := range s.neediest(s.items, p) {
		if more := used.Plus(s.Rules.Cost(it.ideal.Weights)); it.ideal.Lone() {
			p[it.index] = it.ideal
		} else if s.Settled.Holds(more) {
			p[it.index], used = it.ideal, more
		}
	}
	return p
}

// tiered plans for each rank in the room that the earlier left. Heavy demands
// have no rank of their own where that would cost another its minimum.
func (s *solver) tiered(warm bool) plan {
	p := s.inTiers(warm, light)
	if s.score(p)[shortFault] > 0 && slices.ContainsFunc(s.items, func(it *item) bool { return it.rank == heavy }) {
		return choose([]plan{p, s.inTiers(warm, heavy)}, s.score)
	}
	return p
}

// inTiers takes the ranks from last on as one.
func (s *solver) inTiers(warm bool, last rank) plan {
	var tiers [light + 1][]*item
	for _, it := range s.items {
		tier := min(it.rank, last)
		tiers[tier] = append(tiers[tier], it)
	}
	p := make(plan, len(s.items))
	for _, items := range tiers {
		if len(items) > 0 {
			p = s.pack(p, items, s.Settled.Less(s.need(p)), warm)
		}
	}
	return p
}
