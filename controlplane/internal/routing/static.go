package routing

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// StaticOwner is the name of the static routes as a source.
const StaticOwner fib.Owner = "static"

// Static is a static route. With no hops it drops its packets.
type Static struct {
	Prefix   netip.Prefix
	Distance uint8
	Hops     []StaticHop
}

// StaticHop is a neighbour, with its part of a static route's traffic.
type StaticHop struct {
	rib.Hop
	// BFD leaves it out while it is silent.
	BFD bool
}

type staticKey struct {
	prefix   netip.Prefix
	distance uint8
}

// resolvedStatic is a static route that has somewhere to go.
type resolvedStatic struct {
	route fib.Route
	hops  []rib.Hop
}

// SetSilent says that BFD has never heard from a neighbour. Only the static routes
// that asked for BFD do without it, since it may be alive and merely have none.
func (m *Manager) SetSilent(address netip.Addr, silent bool) {
	m.guard.Lock()
	defer m.guard.Unlock()
	if m.links.silent[address] != silent {
		next := *m.links
		next.silent = setWith(next.silent, address, silent)
		m.relink(&next)
	}
}

// setWith returns a copy of a set, with an item in it or not.
func setWith[T comparable](set map[T]bool, item T, in bool) map[T]bool {
	next := map[T]bool{item: true}
	maps.Copy(next, set)
	if !in {
		delete(next, item)
	}
	return next
}

func (l *Links) resolveStatic() {
	l.static = make(map[staticKey]resolvedStatic, len(l.Static))
	for _, s := range l.Static {
		r := resolvedStatic{route: fib.Route{Key: fib.Key{Prefix: s.Prefix}, Action: fib.Drop}}
		for _, h := range s.Hops {
			if hop, ok := l.Resolve(h.Address); ok && (!h.BFD || !l.silent[h.Address]) {
				r.hops, r.route.Paths = append(r.hops, h.Hop), append(r.route.Paths, fib.Path{NextHop: hop, Weight: h.Weight})
			}
		}
		if r.hops != nil {
			slices.SortFunc(r.hops, func(a, b rib.Hop) int { return a.Address.Compare(b.Address) })
			r.route.Action, r.route.Protected = fib.Forward, l.protected.Contains(s.Prefix)
		}
		if r.hops != nil || s.Hops == nil {
			l.static[staticKey{s.Prefix, s.Distance}] = r
		}
	}
}

// offerStatic withdraws last, so that a route which only changes its distance is never missing.
func (m *Manager) offerStatic(old, next *Links) {
	offers, withdrawals := map[uint8][]fib.Route{}, map[uint8][]fib.Route{}
	for _, s := range next.Static {
		k := staticKey{s.Prefix, s.Distance}
		r, usable := next.static[k]
		if was, had := old.static[k]; usable && (!had || was.route.Protected != r.route.Protected || !slices.Equal(was.route.Paths, r.route.Paths)) {
			offers[s.Distance] = append(offers[s.Distance], r.route)
		}
	}
	for _, s := range old.Static {
		k := staticKey{s.Prefix, s.Distance}
		_, usable := next.static[k]
		if was, had := old.static[k]; had && !usable {
			withdrawals[s.Distance] = append(withdrawals[s.Distance], fib.Route{Key: was.route.Key, Action: fib.Remove})
		}
	}
	for _, routes := range []map[uint8][]fib.Route{offers, withdrawals} {
		for _, distance := range slices.Sorted(maps.Keys(routes)) {
			m.offer(Source{StaticOwner, distance}, routes[distance])
		}
	}
}

func (l *Links) staticUses(hop fib.NextHop) bool {
	for _, r := range l.static {
		if slices.ContainsFunc(r.route.Paths, func(p fib.Path) bool { return p.NextHop == hop }) {
			return true
		}
	}
	return false
}

// StaticInForce returns the usable route of least distance for each prefix, and the prefixes that have none, both in order.
func (l *Links) StaticInForce() (routes []rib.Static, unreachable []netip.Prefix) {
	all := slices.SortedFunc(slices.Values(l.Static), func(a, b Static) int {
		return cmp.Or(a.Prefix.Compare(b.Prefix), cmp.Compare(a.Distance, b.Distance))
	})
	for i, s := range all {
		switch r, usable := l.static[staticKey{s.Prefix, s.Distance}]; {
		case len(routes) > 0 && routes[len(routes)-1].Prefix == s.Prefix:
		case usable:
			routes = append(routes, rib.Static{Prefix: s.Prefix, Hops: r.hops, Floating: s.Distance >= BGP.Distance})
		case i+1 == len(all) || all[i+1].Prefix != s.Prefix:
			unreachable = append(unreachable, s.Prefix)
		}
	}
	return routes, unreachable
}
