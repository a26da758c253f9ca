package hostif

import (
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// grace is how long a neighbour that the kernel has dropped has to answer a
// new solicitation. It carries one over "ip neighbour flush" with no loss.
const grace = 1500 * time.Millisecond

// Neighbor is a host or router on a port. An IPv6 link-local address has the port's [Name] as its zone.
type Neighbor struct {
	Address netip.Addr `json:"address"`
	Port    fib.Port   `json:"port"`
	MAC     fib.MAC    `json:"mac"`
}

// NextHop is the way to the neighbour.
func (n Neighbor) NextHop() fib.NextHop { return fib.NextHop{Port: n.Port, MAC: n.MAC} }

// entry is the kernel's word on a neighbour.
type entry struct {
	index   int
	address netip.Addr // with no zone
	mac     fib.MAC
	state   entryState
}

// entryState follows RFC 4861 section 7.3.2.
type entryState uint8

const (
	gone entryState = iota
	stale
	probing
	confirmed
)

type neighbor struct {
	Neighbor
	// offered is set once it has answered us, or is needed. Until then it has
	// only asked for our address, which anyone can do in any name.
	offered bool
	// doubted is when the kernel dropped it, or zero.
	doubted time.Time
}

type neighborTable struct {
	known         map[netip.Addr]*neighbor
	wanted, alive map[netip.Addr]bool
}

// Changed is signalled when [Host.Neighbors] has a new answer.
func (h *Host) Changed() <-chan struct{} { return h.changed }

// Neighbors returns the learned neighbours, in the order of their addresses.
func (h *Host) Neighbors() (list []Neighbor) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, n := range h.known {
		if n.offered {
			list = append(list, n.Neighbor)
		}
	}
	slices.SortFunc(list, func(a, b Neighbor) int { return a.Address.Compare(b.Address) })
	return list
}

// Want replaces the addresses that are solicited until they answer. Those in
// alive are known to be there by other means, such as a BGP session: none of
// their MAC's addresses is dropped for silence, as when their agent restarts or
// a flood crowds out their answers. Addresses on no port's link are ignored.
func (h *Host) Want(resolve, alive []netip.Addr) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.wanted, h.alive = map[netip.Addr]bool{}, map[netip.Addr]bool{}
	for _, a := range alive {
		h.wanted[a], h.alive[a] = true, true
	}
	for _, a := range resolve {
		h.wanted[a] = true
	}
	h.solicitWanted()
}

// Restore takes neighbours from an earlier run for true, until they fail to answer.
func (h *Host) Restore(neighbors []Neighbor) {
	h.mu.Lock()
	defer h.mu.Unlock()
	l := h.layout.Load()
	for _, n := range neighbors {
		if p := l.portOf(n.Address); p != nil && p.ID == n.Port && h.known[n.Address] == nil && isUnicast(n.MAC) && !l.isStatic(n.Address) {
			h.known[n.Address] = &neighbor{Neighbor: n, offered: true}
			h.kernel.suggest(p, n)
			h.signal()
		}
	}
}

func (l *layout) isStatic(a netip.Addr) bool {
	return slices.ContainsFunc(l.Static, func(n Neighbor) bool { return n.Address == a })
}

func isUnicast(mac fib.MAC) bool { return mac != fib.MAC{} && mac[0]&1 == 0 }

func (h *Host) signal() {
	h.changed.Raise()
}

func (h *Host) offer(n *neighbor) {
	if !n.offered {
		n.offered = true
		h.signal()
	}
}

func (h *Host) forget(n *neighbor) {
	if delete(h.known, n.Address); n.offered {
		h.signal()
	}
}

// solicit leaves static neighbours alone, since the kernel would make them ordinary ones.
func (h *Host) solicit(l *layout, p *port, a netip.Addr) {
	if !h.down[p.ID] && !l.isStatic(a) {
		h.kernel.solicit(p, a)
	}
}

func (h *Host) solicitWanted() {
	l := h.layout.Load()
	for a := range h.wanted {
		if n := h.known[a]; n != nil {
			h.offer(n)
		} else if p := l.portOf(a); p != nil {
			h.solicit(l, p, a)
		}
	}
}

func (h *Host) observe(e entry) {
	h.mu.Lock()
	n, waiting := h.note(e)
	h.mu.Unlock()
	for _, packet := range waiting {
		h.forward(packet, n.NextHop())
	}
}

// note takes in an entry, and returns the packets that were waiting for it.
func (h *Host) note(e entry) (Neighbor, []packet) {
	l := h.layout.Load()
	p := l.byIndex[e.index]
	if p != nil && isLinkLocal6(e.address) {
		e.address = e.address.WithZone(Name(p.ID))
	}
	// A host must not get a route for an address outside its port's subnets.
	if p == nil || l.portOf(e.address) != p || l.isStatic(e.address) {
		return Neighbor{}, nil
	}
	n := h.known[e.address]
	if e.state == gone || !isUnicast(e.mac) {
		if n != nil {
			h.miss(l, p, n)
		}
		return Neighbor{}, nil
	}
	if n == nil {
		n = &neighbor{Neighbor: Neighbor{Address: e.address, Port: p.ID}}
		h.known[e.address] = n
	}
	if n.offered && n.MAC != e.mac {
		h.signal()
	}
	n.MAC, n.doubted = e.mac, time.Time{}
	waiting := h.takeWaiting(e.address)
	if e.state == confirmed || h.wanted[e.address] || len(waiting) > 0 {
		h.offer(n)
	}
	// The kernel sees none of the forwarded traffic, so it would let the entry lapse.
	if e.state == stale {
		h.solicit(l, p, e.address)
	}
	return n.Neighbor, waiting
}

// miss deals with a neighbour that the kernel has dropped.
func (h *Host) miss(l *layout, p *port, n *neighbor) {
	switch {
	case !n.offered:
		h.forget(n)
	case h.vouchedFor(n):
		n.doubted = time.Time{}
		h.kernel.suggest(p, n.Neighbor)
	case n.doubted.IsZero():
		n.doubted = time.Now()
		h.solicit(l, p, n.Address)
	}
}

func (h *Host) vouchedFor(n *neighbor) bool {
	if h.down[n.Port] {
		return false
	}
	for a := range h.alive {
		if other := h.known[a]; other != nil && other.NextHop() == n.NextHop() {
			return true
		}
	}
	return h.mute.Load()
}

// doubtAll drops every neighbour that the kernel does not report again.
func (h *Host) doubtAll() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, n := range h.known {
		if n.doubted.IsZero() {
			n.doubted = time.Now()
		}
	}
}

func (h *Host) tendNeighbors(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	l := h.layout.Load()
	for _, n := range h.known {
		switch {
		case n.doubted.IsZero():
		case now.Sub(n.doubted) < grace:
			h.solicit(l, l.ports[n.Port], n.Address) // a flush may have taken the first solicitation too
		case h.vouchedFor(n):
			h.miss(l, l.ports[n.Port], n)
		default:
			h.forget(n)
		}
	}
	h.solicitWanted()
}
