package agent

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fibroute"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// bridge is the speaker's [rib.FIB]: it turns next-hop addresses into ports and
// MACs, and hands routes to the data plane. It keeps no copy of them.
type bridge struct {
	plane recordedPlane
	log   *slog.Logger

	mu     sync.Mutex
	wiring atomic.Pointer[wiring] // stored under mu
	// used holds the addresses that some route may be using.
	used   map[netip.Addr]bool
	masked []fib.NextHop
	// fresh holds the prefixes that BGP has changed during a rewire, and is nil otherwise.
	fresh map[netip.Prefix]bool

	// Scratch space. Prefixes with equal hops share one slice, so each is converted once.
	routes    []fib.Route
	converted map[*rib.Hop][]fib.Path
}

func newBridge(plane recordedPlane, log *slog.Logger) *bridge {
	b := &bridge{plane: plane, log: log, used: map[netip.Addr]bool{}, converted: map[*rib.Hop][]fib.Path{}}
	b.wiring.Store(newWiring(&settings{Config: new(agentconf.Config)}))
	return b
}

// Apply implements [rib.FIB].
func (b *bridge) Apply(changes []rib.Change) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.fresh != nil {
		for _, c := range changes {
			b.fresh[c.Prefix] = true
		}
	}
	b.apply(changes)
}

func (b *bridge) apply(changes []rib.Change) {
	w := b.wiring.Load()
	routes, converted := slices.Grow(b.routes, len(changes)), b.converted
	for _, c := range changes {
		if _, taken := w.connected[c.Prefix]; taken {
			continue
		}
		var paths []fib.Path
		if len(c.Hops) > 0 {
			if paths = converted[&c.Hops[0]]; paths == nil {
				paths = fibroute.Paths(c.Hops, w.nextHops)
				converted[&c.Hops[0]] = paths
				for _, h := range c.Hops {
					b.used[h.Address] = true
				}
			}
		}
		routes = append(routes, w.route(c, paths))
	}
	b.submit(agentapi.BGPOwner, routes)
	if clear(routes); len(changes) <= usualBatch {
		b.routes = routes[:0]
		clear(converted)
	} else {
		b.converted = map[*rib.Hop][]fib.Path{}
	}
}

// usualBatch is the most changes whose scratch space is kept.
const usualBatch = 1 << 13

func (b *bridge) submit(owner fib.Owner, routes []fib.Route) {
	if len(routes) == 0 {
		return
	}
	if refusals := b.plane.Apply(owner, routes); len(refusals) > 0 {
		b.log.Warn("the data plane refused routes", "owner", owner, "count", len(refusals), "first", refusals[0].Key.String(), "error", refusals[0].Err)
	}
}

// Holds implements [rib.Holder].
func (b *bridge) Holds(prefix netip.Prefix) bool {
	status, _ := b.plane.Route(fib.Key{Prefix: prefix})
	return status.Installed
}

// Mask implements [rib.FIB]. A neighbour's IPv4 and IPv6 addresses are one next
// hop in the switch, which must stay up while routes use either.
func (b *bridge) Mask(addresses []netip.Addr) {
	b.mu.Lock()
	defer b.mu.Unlock()
	w := b.wiring.Load()
	for _, address := range addresses {
		delete(b.used, address)
	}
	for _, address := range addresses {
		hop, ok := w.nextHops[address]
		if ok && !slices.ContainsFunc(w.addresses[hop], func(a netip.Addr) bool { return b.used[a] }) {
			b.masked = append(b.masked, hop)
			b.plane.SetNextHopUp(hop, false)
		}
	}
}

// Unmask implements [rib.FIB].
func (b *bridge) Unmask([]netip.Addr) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, hop := range b.masked {
		b.plane.SetNextHopUp(hop, true)
	}
	b.masked = nil
}

// rewire moves to new ports, neighbours and protected prefixes while BGP runs.
// The speaker calls Apply with its own lock held, so it is never called under mu.
func (b *bridge) rewire(w *wiring, speaker *bgp.Speaker) {
	b.mu.Lock()
	old := b.wiring.Load()
	b.wiring.Store(w.withNeighborsOf(old))
	b.fresh = map[netip.Prefix]bool{}
	freed, remaps := b.moveConnected(old, w), w.remaps(old, b.used)
	b.mu.Unlock()

	speaker.SetNeighbors(w.neighbors)

	// BGP knows nothing of MACs or of protection, so it will not repeat these itself.
	var again []rib.Change
	for _, prefix := range freed {
		if route, ok := speaker.Route(prefix); ok {
			again = appendWanted(again, route)
		}
	}
	if remaps {
		again = nil
		for route := range speaker.Routes() {
			again = appendWanted(again, route)
		}
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	b.wiring.Store(w)
	b.apply(slices.DeleteFunc(again, func(c rib.Change) bool { return b.fresh[c.Prefix] }))
	b.fresh = nil
}

// moveConnected brings the connected routes up to date, and returns the
// prefixes that they no longer hold.
func (b *bridge) moveConnected(old, w *wiring) (freed []netip.Prefix) {
	var evicted []fib.Route
	routes := slices.Collect(maps.Values(w.connected))
	for _, r := range routes {
		if status, ok := b.plane.Route(r.Key); ok && status.Owner == agentapi.BGPOwner {
			evicted = append(evicted, fib.Route{Key: r.Key, Action: fib.Remove})
		}
	}
	for prefix, r := range old.connected {
		if _, kept := w.connected[prefix]; !kept {
			freed, routes = append(freed, prefix), append(routes, fib.Route{Key: r.Key, Action: fib.Remove})
		}
	}
	b.submit(agentapi.BGPOwner, evicted)
	b.submit(agentapi.ConnectedOwner, routes)
	return freed
}

func appendWanted(changes []rib.Change, route rib.RouteStatus) []rib.Change {
	switch {
	case route.Drop:
		return append(changes, rib.Change{Prefix: route.Prefix, Action: rib.Drop})
	case len(route.NextHops) > 0:
		return append(changes, rib.Change{Prefix: route.Prefix, Action: rib.Forward, Hops: route.NextHops, MinNextHops: route.MinNextHops})
	}
	return changes
}

// followPresence tells BGP what is in the switch, which is all that it advertises.
func (a *Agent) followPresence(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-a.plane.Changed():
		}
		a.tellInstalled(a.plane.TakePresence(agentapi.BGPOwner))
		// A connected route stands in for BGP's to the same prefix. When it goes,
		// BGP's may have taken its place, so the switch's state is asked afresh.
		connected := a.plane.TakePresence(agentapi.ConnectedOwner)
		for i, p := range connected {
			status, _ := a.plane.Route(p.Key)
			connected[i].Installed = status.Installed
		}
		a.tellInstalled(connected)
	}
}

func (a *Agent) tellInstalled(news []fib.Presence) {
	var in, out []netip.Prefix
	for _, p := range news {
		if p.Installed {
			in = append(in, p.Key.Prefix)
		} else {
			out = append(out, p.Key.Prefix)
		}
	}
	if len(news) > 0 {
		a.speaker.SetInstalled(in, out)
	}
}
