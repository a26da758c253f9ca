package budget

import "math"

// Installed is what the core believes the switch to hold, between batches.
func (c *Core) Installed() Snapshot {
	s := c.InstalledObjects()
	s.Routes = make([]RouteState, 0, len(c.all))
	for _, cl := range c.classes {
		for _, r := range cl.routes {
			s.Routes = append(s.Routes, RouteState{r.key.public(), cl.via(r.key)})
		}
	}
	return s
}

// InstalledObjects is Installed without the routes.
func (c *Core) InstalledObjects() Snapshot {
	s := NewSnapshot()
	for _, h := range c.hops.byNumber {
		if h != nil && h.present {
			s.NextHops[h.id] = h.value
		}
	}
	for _, g := range c.groups {
		s.Groups[g.id] = GroupState{Members: c.members(g.Shape), Buckets: c.bucketIDs(g.buckets), MaxSize: g.maxSize, Spoiled: g.spoiled}
	}
	for id, set := range c.sets {
		if set.present {
			s.SliceSets[id] = GroupState{Members: set.members, MaxSize: set.maxSize, Spoiled: set.spoiled}
		}
	}
	for _, cl := range c.classes {
		if cl.id != 0 && cl.present {
			s.Classes[cl.id] = cl.target.via()
		}
	}
	return s
}

// InstalledClasses lists the classes in the switch.
func (c *Core) InstalledClasses() []ID {
	ids := make([]ID, 0, len(c.classes))
	for _, cl := range c.classes {
		if cl.id != 0 && cl.present {
			ids = append(ids, cl.id)
		}
	}
	return ids
}

// A Place is how far a walk over the routes has yet to go. It ends at 0.
type Place int

// FirstPlace starts a walk.
const FirstPlace Place = math.MaxInt

// InstalledRoutes appends those among the next n routes that the switch holds. Anything may
// happen between calls: a route that stays is seen at least once, since the walk runs backward.
func (c *Core) InstalledRoutes(list []RouteState, from Place, n int) ([]RouteState, Place) {
	end := min(int(from), len(c.all))
	start := max(0, end-n)
	for _, r := range c.all[start:end] {
		if r.class != nil {
			list = append(list, RouteState{r.key.public(), r.class.via(r.key)})
		}
	}
	return list, Place(start)
}

// IsInstalled reports whether the core believes the switch to hold just this route.
func (c *Core) IsInstalled(s RouteState) bool {
	r := c.route(keyOf(s.Key))
	return r != nil && r.class != nil && r.key.public() == s.Key && r.class.via(r.key) == s.Via
}
