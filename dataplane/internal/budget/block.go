package budget

import "github.com/headgate/headgate/dataplane/internal/share"

// On Tofino a group has a block, which neither grows nor shrinks with it. So a
// group that outgrows its block is replaced, and one that has shrunk is replaced
// when the plan needs the slots that it wastes.

// maxSizeFor is the max_size of a new group, within the most that its selector takes.
func (c *Core) maxSizeFor(slots, most int) int {
	maxSize, _ := c.Profile.Platform.Block(slots)
	return min(maxSize, orUnlimited(most))
}

// costIn is what a group takes while it has these contents.
func (c *Core) costIn(g *group, s share.Shape) int {
	if g.maxSize > 0 {
		return c.rules.Reserved(g.maxSize)
	}
	if g.buckets != nil {
		return len(g.buckets)
	}
	plain := c.rules
	plain.Resilient = false
	return plain.Cost(s.Weights)
}

func (g *group) holds(s share.Shape) bool {
	return g.maxSize == 0 || g.buckets != nil || sizeOf(s) <= g.maxSize
}

// mayBecome says that edits can turn the group into the shape. One that has
// those contents already is passed over for its block, which no edit changes.
func (g *group) mayBecome(s *shape) bool { return !g.outmoded && g.holds(s.Shape) && g.key != s.key }

// wastes says that the group holds the shape in a larger block than it needs.
func (g *group) wastes(s *shape) bool { return g.maxSize > 0 && g.cost > s.cost }

// linkWasteful lets planned shapes keep their wasteful groups, as far as the plan
// can spare the slots. The reserve goes only to one that there is no room to replace.
func (c *Core) linkWasteful(groups []*group) {
	slots := c.plannedRoom.Slots
	for _, g := range groups {
		s := c.shapes[g.key]
		with := slots + g.cost - s.cost
		if s.group == nil && (with <= c.settledRoom().Slots || with <= c.room().Slots && !c.hasRoomFor(s)) {
			slots = with
			c.link(g, s)
		} else {
			c.unlink(g)
		}
	}
}

// replacesWidest says that the shape may be built though use is over the budget.
// Older agents gave every group the selector's widest block. Those would have to
// be emptied, onto lone next hops, before the first new group fitted the budget;
// so until use has fallen to it, they count only against the chip.
func (c *Core) replacesWidest(s *shape) bool {
	slots := &c.gauges[slotGauge]
	if slots.free() >= 0 || slots.used+s.cost > min(slots.stated, slots.learned) {
		return false
	}
	return slots.used-c.widest+s.cost <= slots.limit()
}

// needlesslyWidest says that the group has the selector's widest block, and a smaller would do.
func (c *Core) needlesslyWidest(g *group) bool {
	return g.maxSize > 0 && g.maxSize == c.stated.GroupSize && g.cost > c.rules.Cost(g.Weights)
}

// setMaxSize is that of a new slice set. It is at least an even part of the selector,
// since a set that outgrows its block gives its routes back to BGP while it is made anew.
func (c *Core) setMaxSize(s *sliceSet) int {
	even := c.gauges[sliceSlotGauge].stated / c.gauges[sliceSetGauge].stated
	return c.maxSizeFor(max(even, weightOf(s.wanted)), c.stated.SliceSetSize)
}

func weightOf(members []Member) (sum int) {
	for _, m := range members {
		sum += int(m.Weight)
	}
	return sum
}

// reserve gives a slice set its block, or with 0 takes it back.
func (c *Core) reserve(s *sliceSet, maxSize int) {
	c.gauges[sliceSlotGauge].add(c.rules.Reserved(maxSize) - c.rules.Reserved(s.maxSize))
	s.maxSize = maxSize
}

// remakeWastefulSet spoils one set whose block is larger than it needs, unless one is on its way out.
func (c *Core) remakeWastefulSet() {
	var wasteful *sliceSet
	for _, s := range c.sets {
		if s.spoiled {
			return
		}
		if s.present && s.busy != c.round && s.maxSize > c.setMaxSize(s) && (wasteful == nil || s.id < wasteful.id) {
			wasteful = s
		}
	}
	if wasteful != nil {
		c.spoilSet(wasteful)
	}
}

func (c *Core) spoilSet(s *sliceSet) {
	s.spoiled, s.open, c.resteer, c.stale = true, false, true, true
}
