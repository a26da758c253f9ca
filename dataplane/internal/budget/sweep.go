package budget

import (
	"slices"
	"time"
)

// An unused object is deleted a little later, since a packet that was looked
// up just before it fell out of use may still be on its way to it. Both delays
// are in terms of the budget's Quiet; the shorter is for when the room is needed.
const (
	gracesPerQuiet        = 10
	hurriedGracesPerQuiet = 500
	// leastGrace is the hurried one of the default budget: a shorter Quiet makes no packet faster.
	leastGrace = 2 * time.Millisecond
)

// sweep deletes what nothing uses or plans to use.
func (c *Core) sweep() {
	c.lingering = false
	moving := c.moving()
	deleted := 0
	for _, cl := range c.dirty {
		unused := len(cl.routes)+cl.joining == 0 && cl.busy != c.round
		switch {
		case unused && (cl.id == 0 || !cl.present):
			c.forgetClass(cl)
			c.stale = true
		case unused && moving && cl.demand != nil && cl.demand.routes > 0 && c.arrived(cl.target, cl.demand):
			// Its routes may still be in the queue.
		case deleted < c.leisure() && c.expired(&cl.progress, unused):
			deleted++
			c.emit(Op{Verb: Delete, Object: Class, ID: cl.id, class: cl})
		case c.atRest(cl):
			cl.dirty, cl.idle = false, false
		}
	}
	c.dirty = slices.DeleteFunc(c.dirty, func(cl *class) bool { return !cl.dirty })
	c.sweepSets()
	for _, g := range c.groups {
		if c.expired(&g.progress, len(g.classes)+g.joining == 0 && g.shape == nil && g.busy != c.round) {
			c.emit(Op{Verb: Delete, Object: Group, ID: g.id, group: g})
		}
	}
	for _, h := range c.hops.byNumber {
		if h == nil {
			continue
		}
		unused := h.uses+h.demands == 0 && h.busy != c.round
		if unused && !h.present {
			c.hops.forget(h)
		} else if c.expired(&h.progress, unused) {
			c.emit(Op{Verb: Delete, Object: NextHop, ID: h.id, hop: h})
		}
	}
}

// expired says that an object is to be deleted in this round.
func (c *Core) expired(p *progress, unused bool) bool {
	if !p.idle {
		p.idleSince = c.now
	}
	if p.idle = unused; !unused {
		return false
	}
	grace := c.Budget.Quiet / gracesPerQuiet
	if c.starved {
		grace = c.Budget.Quiet / hurriedGracesPerQuiet
	}
	if c.resting(p) || !c.reached(p.idleSince+max(grace, leastGrace)) {
		c.lingering = true
		return false
	}
	p.busy = c.round
	return true
}
