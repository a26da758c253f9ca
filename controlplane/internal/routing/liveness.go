package routing

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// liveness is why next hops are out of the switch's groups. A dead neighbour is
// one event, whoever noticed it, and its next hop returns once nobody says so any more.
type liveness struct {
	// masked has the next hop of each address whose BGP peer has gone, until BGP has let go of it.
	masked []maskedHop
	// out is the next hops that the tables were told are down.
	out []fib.NextHop
}

type maskedHop struct {
	address netip.Addr
	hop     fib.NextHop
}

// SetAlive takes the word of BFD, or the like, on a neighbour. A dead one leaves
// the groups at once, and resolves for no source until it is alive again.
func (m *Manager) SetAlive(address netip.Addr, alive bool) {
	m.guard.Lock()
	defer m.guard.Unlock()
	if m.links.dead[address] != alive {
		return
	}
	next := *m.links
	next.dead = setWith(next.dead, address, !alive)
	m.relink(&next)
}

// tellLiveness gives the tables what has changed.
func (m *Manager) tellLiveness() {
	var out []fib.NextHop
	add := func(hop fib.NextHop) {
		for _, hop := range m.links.hopsOf(hop) {
			if !slices.Contains(out, hop) {
				out = append(out, hop)
			}
		}
	}
	for _, masked := range m.masked {
		add(masked.hop)
	}
	for _, n := range m.links.All {
		if m.links.dead[n.Address] {
			add(n.NextHop)
		}
	}
	for _, hop := range out {
		if !slices.Contains(m.out, hop) {
			m.tables.SetNextHopUp(hop, false)
		}
	}
	for _, hop := range m.out {
		if !slices.Contains(out, hop) {
			m.tables.SetNextHopUp(hop, true)
		}
	}
	m.out = out
}

// Mask implements [rib.FIB]. A neighbour's IPv4 and IPv6 addresses are one next
// hop in the switch, which must stay up while routes use either.
func (m *Manager) Mask(addresses []netip.Addr) {
	m.guard.Lock()
	defer m.guard.Unlock()
	b := &m.bgp
	for _, address := range addresses {
		b.leaving[address]++
		delete(b.used, address)
	}
	for _, address := range addresses {
		hop, ok := b.links.nextHops[address]
		inUse := func(n Neighbor) bool { return n.NextHop == hop && b.used[n.Address] && b.leaving[n.Address] == 0 }
		if ok && m.links.Usable(hop.Port) && !slices.ContainsFunc(b.links.All, inUse) && !m.links.staticUses(hop) {
			m.masked = append(m.masked, maskedHop{address, hop})
		}
	}
	m.tellLiveness()
}

// Unmask implements [rib.FIB].
func (m *Manager) Unmask(addresses []netip.Addr) {
	m.guard.Lock()
	defer m.guard.Unlock()
	b := &m.bgp
	// Routes that are held from before a restart must not go back to it.
	for _, masked := range m.masked {
		if slices.Contains(addresses, masked.address) {
			m.release(masked.hop)
		}
	}
	for _, address := range addresses {
		b.leaving[address]--
		if b.leaving[address] == 0 {
			delete(b.leaving, address)
		}
	}
	// A next hop stays out until BGP has let go of the neighbour's other addresses too.
	m.masked = slices.DeleteFunc(m.masked, func(masked maskedHop) bool {
		return b.leaving[masked.address] == 0 &&
			!slices.ContainsFunc(b.links.All, func(n Neighbor) bool { return n.NextHop == masked.hop && b.leaving[n.Address] > 0 })
	})
	m.tellLiveness()
}
