package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// narrowFor makes a group safe for the demand by taking next hops out of it, where
// that at least halves its oversubscription. It takes no room, and one write.
func (c *Core) narrowFor(d *demand, over float64) (share.Shape, bool) {
	// jolt is the most that a link is to gain from the group's other users.
	const jolt = 0.15
	request := c.request(d)
	c.scale.Load(request)
	var best *shape
	least := over / 2
	for _, s := range c.planned {
		var size, common, worst float64
		hops := 0
		for i, n := range s.Hops {
			weight := float64(s.Weights[i])
			if size += weight; c.scale.Share(n) > 0 {
				common, worst, hops = common+weight, max(worst, weight/c.scale.Share(n)), hops+1
			}
		}
		if hops == len(s.Hops) || hops < max(2, s.least, request.Least) || common < size/2 {
			continue
		}
		left := min(common, size*narrowed)
		load := s.traffic / c.ledger.total * worst / left * (1 - left/size)
		if cost := worst / left * (1 + load); cost < least && load <= jolt && !c.kept(s) {
			best, least = s, cost
		}
	}
	if best == nil {
		return share.Shape{}, false
	}
	narrow := c.narrow(best, max(2, best.least, request.Least))
	from := best.key
	if best.group == nil && best.from != "" {
		from = best.from
	}
	s := c.shapeFor(narrow)
	s.from = from
	for _, user := range slices.Clone(best.users) {
		user.met = false
		c.assign(user, s)
	}
	return narrow, true
}

// narrowed is the part of its slots that a group keeps, at most, when it is narrowed.
// It loses more than it must, so that it suits later demands too and is rewritten seldom.
const narrowed = 0.75

// narrow is the shape without what the request in the scale lacks, and then without its busiest links.
func (c *Core) narrow(s *shape, least int) share.Shape {
	weights := slices.Clone(s.Weights)
	size, hops := sizeOf(s.Shape), len(weights)
	drop := func(i int) { size, hops, weights[i] = size-int(weights[i]), hops-1, 0 }
	for i, n := range s.Hops {
		if c.scale.Share(n) == 0 {
			drop(i)
		}
	}
	for keep := int(narrowed * float64(sizeOf(s.Shape))); hops > least; {
		busiest := -1
		for i, n := range s.Hops {
			if weights[i] > 0 && size-int(weights[i]) >= keep && (busiest < 0 || c.ratio(&c.ledger.planned, n, 0) > c.ratio(&c.ledger.planned, s.Hops[busiest], 0)) {
				busiest = i
			}
		}
		if busiest < 0 {
			break
		}
		drop(busiest)
	}
	return share.NewShape(s.Hops, weights)
}

// narrowing is the planned shape that the group is to be narrowed to, if any. That
// is safe for every route on it, so only a protected one that has yet to leave can object.
func (c *Core) narrowing(g *group) *shape {
	if !c.storming {
		return nil
	}
	at := slices.IndexFunc(c.planned, func(s *shape) bool { return s.from == g.key && s.group == nil && !s.coming })
	if at < 0 || slices.ContainsFunc(g.classes, func(cl *class) bool { return cl.demand != nil && cl.demand.protected }) {
		return nil
	}
	return c.planned[at]
}
