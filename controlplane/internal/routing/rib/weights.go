package rib

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// weigh sets the weight of each selected path, and returns the sum of their
// link bandwidths. Unless every path has one they share equally, and there is no sum.
func weigh(selected []candidate) attr.Bandwidth {
	sum, all := 0.0, true
	for i := range selected {
		sum += selected[i].bandwidth()
		all = all && selected[i].set.hasBandwidth
	}
	for i := range selected {
		switch c := &selected[i]; {
		case !all || sum == 0:
			c.weight = 1
		case c.set.weight == 0:
			c.lost = zeroBandwidth
		default:
			c.weight = c.set.weight
		}
	}
	if !all {
		return noBandwidth
	}
	return attr.Bandwidth(sum)
}

// bandwidth is what is left of the path's link bandwidth. Its weight stays whole, since the FIB takes out what is lost.
func (c *candidate) bandwidth() float64 { return float64(c.set.weight) * (1 - c.via.lost) }

// roundBandwidth returns what to advertise for a sum. The last value stands
// while it is within tolerance, so a sum at the edge of a step does not flap.
// A new one is taken from a fixed ladder, so that sums which are close come out equal.
func roundBandwidth(sum, last attr.Bandwidth, tolerance float64) attr.Bandwidth {
	switch {
	case tolerance == 0 || sum <= 0:
		return sum
	case math.Abs(float64(last-sum)) <= tolerance*float64(sum):
		return last
	}
	step := math.Log1p(tolerance)
	return attr.Bandwidth(math.Exp(math.Round(math.Log(float64(sum))/step) * step))
}

// forwards reports whether any of some weighed paths has a hop. One that leads to a drop has none.
func forwards(selected []candidate) bool {
	for i := range selected {
		if selected[i].weight > 0 && len(selected[i].via.hops) > 0 {
			return true
		}
	}
	return false
}

// flatten appends the direct next hops behind weighed paths that forward, sorted and each once.
func flatten(hops []Hop, selected []candidate) []Hop {
	indirect := false
	for i := range selected {
		indirect = indirect || len(selected[i].via.hops) != 1
	}
	if indirect {
		hops = spread(hops, selected)
	} else {
		for i := range selected {
			if c := &selected[i]; c.weight > 0 {
				hops = append(hops, Hop{c.via.hops[0].Address, c.weight})
			}
		}
	}
	slices.SortFunc(hops, func(a, b Hop) int { return a.Address.Compare(b.Address) })
	n := 0
	for _, h := range hops[1:] {
		if h.Address == hops[n].Address {
			hops[n].Weight = min(hops[n].Weight+h.Weight, math.MaxInt64)
		} else {
			n++
			hops[n] = h
		}
	}
	if n == 0 { // a lone next hop takes everything, whatever its bandwidth
		hops[0].Weight = 1
	}
	return hops[:n+1]
}

// spread divides each path's weight among the hops that its next hop resolves
// to. The ratios are exact where whole numbers within maxWeight can hold them.
func spread(hops []Hop, selected []candidate) []Hop {
	var unit uint64
	total, common := 0.0, uint64(1)
	for i := range selected {
		unit, total = gcd(unit, selected[i].weight), total+float64(selected[i].weight)
		if parts, _ := selected[i].via.parts(); parts == 0 {
			continue
		} else if float64(common)*float64(parts) <= maxWeight {
			common *= parts / gcd(common, parts)
		} else {
			common = maxWeight
		}
	}
	scale := min(float64(common)/float64(unit), maxWeight/total)
	for i := range selected {
		c := &selected[i]
		parts, part := c.via.parts()
		for _, h := range c.via.hops {
			if c.weight > 0 {
				w := float64(c.weight) * scale * float64(h.Weight/part) / float64(parts)
				hops = append(hops, Hop{h.Address, max(1, uint64(math.Round(w)))})
			}
		}
	}
	return hops
}

// parts returns the sum of the weights in lowest terms, and the weight of one part.
func (v *resolution) parts() (parts, part uint64) {
	for _, h := range v.hops {
		part = gcd(part, h.Weight)
	}
	for _, h := range v.hops {
		parts = min(parts+h.Weight/part, math.MaxInt64)
	}
	return parts, part
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// A route is noRoute, dropRoute, or dropRoute plus the id of a list of hops.
const (
	noRoute = iota
	dropRoute
)

// routeTable interns lists of hops, of which many prefixes share few.
type routeTable struct {
	lists slab[hopList]
	ids   map[string]uint32
	// last is the route that was interned last, which the next prefix mostly wants too.
	last uint32
	key  []byte
}

type hopList struct {
	hops        []Hop
	minNextHops int
	key         string
	refs        int
}

func (t *routeTable) get(route uint32) (Action, []Hop) {
	switch route {
	case noRoute:
		return Remove, nil
	case dropRoute:
		return Drop, nil
	}
	return Forward, t.lists.at(route - dropRoute).hops
}

// minimum returns the next hops that a route's RPA asks to be kept.
func (t *routeTable) minimum(route uint32) int {
	if route <= dropRoute {
		return 0
	}
	return t.lists.at(route - dropRoute).minNextHops
}

// intern returns the route for hops, with a reference. It tries likely first.
func (t *routeTable) intern(hops []Hop, minNextHops int, likely uint32) uint32 {
	for _, route := range [...]uint32{t.last, likely} {
		if _, known := t.get(route); slices.Equal(known, hops) && t.minimum(route) == minNextHops {
			t.retain(route)
			return route
		}
	}
	t.key = binary.AppendUvarint(t.key[:0], uint64(minNextHops))
	for _, h := range hops {
		a, zone := h.Address.As16(), h.Address.Zone()
		t.key = append(append(t.key, a[:]...), byte(h.Address.BitLen()), byte(len(zone)))
		t.key = binary.AppendUvarint(append(t.key, zone...), h.Weight)
	}
	id, ok := t.ids[string(t.key)]
	if !ok {
		if t.ids == nil {
			t.ids = map[string]uint32{}
		}
		var l *hopList
		id, l = t.lists.alloc()
		l.hops, l.minNextHops, l.key = slices.Clone(hops), minNextHops, string(t.key)
		t.ids[l.key] = id
	}
	t.lists.at(id).refs++
	t.last = dropRoute + id
	return t.last
}

func (t *routeTable) retain(route uint32) {
	if route > dropRoute {
		t.lists.at(route-dropRoute).refs++
	}
}

func (t *routeTable) release(route uint32) {
	if route <= dropRoute {
		return
	}
	l := t.lists.at(route - dropRoute)
	l.refs--
	if l.refs == 0 {
		delete(t.ids, l.key)
		t.lists.release(route - dropRoute)
	}
}
