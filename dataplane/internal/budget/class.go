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
	set   *sliceSet
}

func toHop(h *hop) target     { return target{kind: ViaNextHop, hop: h} }
func toGroup(g *group) target { return target{kind: ViaGroup, group: g} }

func (t target) via() Via {
	switch {
	case t.hop != nil:
		return Via{Kind: t.kind, ID: t.hop.id}
	case t.group != nil:
		return Via{Kind: t.kind, ID: t.group.id}
	case t.set != nil:
		return Via{Kind: t.kind, ID: t.set.id}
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
// record: its routes point straight at the target.
type class struct {
	listed
	progress
	id      ID
	present bool
	target  target
	out     outLabel // its routes' own, which no write to the class can change
	routes  roster[*route]
	joining int // routes on their way to it
	// unconfirmed counts the routes whose owner waits to hear that they have moved.
	unconfirmed int

	// demand is the one that it serves, if any, and leaving counts the routes
	// with another goal. The class is pointed elsewhere only when there are none.
	demand  *demand
	leaving int
	voted   bool
	dirty   bool
	found   bool // it was read from the switch, and has served no owner since

	waits       uint8
	lastLeaving int
	rate        float64 // bytes a second
	plannedPart float64 // its part of the traffic when the last plan was made
}

func (cl *class) strays(goal *demand) int {
	if goal == nil || goal != cl.demand {
		return 1
	}
	return 0
}

// via is the action of the route with this key.
func (cl *class) via(k key) Via {
	v := Via{Kind: ViaClass, ID: cl.id}
	if cl.id == 0 {
		v = cl.target.via()
	}
	v.Out = cl.out.of(k)
	return v
}

func (c *Core) newClass(id ID, d *demand, t target) *class {
	cl := &class{id: id, present: id == 0}
	if c.classes.add(cl, inCore); d != nil {
		cl.out = d.out
	}
	cl.bind(d)
	cl.aim(t)
	c.markDirty(cl)
	return cl
}

func (c *Core) markDirty(classes ...*class) {
	for _, cl := range classes {
		if !cl.dirty {
			cl.dirty, c.dirty = true, append(c.dirty, cl)
		}
	}
}

// atRest says that a class needs nothing until it is marked dirty.
func (c *Core) atRest(cl *class) bool {
	return len(cl.routes) > 0 && cl.leaving == 0 && cl.present && cl.busy != c.round && c.arrived(cl.target, cl.demand)
}

func (c *Core) forgetClass(cl *class) {
	cl.bind(nil)
	cl.aim(target{})
	c.classes.remove(cl, inCore)
	c.classIDs.free(cl.id)
	cl.dirty = false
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
	} else if old.set != nil {
		old.set.uses--
	}
	if cl.target = t; t.hop != nil {
		t.hop.uses++
	} else if t.group != nil {
		t.group.classes.add(cl, inGroup)
	} else if t.set != nil {
		t.set.uses++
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
	case d.action == fib.Sliced:
		return t.set != nil && t.set.id == d.set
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
	for _, cl := range c.dirty {
		if cl.voted || len(cl.routes) == 0 || cl.leaving < len(cl.routes) {
			continue
		}
		cl.voted = true
		old, d := cl.demand, commonestGoal(cl.routes)
		if d == nil || d.out != cl.out || cl.id != 0 && d.action != fib.Forward || !cl.found && len(cl.routes) <= smallClass && len(d.classes) > 0 {
			cl.bind(nil)
			continue
		}
		if !d.placed && (cl.found || old != nil && len(d.Hops) < len(old.Hops) && !c.hurried(d)) {
			c.inherit(d, cl)
		}
		cl.bind(d)
		d.spread = false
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
