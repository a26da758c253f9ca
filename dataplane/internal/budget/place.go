package budget

import (
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/internal/share"
)

func (c *Core) placeDemands() {
	if len(c.ledger.reweighed)+len(c.inheritors)+len(c.unplaced) == 0 {
		return
	}
	c.findDefaults()
	reweighed := c.rebook()
	for _, d := range c.inheritors {
		if d.routes > 0 && d.placed {
			c.improve(d)
		}
	}
	// Every wanted load is known before any is weighed against another.
	for _, d := range c.unplaced {
		if d.routes > 0 && !d.placed {
			c.unbook(d)
		}
	}
	for _, d := range c.unplaced {
		if d.routes > 0 && !d.placed && !c.stay(d) {
			c.place(d)
		}
		d.first = nil
	}
	c.inheritors, c.unplaced = nil, nil
	for _, d := range reweighed {
		// A demand can grow heavy, or turn out to be, long before there is the quiet for a plan.
		if c.storming && d.routes > 0 && !d.met && len(d.Hops) > 1 && c.heavy(d) {
			c.improve(d)
		}
	}
}

// stay leaves a light demand of a storm where its route is, if that is safe and overloads no link.
func (c *Core) stay(d *demand) bool {
	const bearable = 1.5 // heat
	if !c.storming || d.first == nil || d.first.class == nil || len(d.Hops) < 2 || d.protected || c.heavy(d) {
		return false
	}
	g := d.first.class.target.group
	if g == nil {
		return false
	}
	s := c.shapes[g.key]
	if s == nil || len(s.Hops) < c.least(d) || !d.within(s.Hops) || c.kept(s) || c.heat(&c.ledger.planned, s.Shape, d.booked) > bearable {
		return false
	}
	// Weights that have changed are better served by the nearest group.
	if c.scale.Load(d.Request); len(s.Hops) == len(d.Hops) && c.scale.Grade(s.Shape).Over > 1+c.Budget.Tolerance {
		return false
	}
	d.met, d.spread = false, false
	c.assign(d, s)
	return true
}

// place finds a new demand a shape. Unless it is protected or heavy, or there is a
// storm, it disturbs no other; and if that leaves it short, the next plan sees to it.
func (c *Core) place(d *demand) {
	d.met, d.spread = true, false
	if len(d.Hops) < 2 {
		c.assign(d, nil)
		return
	}
	c.unbook(d)
	c.trafficDue = 0
	if c.hurried(d) {
		d.met = false
		c.plan(d, c.lone(d))
		return
	}
	request, room, tolerance := c.request(d), c.placingRoom(), d.Tolerance(c.Budget.Tolerance)
	ideal := request.Reduce(c.rules, c.room().Slots)
	if ideal.Lone() {
		ideal = c.lone(d)
	}
	if ideal.Lone() || c.shapes[ideal.Key()] != nil {
		c.plan(d, ideal)
		return
	}
	c.scale.Load(request)
	want := c.scale.Grade(ideal)
	if tolerance == 0 && c.affords(room, ideal) {
		c.plan(d, ideal)
		return
	}
	candidates := c.planned
	if len(ideal.Hops) == len(d.Hops) && c.affords(room, ideal) {
		// Only one with the same next hops can spare it a group of its own.
		candidates = c.byHops[hopsHash(d.Hops)]
	}
	best, grade := c.bestOf(candidates, d, request, want)
	if grade.Meets(want, tolerance) {
		c.plan(d, best)
		return
	}
	if c.affords(room, ideal) || c.claim(d, ideal, grade.Over) {
		d.met = true
		c.plan(d, ideal)
		return
	}
	// In a storm, a group made of leftovers would be a narrow one that is safe for too many.
	if left := room.Slots - c.plannedRoom.Slots; c.plannedRoom.Groups < room.Groups && (!c.storming || left >= room.Slots/room.Groups) {
		coarse := request.Reduce(c.rules, left)
		if c.scale.Load(request); c.scale.Grade(coarse).Beats(grade) {
			best, grade = coarse, c.scale.Grade(coarse)
		}
	}
	c.settleFor(d, best, grade)
	if d.met = grade.Meets(want, tolerance); !d.met {
		c.noteShort(d)
	}
}

// settleFor gives a demand less than its ideal.
func (c *Core) settleFor(d *demand, s share.Shape, grade share.Grade) {
	if c.storming {
		if narrow, ok := c.narrowFor(d, grade.Over); ok {
			s = narrow
		}
	}
	d.met, d.spread = false, false
	c.plan(d, s)
}

// bestOf is the best for the demand of some planned shapes and a lone next hop. In a storm, one that
// does not come up to the grade that is wanted is judged by its links as well.
func (c *Core) bestOf(shapes []*shape, d *demand, request share.Request, want share.Grade) (best share.Shape, grade share.Grade) {
	c.scale.Load(request)
	tolerance := d.Tolerance(c.Budget.Tolerance)
	best = c.lone(d)
	grade = c.scale.Grade(best)
	least := grade
	if c.storming {
		least.Over *= c.heat(&c.ledger.planned, best, d.booked)
	}
	for _, s := range shapes {
		g := c.scale.Grade(s.Shape)
		if !g.Beats(least) {
			continue
		}
		weighed := g
		if c.storming && !g.Meets(want, tolerance) {
			// With no others on it, a kept group can follow its routes by edits in place.
			if !d.protected && g.Short == least.Short && c.kept(s) && len(s.Hops) < len(d.Hops) {
				continue
			}
			weighed.Over *= c.heat(&c.ledger.planned, s.Shape, d.booked)
		}
		if weighed.Beats(least) {
			best, grade, least = s.Shape, g, weighed
		}
	}
	return best, grade
}

// lone is the way to do without a group. A single route takes its idlest link,
// unless the one that it is on is not overloaded.
func (c *Core) lone(d *demand) (s share.Shape) {
	const bearable = 1.1
	if d.routes != 1 {
		return s
	}
	var on *hop
	if d.first != nil && d.first.class != nil {
		on = d.first.class.target.hop
	}
	least := math.Inf(1)
	for i, n := range d.Hops {
		ratio := c.ratio(&c.ledger.planned, n, d.booked)
		if on != nil && n == on.number && ratio <= bearable {
			ratio = 0
		}
		if d.spreads(i) && ratio < least {
			s, least = share.Shape{Pinned: true, Pin: n}, ratio
		}
	}
	return s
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
		if s.Lone() || !c.allowed(s) || !cl.found && (c.shapes[g.key] != nil || !c.affords(c.inheritingRoom(), s)) {
			return
		}
	case !cl.found || !c.safe(cl.target, d):
		return
	default:
		s = c.pinnedOn(d, cl)
	}
	d.met, d.spread = len(d.Hops) < 2, false
	if c.plan(d, s); !cl.found {
		c.inheritors = append(c.inheritors, d)
	}
}

func (c *Core) inheritingRoom() share.Room {
	if c.storming {
		return c.placingRoom()
	}
	return c.room()
}

// pinnedOn is the lone next hop that a demand's single route has in the class, if it may stay there.
func (c *Core) pinnedOn(d *demand, cl *class) share.Shape {
	if h := cl.target.hop; h != nil && d.routes == 1 && len(d.Hops) > 1 {
		if at := slices.Index(d.Hops, h.number); at >= 0 && d.spreads(at) {
			return share.Shape{Pinned: true, Pin: h.number}
		}
	}
	return share.Shape{}
}

// improve gives a placed demand its ideal, if that is better and there is room or it can claim some.
func (c *Core) improve(d *demand) {
	request, had := c.request(d), d.planned()
	ideal := request.Reduce(c.rules, c.room().Slots)
	c.scale.Load(request)
	grade := c.scale.Grade(had)
	if d.met = grade.Meets(c.scale.Grade(ideal), request.Tolerance(c.Budget.Tolerance)); d.met {
		return
	}
	c.assign(d, nil)
	if d.met = c.affords(c.placingRoom(), ideal) || c.claim(d, ideal, grade.Over); d.met {
		had = ideal
	}
	c.plan(d, had)
}
