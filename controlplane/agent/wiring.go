package agent

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/fibroute"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// wiring is what the ports and neighbours mean for forwarding. It never changes.
type wiring struct {
	// nextHops has every neighbour, and addresses is its inverse.
	nextHops  map[netip.Addr]fib.NextHop
	addresses map[fib.NextHop][]netip.Addr
	// neighbors has only those whose port is enabled and up.
	neighbors rib.Neighbors
	// connected routes win over BGP's for the same prefix.
	connected map[netip.Prefix]fib.Route
	protected *bart.Lite
}

func newWiring(s *settings) *wiring {
	w := &wiring{
		nextHops:  map[netip.Addr]fib.NextHop{},
		addresses: map[fib.NextHop][]netip.Addr{},
		connected: map[netip.Prefix]fib.Route{},
		protected: new(bart.Lite),
	}
	for _, p := range s.Budget.Protected {
		w.protected.Insert(p)
	}
	usable := s.usablePorts()
	for _, p := range s.Ports {
		for _, address := range p.Addresses {
			w.neighbors.Connected = append(w.neighbors.Connected, address.Masked())
			// Packets for a host with no route of its own yet come to the CPU, which resolves it.
			if s.Host != nil && usable[p.ID] && !address.Addr().IsLinkLocalUnicast() {
				w.connect(address.Masked(), fib.Local)
			}
			w.connect(alone(address.Addr()), fib.Local)
		}
	}
	if w.neighbors.Learning = s.Host != nil; s.Host != nil {
		for _, address := range s.Host.Addresses {
			w.connect(alone(address), fib.Local)
		}
	}
	for _, n := range s.neighbors() {
		hop := n.NextHop()
		w.nextHops[n.Address], w.addresses[hop] = hop, append(w.addresses[hop], n.Address)
		if !usable[hop.Port] {
			continue
		}
		w.neighbors.Resolved = append(w.neighbors.Resolved, n.Address)
		if !n.Address.IsLinkLocalUnicast() { // RFC 4291 section 2.5.6, RFC 3927 section 7: never routed
			w.connect(alone(n.Address), fib.Forward, fib.Path{NextHop: hop, Weight: 1})
		}
	}
	return w
}

func alone(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

func (w *wiring) connect(prefix netip.Prefix, action fib.Action, paths ...fib.Path) {
	w.connected[prefix] = fib.Route{Key: fib.Key{Prefix: prefix}, Action: action, Paths: paths, Protected: true}
}

// withNeighborsOf returns w with the neighbours that only old has still in
// place, for the moment until BGP has moved its routes off them.
func (w *wiring) withNeighborsOf(old *wiring) *wiring {
	both := *w
	both.nextHops = maps.Clone(old.nextHops)
	maps.Copy(both.nextHops, w.nextHops)
	return &both
}

// remaps reports whether a route that BGP leaves alone may differ under w, where routes use these next hops.
func (w *wiring) remaps(old *wiring, used map[netip.Addr]bool) bool {
	for address, hop := range old.nextHops {
		if now, ok := w.nextHops[address]; ok && now != hop && used[address] {
			return true
		}
	}
	return !w.protected.Equal(old.protected)
}

// route turns what BGP wants into the data plane's terms.
func (w *wiring) route(c rib.Change, paths []fib.Path) fib.Route {
	r := fibroute.Route(c, paths)
	r.Protected = r.Action == fib.Forward && w.protected.LookupPrefix(c.Prefix)
	return r
}

func (w *wiring) connectedPrefixes() []netip.Prefix {
	return slices.SortedFunc(maps.Keys(w.connected), netip.Prefix.Compare)
}
