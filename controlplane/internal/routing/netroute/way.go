package netroute

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/prefixmap"
)

// A way is the next hops that some routes share, so that each is resolved once.
type way struct {
	nextHops
	id            wayID
	key           string
	object, epoch uint32
	users         int
	// route is what it was last resolved to, and fault why that is a removal.
	route           fib.Route
	fault           Cause
	resolved, moved bool
}

type wayID uint32

// awaited stands among the ways while one of them lacks its object.
const awaited = ""

func (t *Table) awaitsObjects() bool { return t.ways[awaited] != nil }

func (t *Table) wayFor(m *routeMessage) wayID {
	k := t.key[:0]
	k = append(k, 0)
	if m.drop {
		k[0] = 1
	}
	if m.object != 0 {
		k = order.AppendUint32(order.AppendUint32(append(k, 'o'), t.epoch), m.object)
	} else {
		k = append(append(append(k, 'h'), m.cause...), 0)
	}
	for _, h := range m.hops {
		address := h.Gateway.As16()
		k = order.AppendUint32(order.AppendUint32(order.AppendUint32(append(k, address[:]...), h.Interface), h.Weight), uint32(h.Label))
	}
	t.key = k
	w := t.ways[string(k)]
	if w == nil {
		w = &way{nextHops: nextHops{slices.Clone(m.hops), m.drop, m.cause}, key: string(k), object: m.object, epoch: t.epoch}
		if len(t.free) == 0 {
			t.free, t.numbered = append(t.free, wayID(len(t.numbered))), append(t.numbered, nil)
		}
		w.id, t.free = t.free[len(t.free)-1], t.free[:len(t.free)-1]
		t.ways[w.key], t.numbered[w.id] = w, w
		t.expand(w)
	}
	w.users++
	return w.id
}

// expand takes a way's next hops from its object. One that has lost its object keeps them.
func (t *Table) expand(w *way) {
	if w.object == 0 || w.epoch != t.epoch {
		return
	}
	o, known := t.objects[w.object]
	found := o.nextHops
	for _, m := range o.members {
		one, there := t.objects[m.id]
		known, found.cause = known && there && one.members == nil, cmp.Or(found.cause, one.cause)
		for _, h := range one.hops {
			h.Weight = m.weight
			found.hops = append(found.hops, h)
		}
		found.drop = len(found.hops) == 0 && one.drop
	}
	if known {
		w.nextHops = found
	} else if t.ways[awaited] = new(way); w.hops == nil && !w.drop {
		w.cause = NoObject
	}
}

// Resolver turns next hops into the switch's.
type Resolver interface {
	// Neighbor fails for one that is not known, or cannot be used.
	Neighbor(Hop) (fib.NextHop, bool)
	// Check says why the switch cannot take a route.
	Check(fib.Route) error
}

func (w *way) resolve(r Resolver) {
	route, fault := fib.Route{Key: fib.Key{Prefix: netip.PrefixFrom(netip.IPv4Unspecified(), 0)}}, w.cause
	for _, h := range w.hops {
		if hop, ok := r.Neighbor(h); ok {
			hop.Label = h.Label
			route.Paths = append(route.Paths, fib.Path{NextHop: hop, Weight: uint64(h.Weight)})
		}
	}
	switch {
	case fault != "":
	case w.drop:
		route.Action = fib.Drop
	case route.Paths == nil:
		fault = NoNeighbor
	case route.Validate() != nil:
		fault = NotForHere
	}
	if fault != "" {
		route.Action, route.Paths = fib.Remove, nil
	}
	w.moved = w.resolved && (route.Action != w.route.Action || !slices.Equal(route.Paths, w.route.Paths))
	w.route, w.fault, w.resolved = route, fault, true
}

// NeighborsChanged has every way resolved again.
func (t *Table) NeighborsChanged() { t.rework = true }

func (t *Table) reworkWays(r Resolver) {
	delete(t.ways, awaited)
	moved := false
	for _, w := range t.ways {
		if w.key != awaited {
			t.expand(w)
			w.resolve(r)
			moved = moved || w.moved
		}
	}
	if !moved {
		return
	}
	for prefix, e := range t.routes.All() {
		if t.numbered[e.way].moved {
			t.changed.Set(prefix, struct{}{})
		}
	}
}

// Changes appends the routes that have changed since the last call. A delete and an add of one prefix are one change.
// One that cannot be taken is a removal, so that its traffic follows a shorter prefix and never an outdated route.
func (t *Table) Changes(routes []fib.Route, r Resolver) []fib.Route {
	if t.rework {
		t.rework = false
		t.reworkWays(r)
	}
	for prefix := range t.changed.All() {
		route := fib.Route{Action: fib.Remove}
		if e, ok := t.routes.Get(prefix); ok {
			w := t.numbered[e.way]
			if !w.resolved {
				w.resolve(r)
			}
			route = w.route
			if w.fault != "" {
				t.examples[w.fault] = prefix
			}
		}
		if route.Key = (fib.Key{Prefix: prefix}); r.Check(route) != nil {
			route.Action, route.Paths, t.examples[NotForHere] = fib.Remove, nil, prefix
			t.passedOver[NotForHere]++
		}
		routes = append(routes, route)
	}
	// A map that was once large is slow to walk and to clear.
	t.changed = prefixmap.Map[struct{}]{}
	return routes
}

// Hops lists those of all routes, each once and with no weight or label.
func (t *Table) Hops() []Hop {
	all := map[Hop]bool{}
	for _, w := range t.ways {
		for _, h := range w.hops {
			all[Hop{Gateway: h.Gateway, Interface: h.Interface}] = true
		}
	}
	return slices.Collect(maps.Keys(all))
}

// LeftOut is what is not in the switch for one cause.
type LeftOut struct {
	Cause Cause `json:"cause"`
	// Count is of the routes that there now are or, for those that are not kept, of the messages so far.
	Count uint64 `json:"count"`
	// Example is the latest, where it has a prefix.
	Example netip.Prefix `json:"example,omitzero"`
}

// LeftOut is in the order of the causes.
func (t *Table) LeftOut() (all []LeftOut) {
	counts := maps.Clone(t.passedOver)
	for _, w := range t.ways {
		if w.fault != "" {
			counts[w.fault] += uint64(w.users)
		}
	}
	for _, cause := range slices.Sorted(maps.Keys(counts)) {
		all = append(all, LeftOut{cause, counts[cause], t.examples[cause]})
	}
	return all
}
