package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// buildGroups brings planned shapes into the switch. In order of preference:
// one safe edit of the group that a shape replaces; a new group, before the old
// one goes; shrinking in place and then growing; and emptying a group by way
// of stand-ins.
func (c *Core) buildGroups() {
	c.linkShapes()
	for _, g := range c.groups {
		if !c.editable(g) || len(g.classes) == 0 {
			continue
		}
		heir, all := c.heir(g)
		if !all || !c.editToward(g, heir, c.urgent(g) && (c.storming || !c.hasRoomFor(heir))) {
			c.dropDownHops(g)
		}
		if heir != nil && g.busy == c.round {
			heir.coming = true
		}
	}
	c.starved = false
	for _, s := range c.buildOrder() {
		switch {
		case s.coming || c.resting(&c.building):
		case !c.hasRoomFor(s):
			c.starved = true
		default:
			state := c.ensureHops(s.Shape)
			if s.coming = state != blocked; state == ready {
				c.createGroup(s)
			}
		}
	}
	// While the plan is too large, the room to be made is not yet known.
	if c.starved && c.room().Holds(c.plannedRoom) {
		c.makeRoom()
	}
	c.starved = c.starved || c.spareIsShort()
}

// linkShapes pairs each planned shape with a group that holds it.
func (c *Core) linkShapes() {
	for _, s := range c.planned {
		s.group, s.coming = nil, false
	}
	var wasteful []*group
	c.widest = 0
	for _, g := range c.groups {
		g.outmoded = len(g.buckets) != c.buckets()
		if c.needlesslyWidest(g) {
			c.widest += g.cost
		}
		switch s := c.shapeOf(g); {
		case s == nil || s.group != nil || g.spoiled || g.outmoded:
			c.unlink(g)
		case g.wastes(s):
			wasteful = append(wasteful, g)
		default:
			c.link(g, s)
		}
	}
	c.linkWasteful(wasteful)
}

// shapeOf is the planned shape that a group holds, if any. Mostly that is the last round's.
func (c *Core) shapeOf(g *group) *shape {
	if s := g.shape; s != nil && len(s.users) > 0 && s.key == g.key {
		return s
	}
	return c.shapes[g.key]
}

// link also lets the two share their key's memory, which makes comparing them quick.
func (c *Core) link(g *group, s *shape) { s.group, g.shape, g.key, g.evicted = g, s, s.key, false }

func (c *Core) unlink(g *group) {
	if g.shape != nil {
		g.shape = nil
		c.markDirty(g.classes...)
	}
}

// missing is the planned shape that a class waits for, if any.
func (cl *class) missing() *shape {
	if d := cl.demand; d != nil && d.shape != nil && d.shape.group == nil && len(cl.routes) > cl.leaving {
		return d.shape
	}
	return nil
}

// heir is the missing shape that the group's largest class waits for. all says
// that every route on the group does, so that the group can become it.
func (c *Core) heir(g *group) (heir *shape, all bool) {
	if s := c.narrowing(g); s != nil {
		return s, true
	}
	most := 0
	for _, cl := range g.classes {
		if s := cl.missing(); s != nil && !s.coming && len(cl.routes) > most {
			heir, most = s, len(cl.routes)
		}
	}
	for _, cl := range g.classes {
		if len(cl.routes) > 0 && (cl.missing() != heir || cl.leaving > 0) {
			return heir, false
		}
	}
	return heir, heir != nil
}

// urgent says that the group sends some class to a next hop that it has lost.
func (c *Core) urgent(g *group) bool {
	for _, cl := range g.classes {
		if cl.missing() != nil && !c.safe(cl.target, cl.demand) {
			return true
		}
	}
	return false
}

// editToward takes a step in place from g to s. It takes the first of two
// steps only if told that it may shrink.
func (c *Core) editToward(g *group, s *shape, mayShrink bool) bool {
	common := c.combine(g.Shape, s.Shape, smaller)
	grows := common.Equal(g.Shape)
	if common.Equal(s.Shape) && g.mayBecome(s) {
		return c.editGroup(g, s.Shape)
	}
	if (grows || c.Profile.Edits == fib.AnyEdit || g.buckets != nil) && g.mayBecome(s) && !c.resting(&c.building) {
		state := c.ensureHops(s.Shape)
		if state == coming {
			s.coming = true
			return true
		}
		if state == ready && c.editGroup(g, s.Shape) {
			return true
		}
	}
	if g.buckets != nil {
		return mayShrink && c.dropHops(g, func(n share.Hop) bool { return !slices.Contains(s.Hops, n) })
	}
	return mayShrink && !grows && len(common.Hops) > 0 && c.editGroup(g, common)
}

// dropDownHops needs no route's consent, since no route can use what it takes out.
func (c *Core) dropDownHops(g *group) {
	if len(c.hops.downHops)+len(c.hops.downPorts) == 0 {
		return
	}
	c.dropHops(g, func(n share.Hop) bool { return c.hops.byNumber[n].down })
}

// dropHops takes some next hops out of a group in use, unless that is all of them or none.
func (c *Core) dropHops(g *group, gone func(share.Hop) bool) bool {
	left := g.less(gone)
	if len(left.Hops) == 0 || len(left.Hops) == len(g.Hops) {
		return false
	}
	if g.buckets != nil {
		left = c.refilled(g, left)
	}
	return c.editGroup(g, left)
}

// makeRoom ends the deadlock in which every unplanned group holds routes that
// wait for the room that it takes. It disturbs as few routes as it can.
func (c *Core) makeRoom() {
	var victim *group
	fewest := 0
	for _, g := range c.groups {
		if g.busy == c.round {
			return
		}
		if g.shape != nil || g.spoiled {
			continue
		}
		stuck, routes := false, 0
		for _, cl := range g.classes {
			stuck = stuck || cl.missing() != nil && !cl.missing().coming
			routes += len(cl.routes)
		}
		if !stuck || g.evicted {
			return // it is emptying already
		}
		if victim == nil || routes < fewest {
			victim, fewest = g, routes
		}
	}
	if victim == nil {
		return
	}
	c.stale = true
	for _, g := range c.groups {
		if heir, all := c.heir(g); all && c.editable(g) && g.mayBecome(heir) && c.editToward(g, heir, true) {
			heir.coming = true
			return
		}
	}
	victim.evicted = true
}
