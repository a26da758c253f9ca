package budget

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

var defaultKeys = [...]key{
	keyOf(fib.Key{Prefix: netip.PrefixFrom(netip.IPv4Unspecified(), 0)}),
	keyOf(fib.Key{Prefix: netip.PrefixFrom(netip.IPv6Unspecified(), 0)}),
}

// findDefaults notes the default routes, which are taken to be heavy, since in a
// class with others no counter would say so. A small budget cannot spare them a group.
func (c *Core) findDefaults() {
	c.defaults = [2]*demand{}
	for i, k := range defaultKeys {
		if r := c.route(k); r != nil && c.room().Groups >= spareFrom {
			c.defaults[i] = r.goal
		}
	}
}

func (c *Core) hasDefault(d *demand) bool { return slices.Contains(c.defaults[:], d) }

// part is the demand's part of the traffic in the ledger.
func (c *Core) part(d *demand) float64 {
	const leastOfADefault = 0.25
	part := d.booked / c.ledger.total
	if c.hasDefault(d) {
		return max(part, leastOfADefault)
	}
	return part
}

func (c *Core) heavy(d *demand) bool { return share.IsHeavy(c.part(d), c.room().Groups) }

// pressing says that the route's new next hops are not to wait for it to rest. In
// a storm it may not for seconds, while its traffic crowds those that it has.
func (c *Core) pressing(r *route) bool {
	return c.storming && (r.goal.protected || slices.Contains(defaultKeys[:], r.key) || r.goal.routes == 1 && c.heavy(r.goal))
}

// kept says that a shape gives way only to a protected demand, if to any.
func (c *Core) kept(s *shape) bool {
	return s.protected > 0 || s.top != nil && c.heavy(s.top) || c.servesDefault(s)
}

func (c *Core) servesDefault(s *shape) bool {
	return slices.ContainsFunc(c.defaults[:], func(d *demand) bool { return d != nil && d.shape == s })
}

// claim gives a protected or heavy demand its ideal at the cost of lighter ones,
// where it would otherwise be oversubscribed so much. It says whether it did.
func (c *Core) claim(d *demand, ideal share.Shape, over float64) bool {
	// felt is the excess that a heavy demand must add to a link, for others to be disturbed.
	const felt = 0.1
	room := c.placingRoom()
	if !c.storming && (d.protected || c.hasDefault(d)) {
		room = c.room() // the next plan wins the reserve back
	}
	protected := func(s *shape) bool { return s.protected > 0 }
	if d.protected {
		return c.makeWay(room, ideal, c.kept) || c.makeWay(room, ideal, protected) || c.makeWay(c.room(), ideal, protected)
	}
	if !c.heavy(d) || c.part(d)*(over-1) <= felt {
		return false
	}
	muchLighter := func(s *shape) bool {
		return s.traffic < c.part(d)*c.ledger.total/2 && s.protected == 0 && !c.servesDefault(s)
	}
	return c.makeWay(room, ideal, func(s *shape) bool { return s.least > 1 || c.kept(s) }) ||
		c.makeWay(room, ideal, func(s *shape) bool { return s.least > 1 || !muchLighter(s) })
}

// makeWay gives up the lightest shapes until the room holds the plan and s, if that can be done.
func (c *Core) makeWay(room share.Room, s share.Shape, stays func(*shape) bool) bool {
	if !s.Lone() {
		room = room.Less(share.Room{}.Plus(c.rules.Cost(s.Weights)))
	}
	var needed share.Room
	var others []*shape
	for _, other := range c.planned {
		if stays(other) {
			needed = needed.Plus(other.cost)
		} else {
			others = append(others, other)
		}
	}
	if !room.Holds(needed) {
		return false
	}
	slices.SortStableFunc(others, func(a, b *shape) int { return cmp.Compare(a.traffic, b.traffic) })
	var homeless []*demand
	for ; !room.Holds(c.plannedRoom); others = others[1:] {
		for _, d := range slices.Clone(others[0].users) {
			c.assign(d, nil)
			homeless = append(homeless, d)
		}
	}
	for _, d := range homeless {
		c.unbook(d)
		best, grade := c.bestOf(c.planned, d, c.request(d), share.Grade{Over: 1, Hops: len(d.Hops)})
		c.settleFor(d, best, grade)
	}
	if len(homeless) > 0 {
		c.owePlan()
	}
	return true
}
