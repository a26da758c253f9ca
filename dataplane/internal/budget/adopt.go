package budget

import (
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// Adopt replaces the core's knowledge of the switch with what was read from
// it. It takes the place of Done for a batch whose outcome is not known.
func (c *Core) Adopt(now Time, s Snapshot) {
	c.now = now
	first := !c.adopted
	was := make([]bool, len(c.all))
	for i, r := range c.all {
		was[i] = r.class != nil
	}
	c.forgetSwitch()
	a := adoption{Core: c, hop: map[ID]*hop{}, group: map[ID]*group{}, class: map[Via]*class{}}
	a.adoptObjects(s)
	for _, found := range s.Routes {
		k := keyOf(found.Key)
		r := c.route(k)
		if r == nil {
			r = c.newRoute(&k, c.hashOf(&k))
		}
		c.attach(r, a.classOf(found))
		c.gauges[tableGauge(k)].add(1)
		if first && !c.released {
			c.hold(r)
		}
	}
	for i, r := range c.all {
		if i < len(was) && was[i] != (r.class != nil) {
			c.notify(r, false)
		}
		if r.held && r.class == nil {
			// The switch has lost it, so there is nothing to hold on to.
			c.letGo(r)
		}
		c.enqueue(r)
		c.confirm(r)
	}
	c.adopted, c.setsStale = true, true
	c.learn(nil)
	c.keepFound()
	c.owePlan()
	c.stale = true
}

// keepFound plans what was found in the switch, as far as it is still wanted.
func (c *Core) keepFound() {
	c.rebindClasses()
	for _, cl := range c.classes {
		for _, r := range cl.routes {
			if cl.found && r.goal != nil && !r.goal.placed {
				c.inherit(r.goal, cl)
			}
		}
		cl.found = cl.found && c.holds
	}
}

func (c *Core) forgetSwitch() {
	for _, r := range c.all {
		r.class, r.writing = nil, false
	}
	for _, cl := range c.classes {
		if cl.demand != nil {
			cl.demand.classes, cl.demand.spread = nil, false
		}
	}
	for _, h := range c.hops.byNumber {
		if h != nil {
			h.id, h.present, h.uses, h.progress = 0, false, 0, progress{}
		}
	}
	for _, s := range c.sets {
		*s = sliceSet{id: s.id, wanted: s.wanted, open: s.open}
	}
	clear(c.pinned)
	for i := range c.gauges {
		c.gauges[i].used, c.gauges[i].reach = 0, 0
	}
	for _, g := range c.groups {
		g.buckets = nil // a demand may still name it as its origin
	}
	c.classes, c.dirty, c.groups, c.batch = nil, nil, nil, nil
	c.hops.ids.taken, c.groupIDs.taken, c.classIDs.taken = nil, nil, nil
}

// An adoption turns ids back into objects. An id that is pointed at but
// missing gets an object too, so that it is not given to something else.
type adoption struct {
	*Core
	hop   map[ID]*hop
	group map[ID]*group
	class map[Via]*class
}

func (a adoption) adoptObjects(s Snapshot) {
	for _, id := range slices.Sorted(maps.Keys(s.NextHops)) {
		h := a.hops.get(s.NextHops[id])
		if h.present {
			h = a.hops.add()
		}
		h.id, h.present, a.hop[id] = id, true, h
		a.hops.ids.claim(id)
		a.gauges[hopGauge].add(1)
	}
	for _, id := range slices.Sorted(maps.Keys(s.Groups)) {
		found := s.Groups[id]
		var contents share.Shape
		for _, m := range found.Members {
			one := share.Shape{Hops: []share.Hop{a.hopAt(m.NextHop).number}, Weights: []uint32{m.Weight}}
			contents = a.combine(contents, one, func(x, y uint32) uint32 { return x + y })
		}
		g := a.groupAt(id)
		g.maxSize = found.MaxSize
		for _, id := range found.Buckets {
			g.buckets = append(g.buckets, a.hopAt(id).number)
		}
		g.spoiled = found.Spoiled || len(contents.Hops) == 0
		a.fill(g, contents)
	}
	for id, found := range s.SliceSets {
		set := a.setAt(id)
		set.present, set.spoiled = true, found.Spoiled || len(found.Members) == 0
		a.fillSet(set, found.Members)
		a.reserve(set, found.MaxSize)
		a.gauges[sliceSetGauge].add(1)
	}
	for _, id := range slices.Sorted(maps.Keys(s.Classes)) {
		cl := a.classAt(Via{Kind: ViaClass, ID: id})
		cl.present = true
		cl.aim(a.targetAt(s.Classes[id]))
		a.gauges[classGauge].add(1)
	}
}

func (a adoption) hopAt(id ID) *hop {
	if a.hop[id] == nil {
		a.hop[id] = a.hops.add()
		a.hop[id].id = id
		a.hops.ids.claim(id)
	}
	return a.hop[id]
}

func (a adoption) groupAt(id ID) *group {
	if a.group[id] == nil {
		a.group[id] = &group{id: id, spoiled: true}
		a.groups.add(a.group[id], inCore)
		a.groupIDs.claim(id)
		a.gauges[groupGauge].add(1)
	}
	return a.group[id]
}

func (a adoption) targetAt(v Via) target {
	switch v.Kind {
	case ViaNextHop:
		return toHop(a.hopAt(v.ID))
	case ViaGroup:
		return toGroup(a.groupAt(v.ID))
	case ViaSlices:
		return target{kind: ViaSlices, set: a.setAt(v.ID)}
	case ViaDrop, ViaLocal:
		return target{kind: v.Kind}
	default:
		return target{}
	}
}

// classOf is the class of a route that was found. The routes of a class have
// one out label, so one that differs was changed by someone else.
func (a adoption) classOf(found RouteState) *class {
	v, out := found.Via, outLabelOf(found.Key, found.Via.Out)
	if v.Out = fib.Label(out); v.Kind == ViaClass {
		v.Out = 0
	}
	cl := a.classAt(v)
	if len(cl.routes) == 0 {
		cl.out = out
	} else if cl.out != out {
		return a.classAt(Via{})
	}
	return cl
}

func (a adoption) classAt(v Via) *class {
	if a.class[v] == nil {
		var id ID
		if v.Kind == ViaClass {
			id = v.ID
			a.classIDs.claim(id)
		}
		a.class[v] = a.newClass(id, nil, a.targetAt(v))
		a.class[v].found = true
	}
	return a.class[v]
}
