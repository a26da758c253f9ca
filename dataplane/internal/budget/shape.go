package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// A shape is a group that the plan calls for.
type shape struct {
	listed
	share.Shape
	key   string
	cost  int
	users roster[*demand]

	traffic   float64 // its users', in the ledger
	top       *demand // the heaviest of them, as far as is known
	protected int     // how many of them are
	least     int     // the most next hops that any has insisted on
	from      string  // the key of the shape that it was narrowed from

	// These hold for one round.
	group  *group
	coming bool
}

// shapeFor interns a shape, which the caller must assign.
func (c *Core) shapeFor(s share.Shape) *shape {
	if s.Lone() {
		return nil
	}
	if c.rules.Resilient {
		s = snap(s, c.buckets())
	}
	k := s.Key()
	if known := c.shapes[k]; known != nil {
		return known
	}
	sh := &shape{Shape: s, key: k, cost: c.rules.Cost(s.Weights)}
	c.shapes[k] = sh
	c.planned.add(sh, inCore)
	c.byHops[hopsHash(s.Hops)] = append(c.byHops[hopsHash(s.Hops)], sh)
	c.plannedRoom = c.plannedRoom.Plus(sh.cost)
	return sh
}

// weigh adds a user's traffic, or takes it away.
func (s *shape) weigh(d *demand, traffic float64) {
	s.traffic += traffic
	if traffic < 0 && s.top == d {
		s.top = nil
	} else if traffic > 0 && (s.top == nil || traffic > s.top.booked) {
		s.top = d
	}
}

// plan has the demand served by a group, by one next hop, or by those that its routes' hashes pick.
func (c *Core) plan(d *demand, s share.Shape) {
	var pin *hop
	if s.Pinned && d.routes == 1 {
		pin = c.hops.byNumber[s.Pin]
	}
	c.serve(d, c.shapeFor(s), pin)
}

func (c *Core) assign(d *demand, s *shape) { c.serve(d, s, nil) }

func (c *Core) serve(d *demand, s *shape, pin *hop) {
	c.unbook(d)
	old := d.shape
	d.shape, d.pin, d.placed, d.over = s, pin, true, 0
	c.markDirty(d.classes...)
	protected := 0
	if d.protected {
		protected = 1
	}
	if old != nil {
		old.users.remove(d, inParent)
		old.protected -= protected
	}
	if s != nil {
		s.users.add(d, inParent)
		s.protected, s.least = s.protected+protected, max(s.least, c.least(d))
	}
	c.book(d)
	if old != nil && len(old.users) == 0 {
		c.forgetShape(old)
	}
}

func (c *Core) forgetShape(s *shape) {
	delete(c.shapes, s.key)
	c.planned.remove(s, inCore)
	c.plannedRoom.Groups--
	c.plannedRoom.Slots -= s.cost
	hash := hopsHash(s.Hops)
	if alike := c.byHops[hash]; len(alike) == 1 {
		delete(c.byHops, hash)
	} else {
		at := slices.Index(alike, s)
		c.byHops[hash] = slices.Delete(alike, at, at+1)
	}
}

func hopsHash(hops []share.Hop) (hash uint64) {
	for _, h := range hops {
		hash = (hash + uint64(h) + 1) * 0x9e3779b97f4a7c15
	}
	return hash
}

func (d *demand) planned() share.Shape {
	switch {
	case d.shape != nil:
		return d.shape.Shape
	case d.pin != nil:
		return share.Shape{Pinned: true, Pin: d.pin.number}
	}
	return share.Shape{}
}

// affords says that planning s would keep the plan within the room.
func (c *Core) affords(room share.Room, s share.Shape) bool {
	return s.Lone() || c.shapes[s.Key()] != nil || room.Holds(c.plannedRoom.Plus(c.rules.Cost(s.Weights)))
}
