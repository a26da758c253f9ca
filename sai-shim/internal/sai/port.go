package sai

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// portNumber is the target's number for a port, which is that of its first lane.
func portNumber(port *object) fib.Port { return fib.Port(port.values[PortLanes].List[0]) }

func (s *Switch) createPort(attrs []Attribute) (*object, *Fault) {
	at := Index(attrs, PortLanes)
	lanes := attrs[at].List
	if len(lanes) == 0 || lanes[0] > uint64(fib.MaxPort) {
		return nil, Faultf(InvalidValue, "the first lane is the port's number on the target, from 0 to %d", fib.MaxPort).At(at)
	}
	if slices.ContainsFunc(s.ports, func(p *object) bool { return portNumber(p) == fib.Port(lanes[0]) }) {
		return nil, Faultf(AlreadyExists, "there is a port %d already", lanes[0])
	}
	o := s.add(Key{Type: TypePort}, attrs)
	s.ports = append(s.ports, o)
	return o, nil
}

func (s *Switch) createInterface(attrs []Attribute) (*object, *Fault) {
	var ports []*object
	if at := Index(attrs, InterfacePort); at >= 0 {
		port := s.objects[ID(attrs[at].Number)]
		if Choice(attrs[Index(attrs, InterfaceType)].Number) != OnPort {
			return nil, Faultf(InvalidAttribute, "an interface of this type has no port").At(at)
		}
		if len(port.referrers) > 0 {
			return nil, Faultf(AlreadyExists, "the port has an interface already")
		}
		ports = append(ports, port)
	}
	o := s.add(Key{Type: TypeInterface}, attrs)
	o.ports, o.neighbors = ports, map[netip.Addr]*object{}
	return o, nil
}

func (s *Switch) portsNamed(ids []ID) (ports []*object) {
	for _, id := range ids {
		if s.TypeOf(id) == TypePort && id != s.cpu.ID {
			ports = append(ports, s.objects[id])
		}
	}
	return ports
}

// Attach gives a [Bundle] its ports. It admits frames on all, and sends by the first that is up.
func (s *Switch) Attach(bundle ID, ports []ID) {
	if o, now := s.objects[bundle], s.portsNamed(ports); o != nil && !slices.Equal(o.ports, now) {
		o.ports = now
		s.touch(o)
	}
}

// Locate says which of a bundle's ports lead to a MAC. None means that it is not known.
func (s *Switch) Locate(mac fib.MAC, ports []ID) {
	now := s.portsNamed(ports)
	if slices.Equal(s.located[mac], now) {
		return
	}
	if s.located[mac] = now; now == nil {
		delete(s.located, mac)
	}
	for _, rif := range s.router.referrers {
		for _, o := range rif.referrers {
			if len(rif.ports) > 1 && o.Type == TypeNeighbor && o.values[NeighborMAC].MAC == mac {
				s.touch(o)
			}
		}
	}
}

// egress is the port by which an interface reaches a MAC, or nil.
func (s *Switch) egress(rif *object, mac fib.MAC) *object {
	for _, ports := range [][]*object{s.located[mac], rif.ports} {
		for _, port := range ports {
			if port.flag(PortAdminUp) && slices.Contains(rif.ports, port) {
				return port
			}
		}
	}
	return nil
}

// routedPorts lists the ports that admit frames. The pipeline has one MAC for
// each, so of two interfaces on a port the older counts.
func (s *Switch) routedPorts() (routed []fib.Interface) {
	taken := map[*object]bool{}
	for _, rif := range s.router.referrers {
		for _, port := range rif.ports {
			if port.flag(PortAdminUp) && !taken[port] {
				taken[port], routed = true, append(routed, fib.Interface{Port: portNumber(port), MAC: s.macOf(rif)})
			}
		}
	}
	return routed
}
