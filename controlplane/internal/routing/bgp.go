package routing

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

const (
	// usualBatch is the most changes whose scratch space is kept.
	usualBatch = 1 << 13
	// newsPerTurn bounds how long one Inform holds the RIB.
	newsPerTurn = 2048
)

// bgpSide is the manager as the RIB's [rib.FIB].
type bgpSide struct {
	// links are those that the RIB was last told of. Its routes resolve by them,
	// so none loses a next hop before the RIB has had the chance to choose another.
	links *Links
	// used holds the addresses that some route may be using.
	used map[netip.Addr]bool
	// leaving counts the masks on each.
	leaving map[netip.Addr]int

	// repeat and news are for the RIB. An unheard confirmation is void for the prefixes in overtaken.
	repeat    []netip.Prefix
	news      []fib.Presence
	overtaken map[netip.Prefix]bool

	// Scratch space. Prefixes with equal hops share one slice, so each is resolved once.
	routes   []fib.Route
	resolved map[*rib.Hop][]fib.Path
}

// Apply implements [rib.FIB].
func (m *Manager) Apply(changes []rib.Change) {
	m.guard.Lock()
	defer m.guard.Unlock()
	b := &m.bgp
	routes := slices.Grow(b.routes, len(changes))
	for _, c := range changes {
		r := b.resolve(c)
		if _, ok := m.contested.Get(c.Prefix); ok {
			r = m.links.spreadRoute(m.against(r))
		}
		r.Confirm = c.Confirm
		if c.Confirm && b.overtaken != nil {
			b.overtaken[c.Prefix] = true
		}
		routes = append(routes, r)
	}
	m.tables.Apply(routes)
	if len(changes) > usualBatch {
		b.routes, b.resolved = nil, nil
		return
	}
	clear(routes)
	clear(b.resolved)
	b.routes = routes[:0]
}

// resolve leaves out a hop that is no neighbour. With none to forward to, the route is removed.
func (b *bgpSide) resolve(c rib.Change) fib.Route {
	r := fib.Route{Key: fib.Key{Prefix: c.Prefix}, Action: fib.Remove}
	if c.Action == rib.Drop {
		r.Action = fib.Drop
	}
	if c.Action != rib.Forward {
		return r
	}
	paths, known := b.resolved[&c.Hops[0]]
	if !known {
		paths = make([]fib.Path, 0, len(c.Hops))
		for _, h := range c.Hops {
			if hop, ok := b.links.nextHops[h.Address]; ok {
				b.used[h.Address], paths = true, append(paths, fib.Path{NextHop: hop, Weight: h.Weight})
			}
		}
		paths = b.links.spread(paths)
		if b.resolved == nil {
			b.resolved = map[*rib.Hop][]fib.Path{}
		}
		b.resolved[&c.Hops[0]] = paths
	}
	if len(paths) > 0 {
		r.Action, r.Paths, r.MinNextHops = fib.Forward, paths, c.MinNextHops
		r.Protected = b.links.Protects(c.Prefix)
	}
	return r
}

// Holds implements [rib.Holder].
func (m *Manager) Holds(prefix netip.Prefix) bool {
	status, _ := m.tables.Route(fib.Key{Prefix: prefix})
	return status.Installed
}

// Complete implements [rib.Holder]. A peer may name any neighbour on its link as a next hop.
func (m *Manager) Complete(addresses, awaited []netip.Addr) {
	m.guard.Lock()
	defer m.guard.Unlock()
	links, open := m.bgp.links, map[fib.Port]bool{}
	for _, address := range awaited {
		for _, i := range links.Interfaces {
			open[i.Port] = open[i.Port] || slices.ContainsFunc(i.Addresses, func(own netip.Prefix) bool { return own.Contains(address) })
		}
		for _, n := range links.All {
			open[n.Port] = open[n.Port] || n.Address == address || address.Zone() != "" && n.Address.Zone() == address.Zone()
		}
	}
	for _, address := range addresses {
		if hop, ok := links.nextHops[address]; ok && !open[hop.Port] {
			m.release(hop)
		}
	}
}

func (m *Manager) release(hop fib.NextHop) {
	if tables, ok := m.tables.(restartable); ok {
		for _, hop := range m.links.hopsOf(hop) {
			tables.ReleaseNextHop(hop)
		}
	}
}

// Gather implements [rib.Gatherer].
func (m *Manager) Gather(on bool) {
	if tables, ok := m.tables.(rib.Gatherer); ok {
		tables.Gather(on)
	}
}

// Inform tells the RIB of the neighbours and of what is in the switch, and reports
// whether there is more. The RIB must commit before it takes any other event.
func (m *Manager) Inform(r *rib.RIB) (more bool) {
	m.guard.Lock()
	defer m.guard.Unlock()
	b := &m.bgp
	if b.links != m.links {
		b.moveTo(m.links, r)
	}
	for _, prefix := range b.repeat {
		r.Repeat(prefix)
	}
	b.repeat = nil
	backlog := len(b.news) > 0
	if !backlog {
		b.news = m.tables.TakePresence()
	}
	n := min(len(b.news), newsPerTurn)
	for _, p := range b.news[:n] {
		if !forBGP(p.Key) {
			continue
		}
		r.SetInstalled(p.Key.Prefix, p.Installed)
		if p.Confirmed && !b.overtaken[p.Key.Prefix] {
			r.Confirm(p.Key.Prefix)
		}
	}
	b.news = b.news[n:]
	if len(b.news) == 0 {
		b.news, b.overtaken = nil, nil
	} else if b.overtaken == nil {
		b.overtaken = map[netip.Prefix]bool{}
	}
	return backlog || b.news != nil
}

func (b *bgpSide) moveTo(next *Links, r *rib.RIB) {
	neighbors := rib.Neighbors{Learning: next.Learning, Lost: map[netip.Addr]float64{}}
	for _, i := range next.Interfaces {
		neighbors.Connected = append(neighbors.Connected, i.Addresses...)
		for _, own := range i.Addresses {
			switch {
			case own.Addr().IsLinkLocalUnicast():
			case next.Usable(i.Port):
				neighbors.Local = append(neighbors.Local, own.Masked())
			default:
				neighbors.Down = append(neighbors.Down, own.Masked())
			}
		}
	}
	for _, own := range next.Addresses {
		neighbors.Local = append(neighbors.Local, netip.PrefixFrom(own, own.BitLen()))
	}
	neighbors.Static, neighbors.Unreachable = next.StaticInForce()
	// BGP knows nothing of MACs or of protection, so it would not repeat those routes by itself.
	repeat := !slices.Equal(next.Protected, b.links.Protected) || !next.sameBundles(b.links)
	for _, n := range next.All {
		if next.Usable(n.Port) && !next.dead[n.Address] {
			neighbors.Resolved = append(neighbors.Resolved, n.Address)
		}
		if lost := next.Lost(n.Port); lost > 0 {
			neighbors.Lost[n.Address] = lost
		}
		old, had := b.links.nextHops[n.Address]
		repeat = repeat || had && old != n.NextHop && b.used[n.Address]
	}
	r.SetNeighbors(neighbors)
	if repeat {
		r.RepeatAll()
	}
	b.links = next
}
