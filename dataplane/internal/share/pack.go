package share

import (
	"slices"
	"strings"

	"github.com/headgate/headgate/dataplane/internal/weights"
)

// pack extends base, which serves the earlier tiers, to the items.
func (s *solver) pack(base plan, items []*item, room Room, warm bool) plan {
	if warm {
		items = slices.Clone(items)
		slices.SortStableFunc(items, func(a, b *item) int { return strings.Compare(b.current, a.current) })
	}
	v := covering{solver: s, items: items, warm: warm}
	var plans []plan
	if slices.ContainsFunc(items, func(it *item) bool { return it.Least > 1 }) {
		v.strict = true
		plans = v.plans(base, room)
		v.strict = false
	}
	return choose(append(plans, v.plans(base, room)...), s.score)
}

// plans lists the plans worth comparing, the one with the least faults first.
// Where slots are scarce, fewer groups with finer weights may do better.
func (v covering) plans(base plan, room Room) []plan {
	var best plan
	var least score
	var others []plan
	groups := max(0, min(room.Groups, room.Slots/2, len(v.items)))
	for misses := 0; misses < 2; groups = groups * 3 / 4 {
		clusters, mass, ok := v.tightest(groups)
		if !ok {
			break
		}
		p, tight := v.fit(base, v.split(clusters, groups), room.Slots)
		if p != nil {
			if sc := v.score(p); best == nil || slices.Compare(sc[:], least[:]) < 0 {
				best, least, misses = p, sc, 0
				others = v.relaxed(base, mass, groups, room.Slots)
			} else {
				misses++
			}
		}
		if !tight || groups == 0 || best != nil && v.Abandoned() {
			break
		}
	}
	if best == nil {
		return nil
	}
	return append([]plan{best}, others...)
}

// relaxed gives up a little of the worst error to free groups for heavy traffic.
func (v covering) relaxed(base plan, mass float64, groups, slots int) []plan {
	if mass == 0 || mass == 1 {
		return nil
	}
	clusters, ok := v.within(1/(1+(1/mass-1)*(1+Hysteresis/2)), groups)
	if !ok {
		return nil
	}
	if p, _ := v.fit(base, v.split(clusters, groups), slots); p != nil {
		return []plan{p}
	}
	return nil
}

// fit gives the clusters whole weights. tight says that the slots ran short.
func (v covering) fit(base plan, clusters []*cluster, slots int) (_ plan, tight bool) {
	groups := make([]weights.Group, len(clusters))
	for i, c := range clusters {
		g := weights.Group{Shares: c.floor, Least: c.least, Salt: c.items[0].Salt}
		for _, it := range c.items {
			g.Traffic += it.Traffic
			g.Lone = max(g.Lone, it.Lone)
		}
		if v.warm {
			g.Current = project(c.items[0].Current, c.hops)
		}
		groups[i] = g
	}
	rules := v.Rules
	fitted, ok := weights.Fit(groups, rules, slots)
	if !ok && v.strict {
		return nil, true
	} else if !ok {
		for i := range groups {
			groups[i].Least = 0
		}
		fitted, _ = weights.Fit(groups, rules, slots)
	}
	p := slices.Clone(base)
	for i, c := range clusters {
		shape := NewShape(c.hops, fitted[i])
		slots -= rules.Cost(shape.Weights)
		for _, it := range c.items {
			p[it.index] = shape
		}
	}
	v.reassign(p)
	return p, slots < rules.GroupSize
}

// project spells a shape's weights in the order of hops, or is nil if it cannot.
func project(s Shape, hops []Hop) []uint32 {
	if s.Lone() {
		return nil
	}
	out := make([]uint32, len(hops))
	for i, h := range s.Hops {
		at, found := slices.BinarySearch(hops, h)
		if !found {
			return nil
		}
		out[at] = s.Weights[i]
	}
	return out
}

// reassign moves each item that is not met to the best group of the plan.
func (v covering) reassign(p plan) {
	shapes := distinct(p)
	slices.SortFunc(shapes, func(a, b Shape) int { return slices.Compare(a.Hops, b.Hops) })
	width := reach(len(v.items))
	stays := map[string]Shape{}
	for _, shape := range shapes {
		stays[shape.Key()] = shape
	}
	for _, it := range v.items {
		best := v.grade(it, p[it.index])
		// Staying where it is costs an item no write.
		if shape, ok := stays[it.current]; ok && !best.Beats(v.scale.Grade(shape)) {
			p[it.index], best = shape, v.scale.Grade(shape)
		}
		if best.Meets(it.best, it.Tolerance(v.Tolerance)) {
			continue
		}
		at, _ := slices.BinarySearchFunc(shapes, it.Hops, func(s Shape, hops []Hop) int { return slices.Compare(s.Hops, hops) })
		near := shapes[max(0, at-width):min(len(shapes), at+width)]
		if lone := v.scale.Grade(Shape{}); lone.Beats(best) {
			p[it.index], best = Shape{}, lone
		}
		for _, shape := range near {
			if g := v.scale.Grade(shape); g.Beats(best) {
				p[it.index], best = shape, g
			}
		}
	}
}
