package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// destination is where the plan puts a route of the demand.
func (c *Core) destination(d *demand, k key) (target, readiness) {
	switch s := d.shape; {
	case d.action == fib.Drop:
		return target{kind: ViaDrop}, ready
	case d.action == fib.Local:
		return target{kind: ViaLocal}, ready
	case d.action == fib.Sliced:
		return target{kind: ViaSlices, set: c.setAt(d.set)}, ready
	case s == nil:
		h := c.loneHop(d, k)
		return toHop(h), c.ensureHop(h)
	case s.group != nil:
		return toGroup(s.group), ready
	case s.coming:
		return target{}, coming
	}
	return target{}, blocked
}

// arrived says that a target is as good as the destination for any route of the demand.
func (c *Core) arrived(t target, d *demand) bool {
	if d.shape != nil {
		return t.group != nil && t.group == d.shape.group
	}
	if t.hop == nil {
		return t.group == nil && c.safe(t, d)
	}
	if d.pin != nil {
		return t.hop == d.pin && t.hop.present
	}
	at := slices.Index(d.Hops, t.hop.number)
	return t.hop.present && at >= 0 && d.spreads(at)
}

// standIn is the best that the switch can do right now for the route with this key, and
// any that go with it and make up the traffic. Many at once are spread by the links.
func (c *Core) standIn(d *demand, k key, traffic float64) (target, readiness) {
	load := c.crowd()
	c.scale.Load(c.request(d))
	var best *group
	grade := c.scale.Grade(share.Shape{})
	lone := grade
	for _, g := range c.groups {
		if g.busy == c.round || g.spoiled || g.evicted || len(g.Hops) < 2 {
			continue
		}
		got := c.scale.Grade(g.Shape)
		if !got.Beats(lone) {
			continue
		}
		if load != nil {
			got.Over *= c.heat(load, g.Shape, traffic)
		}
		if best == nil || got.Beats(grade) {
			best, grade = g, got
		}
	}
	if best != nil {
		if load != nil {
			c.load(load, best.Shape, traffic)
		}
		return toGroup(best), ready
	}
	h := c.loneHop(d, k)
	if h.present {
		return toHop(h), ready
	}
	for _, n := range d.Hops {
		if other := c.hops.byNumber[n]; other.present {
			return toHop(other), ready
		}
	}
	return toHop(h), c.ensureHop(h)
}

// retargetClasses points classes at their destinations, and those that cannot
// stay where they are at a stand-in.
func (c *Core) retargetClasses() {
	start := len(c.batch)
	var later []*class
	for i := range c.dirty {
		if len(c.batch)-start >= c.Batch {
			c.cursor += i
			c.noteOverflow()
			return
		}
		cl := c.dirty[(c.cursor+i)%len(c.dirty)]
		switch {
		case cl.leaving == len(cl.routes) || cl.present && c.arrived(cl.target, cl.demand):
			cl.waits = 0
		case cl.present && c.tenable(cl.target, cl.demand):
			later = append(later, cl)
		default:
			c.retarget(cl, true)
		}
	}
	for _, cl := range later {
		if len(c.batch)-start < c.leisure() {
			c.retarget(cl, false)
		}
	}
}

func (c *Core) retarget(cl *class, urgent bool) {
	d := cl.demand
	if cl.leaving > 0 {
		// Routes that leave as fast as they are moved would hold it up for ever.
		if cl.waits++; cl.leaving < cl.lastLeaving {
			cl.waits = 0
		}
		if cl.lastLeaving = cl.leaving; cl.waits > patience && (urgent || d.shape == nil || d.shape.group != nil) {
			c.disband(cl)
		}
		return
	}
	if c.resting(&cl.progress) {
		return
	}
	to, state := c.destination(d, cl.routes[0].key)
	if state != ready {
		if !urgent {
			return
		}
		if cl.waits++; state == coming && cl.waits <= patience && !c.hurried(d) {
			return
		}
		if to, state = c.standIn(d, cl.routes[0].key, c.classTraffic(cl)); state != ready {
			return
		}
	}
	cl.waits, d.spread = 0, false
	if cl.id == 0 {
		c.disband(cl)
		return
	}
	op := Op{Verb: Modify, Object: Class, ID: cl.id, Via: to.via(), class: cl, to: to}
	if !cl.present {
		if op.Verb = Insert; !c.gauges[classGauge].takeOne() {
			c.disband(cl)
			return
		}
	}
	cl.busy = c.round
	to.reserve(1)
	c.emit(op)
}

// disband has the routes of a class move one by one.
func (c *Core) disband(cl *class) {
	cl.bind(nil)
	cl.voted = true
	c.markDirty(cl)
	for _, r := range cl.routes {
		c.enqueue(r)
	}
}

func (c *Core) classDone(op *Op) {
	cl := op.class
	op.to.reserve(-1)
	switch {
	case op.Outcome != Done:
		if c.rest(&cl.progress); op.Verb == Insert {
			c.gauges[classGauge].add(-1)
			c.rest(&c.classing)
		}
	case op.Verb == Delete:
		c.gauges[classGauge].add(-1)
		cl.present = false
	default:
		cl.present = true
		c.setsStale = c.setsStale || len(cl.target.contents().Hops) == 0
		cl.aim(op.to)
	}
}
