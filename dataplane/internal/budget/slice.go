package budget

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/dataplane/fib"
)

// A sliceSet is wanted, installed, or both. Its members name labels, in order.
type sliceSet struct {
	progress
	id     ID
	wanted []Member
	// members is the most that the switch may hold.
	members, after   []Member
	present, spoiled bool
	open             bool // routes are steered to it
	uses             int  // classes that point at it
	maxSize          int  // as a group's
}

// slicing keeps a chain unbroken: a route points only at a set that is in the
// switch, and a set holds only labels whose Start entries are.
type slicing struct {
	sets     map[ID]*sliceSet
	steering *bart.Table[ID]
	steered  map[netip.Prefix]ID
	// pinned counts the sets in the switch that may hold each label.
	pinned map[fib.Label]int
	// setsStale says that some set may need a write, and resteer that some route may need steering.
	setsStale, resteer bool
}

// SetSlices replaces the wanted slice sets.
func (c *Core) SetSlices(now Time, sets []fib.SliceSet) error {
	steered, wanted := map[netip.Prefix]ID{}, map[ID][]Member{}
	for _, s := range sets {
		if err := cmp.Or(s.Validate(), c.Profile.CheckLabels()); err != nil {
			return err
		}
		id := ID(s.ID)
		if _, twice := wanted[id]; twice {
			return fmt.Errorf("slice set %d is given twice", id)
		}
		members := make([]Member, len(s.Labels))
		for i, l := range s.Labels {
			members[i] = Member{ID(l.Label), l.Weight}
		}
		slices.SortFunc(members, byNextHop)
		wanted[id] = members
		for _, p := range s.Prefixes {
			if other := steered[p]; other != 0 && other != id {
				return fmt.Errorf("%s is in slice sets %d and %d", p, other, id)
			}
			steered[p] = id
		}
	}
	for _, s := range c.sets {
		s.wanted = nil
	}
	for id, members := range wanted {
		c.setAt(id).wanted = members
	}
	if !maps.Equal(steered, c.steered) {
		c.steered, c.steering, c.resteer = steered, &bart.Table[ID]{}, true
		for p, id := range steered {
			c.steering.Insert(p, id)
		}
	}
	c.now, c.setsStale, c.stale = now, true, true
	return nil
}

func byNextHop(a, b Member) int { return cmp.Compare(a.NextHop, b.NextHop) }

func (c *Core) setAt(id ID) *sliceSet {
	if c.sets[id] == nil {
		c.sets[id] = &sliceSet{id: id}
	}
	return c.sets[id]
}

// steer is what a route wants once the slice sets have had their say.
func (c *Core) steer(r *route) *demand {
	d := r.asked
	if len(c.steered) == 0 || d == nil || d.action != fib.Forward || r.held || r.key.use != 0 || r.key.table != 0 {
		return d
	}
	if id, ok := c.steering.LookupPrefix(r.key.public().Prefix); ok && c.sets[id] != nil && c.sets[id].open {
		return c.demandFor(terms{action: fib.Sliced, set: id}, nil)
	}
	return d
}

// noteLabel is called when a route's request or its place in the switch has changed.
func (c *Core) noteLabel(r *route) {
	if r.key.use == fib.Start {
		c.setsStale, c.stale = true, true
	}
}

// usable says that a label's Start entry forwards, and is to go on doing so.
func (c *Core) usable(label ID) bool {
	r := c.route(keyOf(fib.Key{Use: fib.Start, Label: fib.Label(label)}))
	return r != nil && r.class != nil && len(r.class.target.contents().Hops) > 0 &&
		r.asked != nil && r.asked.action == fib.Forward &&
		slices.ContainsFunc(r.asked.Hops, c.hopUp)
}

// updateSlices moves each set a step toward its usable labels, and steers the
// routes onto the sets that have any and off those that have none.
func (c *Core) updateSlices() {
	if !c.setsStale {
		return
	}
	c.setsStale = false
	for _, id := range slices.Sorted(maps.Keys(c.sets)) {
		s := c.sets[id]
		goal := slices.DeleteFunc(slices.Clone(s.wanted), func(m Member) bool { return !c.usable(m.NextHop) })
		if open := s.present && !s.spoiled && len(goal) > 0; open != s.open {
			s.open, c.resteer = open, true
		}
		if len(goal) == 0 || s.spoiled || s.present && slices.Equal(goal, s.members) {
			continue
		}
		switch {
		case c.resting(&s.progress):
			c.setsStale = true
		case s.present:
			c.editSet(s, c.stepToward(s.members, goal))
		default:
			c.createSet(s, goal)
		}
	}
	if c.resteer {
		c.resteer = false
		c.reviewAll()
	}
}

func (c *Core) createSet(s *sliceSet, members []Member) {
	maxSize := c.setMaxSize(s)
	switch {
	case !c.gauges[sliceSlotGauge].has(c.rules.Reserved(maxSize)):
		c.remakeWastefulSet()
	case c.gauges[sliceSetGauge].takeOne():
		c.reserve(s, maxSize)
		c.writeSet(s, Insert, members)
		return
	}
	c.setsStale = true
}

func (c *Core) editSet(s *sliceSet, to []Member) {
	if s.maxSize > 0 && weightOf(to) > s.maxSize {
		c.spoilSet(s)
	} else {
		c.writeSet(s, Modify, to)
	}
}

// stepToward takes labels out first, as that is the urgent half, and never
// adds and removes in one edit where the target could pass through an empty set.
func (c *Core) stepToward(have, goal []Member) []Member {
	if c.Profile.Form == fib.OneShot || c.Profile.Edits == fib.AnyEdit {
		return goal
	}
	switch common := mergeMembers(have, goal, smaller); {
	case len(common) == 0:
		return mergeMembers(have, goal, larger)
	case !slices.Equal(common, have):
		return common
	}
	return goal
}

func mergeMembers(a, b []Member, pick func(x, y uint32) uint32) (out []Member) {
	weights := map[ID][2]uint32{}
	for side, members := range [][]Member{a, b} {
		for _, m := range members {
			w := weights[m.NextHop]
			w[side] = m.Weight
			weights[m.NextHop] = w
		}
	}
	for _, id := range slices.Sorted(maps.Keys(weights)) {
		if w := pick(weights[id][0], weights[id][1]); w > 0 {
			out = append(out, Member{id, w})
		}
	}
	return out
}

func (c *Core) writeSet(s *sliceSet, verb Verb, to []Member) {
	op := Op{Verb: verb, Object: SliceSet, ID: s.id, Members: to, MaxSize: s.maxSize, set: s}
	both := mergeMembers(s.members, to, larger)
	if verb == Modify && slices.Equal(both, to) {
		op.Undo = s.members
	}
	s.busy, s.after = c.round, to
	c.fillSet(s, both)
	c.emit(op)
}

func (c *Core) fillSet(s *sliceSet, members []Member) {
	for _, m := range members {
		c.pinned[fib.Label(m.NextHop)]++
	}
	for _, m := range s.members {
		label := fib.Label(m.NextHop)
		if c.pinned[label]--; c.pinned[label] == 0 {
			delete(c.pinned, label)
			if r := c.route(keyOf(fib.Key{Use: fib.Start, Label: label})); r != nil && r.goal == nil {
				c.enqueue(r)
			}
		}
	}
	s.members = members
}

func (c *Core) setDone(op *Op) {
	s := op.set
	if c.setsStale = true; op.Outcome != Done {
		c.rest(&s.progress)
	}
	switch done := op.Outcome == Done; {
	case done && op.Verb != Delete:
		s.present = true
		c.fillSet(s, s.after)
	case done || op.Verb == Insert && !op.Spoiled:
		s.present, s.spoiled = false, false
		c.fillSet(s, nil)
		c.reserve(s, 0)
		c.gauges[sliceSetGauge].add(-1)
	case op.Spoiled || op.Verb == Delete:
		s.present, s.spoiled = true, true
	default:
		c.fillSet(s, op.Undo)
	}
}

// sweepSets deletes the sets that routes have left.
func (c *Core) sweepSets() {
	for _, id := range slices.Sorted(maps.Keys(c.sets)) {
		s := c.sets[id]
		unused := !s.open && s.uses == 0 && s.busy != c.round
		if c.expired(&s.progress, unused && s.present) {
			c.emit(Op{Verb: Delete, Object: SliceSet, ID: id, set: s})
		} else if unused && !s.present && s.wanted == nil {
			delete(c.sets, id)
		}
	}
}

// SliceSets lists the sets in the switch, by id.
func (c *Core) SliceSets() (out []fib.SliceSetStatus) {
	for _, id := range slices.Sorted(maps.Keys(c.sets)) {
		if s := c.sets[id]; s.present {
			status := fib.SliceSetStatus{ID: fib.SliceSetID(id)}
			for _, m := range s.members {
				status.Labels = append(status.Labels, fib.SliceLabel{Label: fib.Label(m.NextHop), Weight: m.Weight})
			}
			out = append(out, status)
		}
	}
	return out
}
