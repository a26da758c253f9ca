package agentconf

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
)

// FrontOf returns the front ports, with their tags, by which an interface's frames come in.
func (c *Config) FrontOf(id fib.Port) (ports []fib.Port) {
	link, vlan := id.Split()
	if id.IsBridge() {
		v := c.VLAN(vlan)
		for _, link := range v.Untagged {
			ports = append(ports, c.FrontOf(link)...)
		}
		for _, link := range v.Tagged {
			ports = append(ports, c.FrontOf(link.Tagged(vlan))...)
		}
		return ports
	}
	if link <= fib.MaxPort {
		return []fib.Port{id}
	}
	for _, member := range c.Ports.Find(link).Over {
		ports = append(ports, member.Tagged(vlan))
	}
	return ports
}

// VLAN returns the one with an id, or the zero VLAN.
func (c *Config) VLAN(id fib.VLAN) VLAN {
	if i := slices.IndexFunc(c.VLANs, func(v VLAN) bool { return v.ID == id }); i >= 0 {
		return c.VLANs[i]
	}
	return VLAN{}
}

// Interfaces returns the routed front ports for the data plane, which drops what comes in on any other.
func (c *Config) Interfaces() (interfaces []fib.Interface) {
	shut := map[fib.Port]bool{}
	for _, p := range c.Ports {
		shut[p.ID] = p.Shutdown
		if !p.Routed || p.Shutdown || p.ID.IsBridge() {
			continue
		}
		for _, port := range c.FrontOf(p.ID) {
			if front, _ := port.Split(); !shut[front] {
				interfaces = append(interfaces, fib.Interface{Port: port, MAC: p.MAC})
			}
		}
	}
	return interfaces
}

// Switching is the rest of what the ports do. active gives the front ports by which a VLAN's link carries frames now.
func (c *Config) Switching(active func(fib.VLAN, fib.Port) []fib.Port) (s fib.Switching) {
	if c.Profile.Platform != fib.V1Model {
		return s
	}
	s.ACLs, s.Unreachables = c.acls, c.Host != nil && *cmp.Or(c.Host.Unreachables, new(true))
	s.LinkProtocols = c.LLDPInterval() != 0 || slices.ContainsFunc(c.LAGs, func(l LAG) bool { return l.LACP != LACPOff })
	for _, v := range c.VLANs {
		vlan := fib.BridgedVLAN{ID: v.ID, MAC: c.Ports.Find(fib.Bridge(v.ID)).MAC}
		for i, link := range slices.Concat(v.Untagged, v.Tagged) {
			vlan.Links = append(vlan.Links, fib.BridgedLink{Link: link, Tagged: i >= len(v.Untagged), Ports: c.FrontOf(link), Active: active(v.ID, link)})
		}
		s.VLANs = append(s.VLANs, vlan)
	}
	for _, p := range c.Ports {
		if !p.Routed || p.MTU == 0 {
			continue
		}
		ports := []fib.Port{p.ID}
		if !p.ID.IsBridge() {
			ports = c.FrontOf(p.ID)
		}
		if s.MTUs == nil {
			s.MTUs = map[fib.Port]uint16{}
		}
		for _, port := range ports {
			s.MTUs[port] = p.MTU
		}
	}
	return s
}

// RoutingInterface is a port as the route manager has it.
func (c *Config) RoutingInterface(p Port) routing.Interface {
	i := routing.Interface{Port: p.ID, Addresses: p.Addresses, Disabled: !p.IsEnabled()}
	if p.ID.IsBridge() {
		i.Bridged = p.Over
	} else if at := slices.IndexFunc(c.LAGs, func(l LAG) bool { return l.ID() == p.ID }); at >= 0 {
		l := c.LAGs[at]
		i.Bundle = &routing.Bundle{MinLinks: int(l.MinLinks), Negotiated: l.LACP != LACPOff}
		for _, id := range l.Members {
			i.Bundle.Members = append(i.Bundle.Members, routing.Member{Port: id, Speed: max(uint64(c.Ports.Find(id).BitsPerSecond()), 1)})
		}
	}
	return i
}
