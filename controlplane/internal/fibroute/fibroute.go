// Package fibroute turns what BGP wants into the data plane's terms, for the
// agent and for rehearsals of it alike.
package fibroute

import (
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// Paths leaves out a hop that is no neighbour.
func Paths(hops []rib.Hop, neighbors map[netip.Addr]fib.NextHop) []fib.Path {
	paths := make([]fib.Path, 0, len(hops))
	for _, h := range hops {
		if hop, ok := neighbors[h.Address]; ok {
			paths = append(paths, fib.Path{NextHop: hop, Weight: h.Weight})
		}
	}
	return paths
}

// Route takes the [Paths] of the change's hops. With none to forward to, the route is removed.
func Route(c rib.Change, paths []fib.Path) fib.Route {
	r := fib.Route{Key: fib.Key{Prefix: c.Prefix}, Action: fib.Remove}
	switch {
	case c.Action == rib.Drop:
		r.Action = fib.Drop
	case c.Action == rib.Forward && len(paths) > 0:
		r.Action, r.Paths, r.MinNextHops = fib.Forward, paths, c.MinNextHops
	}
	return r
}
