package agentconf

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
)

const (
	minMTU           = 1280 // RFC 8200 section 5
	maxMTU           = 9216
	maxInterfaceName = 15
)

// HostInterfaces gives each port a TAP.
type HostInterfaces struct {
	// Addresses are the switch's own, on no port.
	Addresses       []netip.Addr `yaml:"addresses"`
	NeighborRefresh bgp.Duration `yaml:"neighbor-refresh"`
	Unreachables    *bool        `yaml:"unreachables"`
}

// PuntRates is the packets a second that may come to the CPU.
type PuntRates struct {
	BGP         uint32 `yaml:"bgp"`
	BFD         uint32 `yaml:"bfd"`
	ARP         uint32 `yaml:"arp"`
	ND          uint32 `yaml:"nd"`
	TTL         uint32 `yaml:"ttl"`
	Local       uint32 `yaml:"local"`
	Sample      uint32 `yaml:"sample"`
	LLDP        uint32 `yaml:"lldp"`
	DHCP        uint32 `yaml:"dhcp"`
	Learn       uint32 `yaml:"learn"`
	TooBig      uint32 `yaml:"too-big"`
	Unreachable uint32 `yaml:"unreachable"`
}

var defaultPuntRates = PuntRates{BGP: 20_000, BFD: 8000, ARP: 2000, ND: 2000, TTL: 500, Local: 2000, Sample: 2000, LLDP: 500, DHCP: 300, Learn: 1000, TooBig: 500, Unreachable: 100}

// ByReason returns the rates for the data plane.
func (r PuntRates) ByReason() map[fib.PuntReason]int {
	return map[fib.PuntReason]int{
		fib.PuntBGP: int(r.BGP), fib.PuntARP: int(r.ARP), fib.PuntND: int(r.ND), fib.PuntTTL: int(r.TTL), fib.PuntLocal: int(r.Local),
		fib.PuntSample: int(r.Sample), fib.PuntLLDP: int(r.LLDP), fib.PuntDHCP: int(r.DHCP), fib.PuntLearn: int(r.Learn),
		fib.PuntTooBig: int(r.TooBig), fib.PuntUnreachable: int(r.Unreachable),
	}
}

// LinkState is where the state of the ports' links comes from.
type LinkState string

// The sources.
const (
	Netlink LinkState = "netlink"
	GNMI    LinkState = "gnmi"
)

func (c *Config) checkLinks() {
	f, t := c.file, &c.Target
	if t.LinkState != Netlink && t.LinkState != GNMI {
		f.Faultf("target.link-state", "%q is neither %s nor %s", t.LinkState, Netlink, GNMI)
	}
	if host, port, ok := splitHostPort(t.GNMIAddress); t.GNMIAddress != "" && (!ok || host == "" || port == 0) {
		f.Faultf("target.gnmi-address", "%q is not a host and port such as 127.0.0.1:9339", t.GNMIAddress)
	} else if t.GNMIAddress != "" && t.LinkState == Netlink {
		f.Faultf("target.gnmi-address", "is of use only with \"link-state: gnmi\"")
	}
	for _, p := range c.Ports {
		at := p.at + ".link"
		switch {
		case strings.ContainsFunc(p.Link, unicode.IsControl):
			f.Faultf(at, "a name cannot hold control characters")
		case t.LinkState != Netlink:
		case len(p.Link) > maxInterfaceName || strings.ContainsAny(p.Link, "/: ") || p.Link == "." || p.Link == "..":
			f.Faultf(at, "%q is no name of a Linux interface; for a name that the target knows, set \"target.link-state: gnmi\"", p.Link)
		case p.Link == hostif.Name(p.ID):
			f.Faultf(at, "%s is the port's own host interface; name the interface that the switch has the port on", p.Link)
		}
	}
}

func (c *Config) checkHost(ports portIndex) {
	f, r := c.file, c.PuntRates
	for field, rate := range reflect.ValueOf(r).Fields() {
		if rate.IsZero() {
			f.Faultf("punt-rates."+field.Tag.Get("yaml"), "must be at least 1 packet a second")
		}
	}
	for _, p := range c.Ports {
		c.checkServices(p)
	}
	if c.Host == nil {
		return
	}
	if c.StateDir == "" {
		f.Faultf("host-interfaces", "they need \"state-dir\", which keeps the neighbours over a restart")
	}
	if d := time.Duration(c.Host.NeighborRefresh); f.Has("host-interfaces.neighbor-refresh") && (d < time.Second || d > time.Hour) {
		f.Faultf("host-interfaces.neighbor-refresh", "must be from 1s to 1h")
	}
	for i, a := range c.Host.Addresses {
		at := fmt.Sprintf("host-interfaces.addresses[%d]", i)
		if port, onPort := ports.portOf(a); !a.IsGlobalUnicast() || a.Is4In6() || a.Zone() != "" {
			f.Faultf(at, "%s is not an address that can be routed", a)
		} else if onPort {
			f.Faultf(at, "%s is in the subnet of port %d", a, port)
		} else if slices.Index(c.Host.Addresses, a) < i {
			f.Faultf(at, "%s stands twice", a)
		} else if j := slices.IndexFunc(c.Neighbors, func(n Neighbor) bool { return n.Address == a }); j >= 0 {
			f.Faultf(at, "%s is a neighbour, on line %d", a, f.Line(fmt.Sprintf("neighbors[%d]", j)))
		}
	}
}

// Carries reports whether an address is on the port's link.
func (p Port) Carries(a netip.Addr) bool {
	if zone := a.Zone(); zone != "" {
		return zone == hostif.Name(p.ID) || zone == p.Link
	}
	return slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool { return own.Contains(a) })
}

// Links returns the names of the interfaces that ports follow.
func (c *Config) Links() (names []string) {
	for _, p := range c.Ports {
		if p.Link != "" && !slices.Contains(names, p.Link) {
			names = append(names, p.Link)
		}
	}
	return names
}

// StaticNeighbors returns those of the file.
func (c *Config) StaticNeighbors() (neighbors []hostif.Neighbor) {
	for _, n := range c.Neighbors {
		neighbors = append(neighbors, hostif.Neighbor{Address: n.Address, Port: *n.Port, MAC: n.MAC})
	}
	return neighbors
}

// HostConfig returns the host interfaces, of a configuration that has them.
func (c *Config) HostConfig() hostif.Config {
	config := hostif.Config{Addresses: c.Host.Addresses, Static: c.StaticNeighbors(), Refresh: time.Duration(c.Host.NeighborRefresh)}
	for _, p := range c.Ports {
		if !p.Routed {
			if p.Link != "" && c.Target.LinkState == Netlink {
				config.Wires = append(config.Wires, p.Link)
			}
			continue
		}
		port := hostif.Port{ID: p.ID, MAC: p.MAC, Addresses: p.Addresses, MTU: int(p.MTU), Relay: p.Relay, Advertise: p.Advertise.forHost()}
		// A peer that we know by its link-local address may still be looking for ours.
		port.Discover = slices.ContainsFunc(c.BGP.Peers, func(peer bgp.Peer) bool { return !peer.Disabled && peer.Address.Zone() == hostif.Name(p.ID) })
		if c.Target.LinkState == Netlink {
			port.Wire = p.Link
		}
		config.Ports = append(config.Ports, port)
	}
	return config
}
