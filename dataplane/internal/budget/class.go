package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

const (
	// A small class is cheaper to merge into its demand's class than to keep.
	smallClass = 4
	// patience is how many rounds anything waits for a better way to be written.
	patience = 4
)

// A target is where a class sends packets. The zero target is unknown.
type target struct {
	kind  ViaKind
	hop   *hop
	group *group
}

func toHop(h *hop) target     { return target{kind: ViaNextHop, hop: h} }
func toGroup(g *group) target { return target{kind: ViaGroup, group: g} }

func (t target) via() Via {
	switch {
	case t.hop != nil:
		return Via{t.kind, t.hop.id}
	case t.group != nil:
		return Via{t.kind, t.group.id}
	}
	return Via{Kind: t.kind}
}

func (t target) contents() share.Shape {
	switch {
	case t.hop != nil:
		return share.Shape{Hops: []share.Hop{t.hop.number}, Weights: []uint32{1}}
	case t.group != nil:
		return t.group.Shape
	}
	return share.Shape{}
}

// A class is routes that forward alike. One with no id exists only in the
// books: its routes point straight at the target.
type class struct {
	listed
	progress
	id      ID
	present bool
	target  target
	routes  roster[*route]
	joining int // routes on their way to it

	// demand is the one that it serves, if any, and leaving counts the routes
	// with another goal. The class is pointed elsewhere only when there are none.
	demand  *demand
	leaving int
	voted   bool
	found   bool // it was read from the switch, and has served no owner since

	waits       uint8
	lastLeaving int
	rate        float64 // bytes a second
}

func (cl *class) strays(goal *demand) int {
	if goal == nil || goal != cl.demand {
		return 1
	}
	return 0
}

func (cl *class) via() Via {
	if cl.id == 0 {
		return cl.target.via()
	}
	return Via{ViaClass, cl.id}
}

func (c *Core) newClass(id ID, d *demand, t target) *class {
	cl := &class{id: id, present: id == 0}
	c.classes.add(cl, inCore)
	cl.bind(d)
	cl.aim(t)
	return cl
}

func (c *Core) forgetClass(cl *class) {
	cl.bind(nil)
	cl.aim(target{})
	c.classes.remove(cl, inCore)
	c.classIDs.free(cl.id)
}

func (cl *class) bind(d *demand) {
	if cl.demand != nil {
		cl.demand.classes.remove(cl, inParent)
	}
	if cl.demand, cl.leaving = d, 0; d != nil {
		d.classes.add(cl, inParent)
	}
	for _, r := range cl.routes {
		cl.leaving += cl.strays(r.goal)
	}
}

func (cl *class) aim(t target) {
	if old := cl.target; old.hop != nil {
		old.hop.uses--
	} else if old.group != nil {
		old.group.classes.remove(cl, inGroup)
	}
	if cl.target = t; t.hop != nil {
		t.hop.uses++
	} else if t.group != nil {
		t.group.classes.add(cl, inGroup)
	}
}

// reserve keeps a target from being swept while a class is on its way to it.
func (t target) reserve(by int) {
	if t.hop != nil {
		t.hop.uses += by
	} else if t.group != nil {
		t.group.joining += by
	}
}

// safe says that the target does only what the demand allows.
func (c *Core) safe(t target, d *demand) bool {
	switch {
	case d.action == fib.Drop:
		return t.kind == ViaDrop
	case d.action == fib.Local:
		return t.kind == ViaLocal
	case t.hop != nil:
		return t.hop.present && slices.Contains(d.Hops, t.hop.number)
	}
	return t.group != nil && !t.group.spoiled && d.within(t.group.Hops)
}

// tenable says that a demand's routes may stay on the target for now.
func (c *Core) tenable(t target, d *demand) bool {
	return c.safe(t, d) && (t.group == nil || !t.group.evicted)
}

// rebindClasses lets a class whose routes have all changed their goal follow
// most of them, so that they move in one write.
func (c *Core) rebindClasses() {
	for _, cl := range c.classes {
		if cl.voted || len(cl.routes) == 0 || cl.leaving < len(cl.routes) {
			continue
		}
		cl.voted = true
		old, d := cl.demand, commonestGoal(cl.routes)
		if d == nil || cl.id != 0 && d.action != fib.Forward || !cl.found && len(cl.routes) <= smallClass && len(d.classes) > 0 {
			cl.bind(nil)
			continue
		}
		if !d.placed && (cl.found || old != nil && len(d.Hops) < len(old.Hops)) {
			c.inherit(d, cl)
		}
		cl.bind(d)
	}
}

// commonestGoal finds the majority, if there is one (Boyer and Moore).
func commonestGoal(routes []*route) (d *demand) {
	lead := 0
	for _, r := range routes {
		switch {
		case r.goal == nil:
		case lead == 0 || r.goal == d:
			d, lead = r.goal, lead+1
		default:
			lead--
		}
	}
	return d
}

// destination is where the plan puts a route of the demand.
func (c *Core) destination(d *demand, k key) (target, readiness) {
	switch s := d.shape; {
	case d.action == fib.Drop:
		return target{kind: ViaDrop}, ready
	case d.action == fib.Local:
		return target{kind: ViaLocal}, ready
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
	at := slices.Index(d.Hops, t.hop.number)
	return t.hop.present && at >= 0 && d.spreads(at)
}

// standIn is the best that the switch can do for a route right now.
func (c *Core) standIn(d *demand, k key) (target, readiness) {
	c.scale.Load(d.wish())
	var best *group
	grade := c.scale.Grade(share.Shape{})
	for _, g := range c.groups {
		if g.busy == c.round || g.spoiled || g.evicted || len(g.Hops) < 2 {
			continue
		}
		if got := c.scale.Grade(g.Shape); got.Beats(grade, c.rules.Keep) {
			best, grade = g, got
		}
	}
	if best != nil {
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
	for i := range c.classes {
		if len(c.batch)-start >= c.Batch {
			c.cursor += i
			return
		}
		cl := c.classes[(c.cursor+i)%len(c.classes)]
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
		if len(c.batch)-start < c.Batch {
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
		if cl.waits++; state == coming && cl.waits <= patience {
			return
		}
		if to, state = c.standIn(d, cl.routes[0].key); state != ready {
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
		if op.Verb = Insert; !c.gauges[classGauge].take(1) {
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
		c.forgetClass(cl)
	default:
		cl.present = true
		cl.aim(op.to)
	}
}
