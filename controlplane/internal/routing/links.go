package routing

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/routematch"
)

// Config is what the switch's own file says. The manager keeps its slices.
type Config struct {
	Profile    fib.Profile
	Interfaces []Interface
	// Neighbors are the static ones, which win over learned ones.
	Neighbors []Neighbor
	Static    []Static
	// Addresses are the switch's own, on no interface.
	Addresses []netip.Addr
	// Learning says that the switch resolves neighbours itself.
	Learning bool
	// Protected holds the prefixes whose routes are the last to be degraded.
	Protected []routematch.PrefixRange
	// TransitOnly leaves out the connected routes, where no packet is for the switch or a neighbour.
	TransitOnly bool
}

// Interface is a port, a bundle, a subinterface or a VLAN. It stands after those that it is made of.
type Interface struct {
	Port      fib.Port
	Addresses []netip.Prefix
	Disabled  bool
	// Bundle is nil for the other kinds.
	Bundle *Bundle
	// Bridged has the links of a VLAN, which is up while any of them is.
	Bridged []fib.Port
}

// Neighbor is a host or router on an interface.
type Neighbor struct {
	Address netip.Addr
	fib.NextHop
}

// Links is the interfaces and their neighbours at one moment. It never changes.
type Links struct {
	Config
	// All has the static neighbours and then the learned ones, on usable interfaces or not.
	All []Neighbor
	// Connected has the routes to the switch itself and to its neighbours.
	Connected map[netip.Prefix]fib.Route

	learned               []Neighbor
	noCarrier, aggregated map[fib.Port]bool
	layers
	dead, silent map[netip.Addr]bool
	static       map[staticKey]resolvedStatic
	nextHops     map[netip.Addr]fib.NextHop
	protected    *routematch.Index[struct{}]
}

// with keeps what is known of carriers and of dead neighbours.
func (l *Links) with(c Config, learned []Neighbor) *Links {
	l = &Links{
		Config: c, All: slices.Clip(c.Neighbors), learned: learned, noCarrier: l.noCarrier, aggregated: l.aggregated, dead: l.dead, silent: l.silent,
		nextHops: make(map[netip.Addr]fib.NextHop, len(c.Neighbors)), protected: routematch.SetOf(c.Protected),
	}
	l.stack()
	for _, n := range c.Neighbors {
		l.nextHops[n.Address] = n.NextHop
	}
	for _, n := range learned {
		if _, static := l.nextHops[n.Address]; !static {
			l.All, l.nextHops[n.Address] = append(l.All, n), n.NextHop
		}
	}
	l.connect()
	return l
}

// Up says that a port has its carrier. One that nothing is known of has, so that a restart takes no port out.
func (l *Links) Up(port fib.Port) bool { return !l.down[port] && !l.noCarrier[port] }

// Usable says that a port is an interface that routes may use.
func (l *Links) Usable(port fib.Port) bool {
	disabled, known := l.disabled[port]
	return known && !disabled && !l.down[port]
}

// Resolve returns the way to a neighbour on a usable interface, unless it is dead.
func (l *Links) Resolve(address netip.Addr) (fib.NextHop, bool) {
	hop, ok := l.nextHops[address]
	return hop, ok && l.Usable(hop.Port) && !l.dead[address]
}

// Protects says that the route to a prefix is among the last to be degraded.
func (l *Links) Protects(prefix netip.Prefix) bool {
	return len(l.Protected) > 0 && l.protected.Contains(prefix)
}

func (l *Links) connect() {
	if l.TransitOnly {
		return
	}
	l.Connected = map[netip.Prefix]fib.Route{}
	add := func(prefix netip.Prefix, action fib.Action, paths ...fib.Path) {
		l.Connected[prefix] = fib.Route{Key: fib.Key{Prefix: prefix}, Action: action, Paths: paths, Protected: true}
	}
	host := func(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
	for _, i := range l.Interfaces {
		for _, own := range i.Addresses {
			// Packets for a host with no route of its own yet come to the CPU, which resolves it.
			if l.Learning && l.Usable(i.Port) && !own.Addr().IsLinkLocalUnicast() {
				add(own.Masked(), fib.Local)
			}
			add(host(own.Addr()), fib.Local)
		}
	}
	for _, own := range l.Addresses {
		add(host(own), fib.Local)
	}
	for _, n := range l.All {
		if l.Usable(n.Port) && !n.Address.IsLinkLocalUnicast() { // RFC 4291 section 2.5.6, RFC 3927 section 7: never routed
			add(host(n.Address), fib.Forward, fib.Path{NextHop: n.NextHop, Weight: 1})
		}
	}
}

// Links returns them as they are now.
func (m *Manager) Links() *Links {
	m.guard.Lock()
	defer m.guard.Unlock()
	return m.links
}

// Configure moves to a new configuration.
func (m *Manager) Configure(c Config) {
	m.guard.Lock()
	defer m.guard.Unlock()
	m.relink(m.links.with(c, m.links.learned))
}

// SetLearned replaces the neighbours that ARP and ND have found.
func (m *Manager) SetLearned(neighbors []Neighbor) {
	m.guard.Lock()
	defer m.guard.Unlock()
	if !slices.Equal(neighbors, m.links.learned) {
		m.relink(m.links.with(m.links.Config, neighbors))
	}
}

// SetCarrier takes news of a port's link.
func (m *Manager) SetCarrier(port fib.Port, up bool) {
	m.guard.Lock()
	defer m.guard.Unlock()
	if m.links.noCarrier[port] != up {
		return
	}
	next := *m.links
	next.noCarrier = setWith(next.noCarrier, port, !up)
	next.stack()
	next.connect()
	m.relink(&next)
}

// relink takes a port or a dead neighbour out of the groups before any source has decided
// anything, and has it back before any uses it.
func (m *Manager) relink(next *Links) {
	old := m.links
	next.resolveStatic()
	m.links = next
	for _, port := range slices.Concat(next.sending, old.sending) {
		m.setUsable(port, next.canSend[port])
	}
	if !next.sameBundles(old) {
		m.repeatOffers()
	}
	m.tellLiveness()
	var routes []fib.Route
	for prefix, r := range next.Connected {
		if was, had := old.Connected[prefix]; !had || !slices.Equal(was.Paths, r.Paths) {
			routes = append(routes, r)
		}
	}
	for prefix, r := range old.Connected {
		if _, kept := next.Connected[prefix]; !kept {
			routes = append(routes, fib.Route{Key: r.Key, Action: fib.Remove})
		}
	}
	slices.SortFunc(routes, func(a, b fib.Route) int { return a.Key.Compare(b.Key) })
	m.offer(Connected, routes)
	m.offerStatic(old, next)
	m.guard.Wake()
}

func (m *Manager) setUsable(port fib.Port, usable bool) {
	if usable == m.unusable[port] {
		m.unusable[port] = !usable
		m.tables.SetPortUp(port, usable)
	}
}

// PortsOf returns the interfaces of those neighbours that can be used, in order and each once.
func (l *Links) PortsOf(neighbors []netip.Addr) (ports []fib.Port) {
	for _, address := range neighbors {
		if hop, usable := l.Resolve(address); usable {
			ports = append(ports, hop.Port)
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}
