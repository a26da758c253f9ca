package share

import (
	"cmp"
	"math"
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
	Protected bool
	Current   Shape
}

// Room is an amount of group table.
type Room struct{ Groups, Slots int }

// Holds says that r has room for need.
func (r Room) Holds(need Room) bool { return need.Groups <= r.Groups && need.Slots <= r.Slots }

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
	// Abandoned, if set, is polled. Once it is true the answer may be poor.
	Abandoned func() bool
}

// item is a demand while it is being planned for.
type item struct {
	Demand
	index   int // in Problem.Demands and in a plan
	ideal   Shape
	best    Grade // of the ideal
	first   bool  // it is served before all others
	current string
}

// A plan is a shape for each demand.
type plan []Shape

type solver struct {
	Problem
	items []*item
	scale Scale
}

// Solve returns a shape for each demand. Protected demands come first, then
// the worst error, then the error weighed by traffic; and among plans that are
// within the hysteresis of the best, the one that changes least.
func Solve(p Problem) []Shape {
	s := newSolver(p)
	current := make(plan, len(s.items))
	for _, it := range s.items {
		current[it.index] = it.Current
	}
	// An answer is given only once it would itself be left alone, or else a
	// restart would rewrite groups.
	var fresh plan
	for range 4 {
		if all := s.meetAll(); all != nil {
			return all
		}
		if fresh == nil {
			fresh = s.useFreeRoom(s.tiered(false))
		}
		var plans []plan
		if p.Limit.Holds(s.need(current)) {
			plans = append(plans, s.useFreeRoom(slices.Clone(current)))
		}
		chosen := s.choose(append(plans, s.useFreeRoom(s.tiered(true)), fresh))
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
	var total float64
	for _, d := range p.Demands {
		total += d.Traffic
	}
	for i, d := range p.Demands {
		it := &item{Demand: d, index: i, ideal: d.Reduce(p.Rules, p.Limit.Slots), current: d.Current.Key()}
		it.best = s.grade(it, it.ideal)
		// Most of the traffic is never given up for the sake of the rest.
		it.first = d.Protected || d.Traffic > total/2*(1+1e-9)
		s.items = append(s.items, it)
	}
	// The answer must not depend on the order in which routes arrived, and
	// like demands should be neighbours.
	slices.SortFunc(s.items, func(a, b *item) int {
		return cmp.Or(slices.Compare(a.Hops, b.Hops), slices.Compare(a.Shares, b.Shares), cmp.Compare(a.Traffic, b.Traffic))
	})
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

// tiered plans for the protected items, then for the one that carries most of
// the traffic, then for the rest, each in the room that the earlier left.
func (s *solver) tiered(warm bool) plan {
	var tiers [3][]*item
	for _, it := range s.items {
		tier := 2
		if it.Protected {
			tier = 0
		} else if it.first {
			tier = 1
		}
		tiers[tier] = append(tiers[tier], it)
	}
	p := make(plan, len(s.items))
	for _, items := range tiers {
		if len(items) > 0 {
			used := s.need(p)
			p = s.pack(p, items, Room{s.Settled.Groups - used.Groups, s.Settled.Slots - used.Slots}, warm)
		}
	}
	return p
}

// A score is a plan's faults, gravest first. Demands that are met have none.
type score [5]float64

func (s *solver) score(p plan) score {
	var protected, heaviest, short, worst, mean float64
	for _, it := range s.items {
		g := s.grade(it, p[it.index])
		if g.Meets(it.best, it.Tolerance(s.Tolerance)) {
			continue
		}
		fault := max(g.Over-1, 1e-6)
		if it.Protected {
			protected = max(protected, fault)
		} else if it.first {
			heaviest = fault
		}
		if g.Short > it.best.Short {
			short += it.Traffic
		}
		worst, mean = max(worst, fault), mean+it.Traffic*fault
	}
	return score{protected, heaviest, short, worst, mean}
}

// choose returns the earliest plan that is near the best in every fault.
func (s *solver) choose(plans []plan) plan {
	type scored struct {
		plan
		score
	}
	var left []scored
	for _, p := range plans {
		left = append(left, scored{p, s.score(p)})
	}
	for fault := range len(score{}) {
		best := math.Inf(1)
		for _, c := range left {
			best = min(best, c.score[fault])
		}
		left = slices.DeleteFunc(left, func(c scored) bool { return c.score[fault] > best*(1+Hysteresis) })
	}
	return left[0].plan
}
