package budget

import (
	"github.com/headgate/headgate/dataplane/internal/share"
)

// A shape is a group that the plan calls for.
type shape struct {
	listed
	share.Shape
	key     string
	cost    int
	demands int

	// These hold for one round.
	group  *group
	coming bool
}

// shapeFor interns a shape, which the caller must assign.
func (c *Core) shapeFor(s share.Shape) *shape {
	if s.Lone() {
		return nil
	}
	k := s.Key()
	if known := c.shapes[k]; known != nil {
		return known
	}
	sh := &shape{Shape: s, key: k, cost: c.rules.Cost(s.Weights)}
	c.shapes[k] = sh
	c.planned.add(sh, inCore)
	c.plannedRoom = c.plannedRoom.Plus(sh.cost)
	return sh
}

func (c *Core) assign(d *demand, s *shape) {
	old := d.shape
	d.shape, d.placed = s, true
	c.markDirty(d.classes...)
	if s != nil {
		s.demands++
	}
	if old == nil {
		return
	}
	if old.demands--; old.demands == 0 {
		delete(c.shapes, old.key)
		c.planned.remove(old, inCore)
		c.plannedRoom.Groups--
		c.plannedRoom.Slots -= old.cost
	}
}

func (d *demand) planned() share.Shape {
	if d.shape == nil {
		return share.Shape{}
	}
	return d.shape.Shape
}

// affords says that planning s would keep the plan within the room.
func (c *Core) affords(room share.Room, s share.Shape) bool {
	return s.Lone() || c.shapes[s.Key()] != nil || room.Holds(c.plannedRoom.Plus(c.rules.Cost(s.Weights)))
}

func (c *Core) placeDemands() {
	for _, d := range c.inheritors {
		if d.routes > 0 && d.placed {
			c.improve(d)
		}
	}
	for _, d := range c.unplaced {
		if d.routes > 0 && !d.placed {
			c.place(d)
		}
	}
	c.inheritors, c.unplaced = nil, nil
}

// place finds a new demand a shape without disturbing any other. If that
// leaves it short, the next plan sees to it.
func (c *Core) place(d *demand) {
	d.met, d.spread = true, false
	if len(d.Hops) < 2 {
		c.assign(d, nil)
		return
	}
	request, room, tolerance := c.request(d), c.settledRoom(), d.Tolerance(c.Budget.Tolerance)
	ideal := request.Reduce(c.rules, c.room().Slots)
	if ideal.Lone() || c.shapes[ideal.Key()] != nil {
		c.assign(d, c.shapeFor(ideal))
		return
	}
	c.scale.Load(request)
	best, grade := share.Shape{}, c.scale.Grade(share.Shape{})
	consider := func(s share.Shape) {
		if g := c.scale.Grade(s); g.Beats(grade) {
			best, grade = s, g
		}
	}
	if tolerance > 0 || !c.affords(room, ideal) {
		for _, s := range c.planned {
			consider(s.Shape)
		}
	}
	want := c.scale.Grade(ideal)
	if !grade.Meets(want, tolerance) && c.plannedRoom.Groups < room.Groups {
		if c.affords(room, ideal) {
			best, grade = ideal, want
		} else {
			consider(request.Reduce(c.rules, room.Slots-c.plannedRoom.Slots))
		}
	}
	d.met = grade.Meets(want, tolerance)
	c.assign(d, c.shapeFor(best))
}

// inherit lets a demand that is not yet placed keep what a class of its routes
// has, less the next hops that it does not want. That needs no new room and at
// most one write, so every class is served before any is improved.
func (c *Core) inherit(d *demand, cl *class) {
	var s share.Shape
	switch g := cl.target.group; {
	case g != nil && !g.spoiled:
		c.scale.Load(d.Request)
		s = g.without(func(h share.Hop) bool { return c.scale.Share(h) == 0 })
		if s.Lone() || !c.allowed(s) || !cl.found && (c.shapes[g.key] != nil || !c.affords(c.room(), s)) {
			return
		}
	case !cl.found || !c.safe(cl.target, d):
		return
	}
	d.met, d.spread = len(d.Hops) < 2, false
	if c.assign(d, c.shapeFor(s)); !cl.found {
		c.inheritors = append(c.inheritors, d)
	}
}

// improve gives an inheritor its ideal, if that is better and there is room.
func (c *Core) improve(d *demand) {
	request, had := c.request(d), d.planned()
	ideal := request.Reduce(c.rules, c.room().Slots)
	c.scale.Load(request)
	if d.met = c.scale.Grade(had).Meets(c.scale.Grade(ideal), request.Tolerance(c.Budget.Tolerance)); d.met {
		return
	}
	c.assign(d, nil)
	if d.met = c.affords(c.settledRoom(), ideal); d.met {
		had = ideal
	}
	c.assign(d, c.shapeFor(had))
}
