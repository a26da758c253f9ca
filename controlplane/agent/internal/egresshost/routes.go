package egresshost

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
)

// wanted is the part of a program that can be used now.
type wanted struct {
	routes map[fib.Key]fib.Route
	tables map[uint8]fib.Table
	// cause is that of the first route that is left out.
	leftOut int
	cause   string
}

func (w *wanted) leaveOut(k fib.Key, cause string) {
	w.leftOut++
	if w.cause == "" {
		w.cause = fmt.Sprintf("%s: %s", k, cause)
	}
}

func want(p egressspec.Program, on wiring, offers Offers) *wanted {
	w := &wanted{routes: make(map[fib.Key]fib.Route, p.Size()), tables: map[uint8]fib.Table{}}
	for _, r := range p.Routes {
		w.tables[uint8(r.DSCP)] = fib.Table(r.DSCP)
		w.addRoute(r, on, offers)
	}
	for _, e := range p.Exits {
		switch paths := on.paths(e.Via, 1<<len(e.Via)-1); {
		case on.reserved(e.Label):
			w.leaveOut(e.Key(), "it is a slice's label")
		case len(paths) == 0:
			w.leaveOut(e.Key(), noNeighbor)
		default:
			w.routes[e.Key()] = fib.Route{Key: e.Key(), Paths: paths}
		}
	}
	w.keepConnected(on)
	return w
}

const noNeighbor = "no next hop is a neighbour on a port that is up"

// hopSet has a bit for each of a route's hops.
type hopSet uint64

func (w *wanted) addRoute(r egressspec.Route, on wiring, offers Offers) {
	usable := make([]hopSet, len(r.Prefixes))
	cause := noNeighbor
	for i, hop := range r.Via {
		if _, ok := on.links.Resolve(hop.Address); !ok {
			continue
		}
		cause = "BGP has no usable path to it through " + hop.Address.String()
		var offered []bool
		if hop.Label == 0 {
			offered = offers(r.Prefixes, hop.Address)
		}
		for j := range usable {
			if offered == nil || offered[j] {
				usable[j] |= 1 << i
			}
		}
	}
	paths := map[hopSet][]fib.Path{}
	for j, prefix := range r.Prefixes {
		switch k, hops := r.Key(prefix), usable[j]; {
		case prefix.Bits() == 0:
			w.leaveOut(k, "a default route would take the traffic for our own network too")
		case hops == 0:
			w.leaveOut(k, cause)
		default:
			if paths[hops] == nil {
				paths[hops] = on.paths(r.Via, hops)
			}
			w.routes[k] = fib.Route{Key: k, Paths: paths[hops]}
		}
	}
}

func (w wiring) paths(via []egressspec.Hop, usable hopSet) (paths []fib.Path) {
	for i, hop := range via {
		if next, ok := w.links.Resolve(hop.Address); ok && usable&(1<<i) != 0 {
			next.Label = hop.Label
			paths = append(paths, fib.Path{NextHop: next, Weight: uint64(max(1, hop.Weight))})
		}
	}
	return paths
}

// keepConnected repeats a connected route in each table that would hide it. A
// peering link is often numbered from the peer's own prefix, and BGP itself has a DSCP.
func (w *wanted) keepConnected(on wiring) {
	for _, table := range w.tables {
		for prefix, r := range on.links.Connected {
			for bits := prefix.Bits(); bits > 0; bits-- {
				if _, hidden := w.routes[fib.Key{Table: table, Prefix: netip.PrefixFrom(prefix.Addr(), bits).Masked()}]; hidden {
					r.Key.Table = table
					w.routes[r.Key] = r
					break
				}
			}
		}
	}
}

// apply asks the data plane for what differs. Connected routes come first and go last.
func (h *Host) apply(w *wanted) {
	var first, middle, last []fib.Route
	for k, r := range w.routes {
		switch old, had := h.asked[k]; {
		case had && old.Action == r.Action && slices.Equal(old.Paths, r.Paths):
		case r.Protected:
			first = append(first, r)
		default:
			middle = append(middle, r)
		}
	}
	for k, old := range h.asked {
		switch _, kept := w.routes[k]; {
		case kept:
		case old.Protected:
			last = append(last, fib.Route{Key: k, Action: fib.Remove})
		default:
			middle = append(middle, fib.Route{Key: k, Action: fib.Remove})
		}
	}
	for page := range slices.Chunk(slices.Concat(first, middle, last), pageSize) {
		for _, refusal := range h.router.Offer(routing.Egress, page) {
			delete(w.routes, refusal.Key)
			w.leaveOut(refusal.Key, refusal.Err.Error())
		}
	}
	h.asked = w.routes
}
