package routing

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Bundle is ports that act as one. The tables see each member as a next hop of its own, with its
// part of the weight. So members are paid for from the budget, and one that fails takes its part with it.
type Bundle struct {
	Members  []Member
	MinLinks int
	// Negotiated members count only once [Manager.SetAggregated] has said so.
	Negotiated bool
}

// Member is a port of a bundle. Only the ratios of the speeds matter, and none is 0.
type Member struct {
	Port  fib.Port
	Speed uint64
}

// layers is what follows for each interface from those that it is made of.
type layers struct {
	down, disabled map[fib.Port]bool
	// members has those of each bundle, and of each subinterface of one, in lowest terms. owner is the reverse.
	members map[fib.Port][]Member
	owner   map[fib.Port]fib.Port
	active  map[fib.Port][]fib.Port
	// sending has the ports that the tables know.
	sending []fib.Port
	canSend map[fib.Port]bool
}

func (l *Links) stack() {
	l.layers = layers{
		down: make(map[fib.Port]bool, len(l.Interfaces)), disabled: make(map[fib.Port]bool, len(l.Interfaces)), canSend: make(map[fib.Port]bool, len(l.Interfaces)),
		members: map[fib.Port][]Member{}, owner: map[fib.Port]fib.Port{}, active: map[fib.Port][]fib.Port{},
	}
	for _, i := range l.Interfaces {
		l.down[i.Port], l.disabled[i.Port] = l.noCarrier[i.Port], i.Disabled
		switch parent, vlan := i.Port.Split(); {
		case i.Bundle != nil:
			l.bundle(i.Port, i.Bundle)
		case i.Port.IsBridge():
			l.down[i.Port] = l.down[i.Port] || !slices.ContainsFunc(i.Bridged, l.Up)
		case vlan != 0:
			l.down[i.Port], l.disabled[i.Port] = l.down[i.Port] || l.down[parent], i.Disabled || l.disabled[parent]
			for _, m := range l.members[parent] {
				l.members[i.Port] = append(l.members[i.Port], Member{m.Port.Tagged(vlan), m.Speed})
			}
			for _, port := range l.active[parent] {
				l.active[i.Port] = append(l.active[i.Port], port.Tagged(vlan))
			}
		}
		if l.members[i.Port] == nil {
			l.sending, l.canSend[i.Port] = append(l.sending, i.Port), l.Usable(i.Port)
		}
		for _, m := range l.members[i.Port] {
			l.owner[m.Port], l.sending = i.Port, append(l.sending, m.Port)
			l.canSend[m.Port] = l.Usable(i.Port) && slices.Contains(l.active[i.Port], m.Port)
		}
	}
}

func (l *Links) bundle(port fib.Port, b *Bundle) {
	var unit uint64
	var active []fib.Port
	for _, m := range b.Members {
		unit = gcd(unit, m.Speed)
		if l.Usable(m.Port) && (!b.Negotiated || l.aggregated[m.Port]) {
			active = append(active, m.Port)
		}
	}
	for _, m := range b.Members {
		l.members[port] = append(l.members[port], Member{m.Port, m.Speed / unit})
	}
	l.down[port] = l.down[port] || len(active) < max(b.MinLinks, 1)
	if !l.down[port] {
		l.active[port] = active
	}
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// Active returns the ports that an interface sends by: itself, or those of its members that carry traffic.
func (l *Links) Active(port fib.Port) []fib.Port {
	if l.members[port] != nil {
		return l.active[port]
	}
	return []fib.Port{port}
}

// InterfaceOf returns the bundle that a port is a member of, or else the port.
func (l *Links) InterfaceOf(port fib.Port) fib.Port { return cmp.Or(l.owner[port], port) }

// Lost is the part of a bundle's speed that its idle members have. It is 0 for any other interface.
func (l *Links) Lost(port fib.Port) float64 {
	var all, idle uint64
	for _, m := range l.members[port] {
		all += m.Speed
		if !slices.Contains(l.active[port], m.Port) {
			idle += m.Speed
		}
	}
	return float64(idle) / float64(max(all, 1))
}

func (l *Links) sameBundles(other *Links) bool {
	return maps.EqualFunc(l.members, other.members, slices.Equal)
}

// finestSplit bounds the factor by which weights grow, so that they cannot overflow.
const finestSplit = 1 << 12

// spread divides each path through a bundle among its members.
func (l *Links) spread(paths []fib.Path) []fib.Path {
	if len(l.members) == 0 || !slices.ContainsFunc(paths, func(p fib.Path) bool { return l.members[p.NextHop.Port] != nil }) {
		return paths
	}
	whole := func(p fib.Path) (speed uint64) {
		for _, m := range l.members[p.NextHop.Port] {
			speed += m.Speed
		}
		return max(speed, 1)
	}
	var unit uint64
	scale := uint64(1)
	for _, p := range paths {
		unit, scale = gcd(unit, p.Weight), min(scale/gcd(scale, whole(p))*min(whole(p), finestSplit), finestSplit)
	}
	var spread []fib.Path
	for _, p := range paths {
		members := l.members[p.NextHop.Port]
		if members == nil {
			members = []Member{{p.NextHop.Port, 1}}
		}
		share := float64(p.Weight/max(unit, 1)) * float64(scale) / float64(whole(p))
		for _, m := range members {
			p.NextHop.Port, p.Weight = m.Port, uint64(min(max(math.Round(share*float64(m.Speed)), 1), 1<<62))
			spread = append(spread, p)
		}
	}
	return spread
}

func (l *Links) spreadRoute(r fib.Route) fib.Route {
	r.Paths = l.spread(r.Paths)
	return r
}

// hopsOf returns the next hops that the tables have for a neighbour.
func (l *Links) hopsOf(hop fib.NextHop) (hops []fib.NextHop) {
	for _, p := range l.spread([]fib.Path{{NextHop: hop, Weight: 1}}) {
		hops = append(hops, p.NextHop)
	}
	return hops
}

// SetAggregated takes LACP's word on whether a member may carry traffic.
func (m *Manager) SetAggregated(port fib.Port, aggregated bool) {
	m.guard.Lock()
	defer m.guard.Unlock()
	if m.links.aggregated[port] != aggregated {
		next := *m.links
		next.aggregated = setWith(next.aggregated, port, aggregated)
		next.stack()
		next.connect()
		m.relink(&next)
	}
}

// SameState says that two have the same interfaces up, and the same members at work.
func (l *Links) SameState(other *Links) bool {
	return maps.Equal(l.down, other.down) && maps.Equal(l.disabled, other.disabled) && maps.EqualFunc(l.active, other.active, slices.Equal)
}
