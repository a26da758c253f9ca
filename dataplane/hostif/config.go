package hostif

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/dataplane/fib"
)

const (
	defaultMTU     = 1500
	defaultRefresh = 30 * time.Second
)

// Config is the interfaces of a switch.
type Config struct {
	Ports []Port
	// Addresses belong to the switch and to no port.
	Addresses []netip.Addr
	// Static neighbours are given to the kernel, and never reported.
	Static []Neighbor
	// Refresh is about how long a neighbour goes unquestioned. 0 means 30 s.
	Refresh time.Duration
	// Wires is as [Port.Wire], for the front ports that have no interface of their own.
	Wires []string
}

// Port is a routed port. With no IPv6 link-local address, it gets the one of its MAC.
type Port struct {
	ID        fib.Port
	MAC       fib.MAC
	Addresses []netip.Prefix
	// MTU is 1500 where it is 0.
	MTU int
	// Discover has the port advertise itself as a router, and look for the
	// link-local address of the one at the other end.
	Discover bool
	// Wire names the kernel's interface, if any, that a software switch has the
	// port on. It is kept from answering ARP in the port's place.
	Wire string
	// Relay has the DHCP servers, of either family, that its clients' requests go to.
	Relay []netip.Addr
	// Advertise, if set, offers the port as its hosts' IPv6 router.
	Advertise *Advertisement
}

// Name returns the name of a port's interface, which is also the zone of its link-local addresses.
func Name(port fib.Port) string {
	switch link, vlan := port.Split(); {
	case port.IsBridge():
		return fmt.Sprintf("hgv%d", vlan)
	case vlan != 0:
		return fmt.Sprintf("%s.%d", Name(link), vlan)
	case link >= fib.Bundle(0):
		return fmt.Sprintf("hgb%d", link-fib.Bundle(0))
	}
	return fmt.Sprintf("hg%d", port)
}

// layout is a configuration with its devices. A stored one never changes.
type layout struct {
	Config
	ports   map[fib.Port]*port
	byZone  map[string]*port
	byIndex map[int]*port
	subnets bart.Table[*port]
	// own has every address but the IPv6 link-local ones, the switch's before the ports'.
	own    []netip.Addr
	isOwn  map[netip.Addr]bool
	relays bool
	// fabric takes the kernel's packets for addresses beyond the ports' subnets.
	fabric io.ReadWriteCloser
}

type port struct {
	Port
	linkLocal netip.Addr
	device    io.ReadWriteCloser
	index     int
	// solicited is set when a host has asked for an advertisement.
	solicited atomic.Bool
}

func newLayout(c Config) *layout {
	c.Refresh = cmp.Or(c.Refresh, defaultRefresh)
	l := &layout{
		Config: c, ports: map[fib.Port]*port{}, byZone: map[string]*port{}, byIndex: map[int]*port{},
		own: slices.Clone(c.Addresses), isOwn: map[netip.Addr]bool{},
	}
	for _, config := range c.Ports {
		p := &port{Port: config}
		p.MTU, l.relays = cmp.Or(p.MTU, defaultMTU), l.relays || len(p.Relay) > 0
		l.ports[p.ID], l.byZone[Name(p.ID)] = p, p
		for _, address := range p.Addresses {
			if isLinkLocal6(address.Addr()) {
				p.linkLocal = cmp.Or(p.linkLocal, address.Addr())
				continue
			}
			l.own = append(l.own, address.Addr())
			l.subnets.Insert(address.Masked(), p)
		}
		if !p.linkLocal.IsValid() {
			p.linkLocal = linkLocalOf(p.MAC)
			p.Addresses = append(slices.Clone(p.Addresses), netip.PrefixFrom(p.linkLocal, 64))
		}
	}
	for _, address := range l.own {
		l.isOwn[address] = true
	}
	return l
}

func isLinkLocal6(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

// linkLocalOf follows RFC 4291 appendix A.
func linkLocalOf(m fib.MAC) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]})
}

// portOf returns the port on whose link an address may be a neighbour, or nil.
func (l *layout) portOf(a netip.Addr) *port {
	if isLinkLocal6(a) {
		return l.byZone[a.Zone()]
	}
	subnet, p, ok := l.subnets.LookupPrefixLPM(netip.PrefixFrom(a, a.BitLen()))
	// An IPv4 subnet's first and last address are no host's, unless it has only two (RFC 3021).
	if !ok || l.isOwn[a] || (a.Is4() && subnet.Bits() < 31 && (a == subnet.Addr() || !subnet.Contains(a.Next()))) {
		return nil
	}
	return p
}

// source returns the address that a port speaks with to one of a family, if the switch has any.
func (l *layout) source(p *port, ipv4 bool) (netip.Addr, bool) {
	serves := func(a netip.Addr) bool { return a.Is4() == ipv4 && !a.IsLinkLocalUnicast() }
	if p != nil {
		for _, address := range p.Addresses {
			if serves(address.Addr()) {
				return address.Addr(), true
			}
		}
	}
	if i := slices.IndexFunc(l.own, serves); i >= 0 {
		return l.own[i], true
	}
	return netip.Addr{}, false
}
