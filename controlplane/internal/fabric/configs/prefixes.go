package configs

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// place gives a switch its prefixes and the port of its hosts, once its cables are known.
func (s *Switch) place(n *topology.Node) {
	described := n.Origins
	n.Origins, n.Access = s.origins(), s.access()
	for _, o := range described {
		i := slices.IndexFunc(n.Origins, func(own topology.Origin) bool { return own.Prefix == o.Prefix })
		switch {
		case i < 0:
			n.Origins = append(n.Origins, o)
		case n.Origins[i].Source == topology.Unadvertised || o.Communities != nil:
			n.Origins[i] = o
		default:
			n.Origins[i].Packets = o.Packets
		}
	}
}

// atEdge says that it is up, and leads to no switch.
func (j *jack) atEdge() bool { return j.free() && j.IsEnabled() && !j.Shutdown }

// access is its first port at the edge that has no peer, or else a new one.
func (s *Switch) access() topology.Interface {
	for _, j := range s.jacks {
		if j.atEdge() && j.IsFront() && !slices.ContainsFunc(s.Config.BGP.Peers, func(p bgp.Peer) bool { return j.Carries(p.Address) }) {
			return topology.Interface{Port: j.ID, Name: j.Name, MAC: j.MAC, Addresses: j.Addresses}
		}
	}
	port := fib.Port(0)
	for slices.ContainsFunc(s.node.Own.Ports, func(p topology.Interface) bool { return p.Port == port }) {
		port++
	}
	if port > fib.MaxPort {
		s.faults.Faultf("ports", "every port is in use, and a rehearsal needs one for its hosts")
	}
	return topology.Interface{Port: port, MAC: s.id.MAC(port)}
}

// EdgeOf returns the interface at the edge whose subnet has an address.
func (s *Switch) EdgeOf(a netip.Addr) (fib.Port, bool) {
	known := s.neighbor(a)
	for _, j := range s.jacks {
		if j.atEdge() && (j.Carries(a) || known != nil && *known.Port == j.ID) {
			return j.ID, true
		}
	}
	return 0, false
}

// origins takes a switch to have hosts in what it originates with a drop route, in the
// subnets at its edge, at its own addresses, and behind static routes that lead out of the fabric.
func (s *Switch) origins() (origins []topology.Origin) {
	c, places := s.Config, map[netip.Prefix]int{}
	speaker := c.BGP
	speaker.Peers = nil
	router, _ := speaker.ForRIB()
	for _, o := range c.BGP.Originate {
		own := topology.Origin{Prefix: o.Prefix, Communities: o.Communities, Source: topology.Listed}
		if !o.Discard {
			own.Packets = topology.Forward
		} else if slices.Contains(o.Communities, attr.NoAdvertise) {
			own.Packets = topology.Discard
		}
		places[o.Prefix], origins = len(origins), append(origins, own)
	}
	advertises := func(r rib.Redistribution, p netip.Prefix) bool {
		return r.On && !r.Policy.Run(p, new(attr.Set), c.BGP.ASN).Rejected
	}
	house := func(p netip.Prefix, r rib.Redistribution) {
		source := topology.Unadvertised
		if advertises(r, p) {
			source = topology.Redistributed
		}
		if i, listed := places[p]; listed {
			origins[i].Packets = topology.Accept
		} else if topology.Host(p).IsGlobalUnicast() && p != topology.GatewayIPv4.Masked() {
			places[p], origins = len(origins), append(origins, topology.Origin{Prefix: p, Source: source})
		}
	}
	for _, j := range s.jacks {
		for i := 0; i < len(j.Addresses) && j.atEdge() && !s.awaitsRouter(j.Addresses[i]); i++ {
			house(j.Addresses[i].Masked(), router.Connected)
		}
	}
	for _, a := range s.node.Own.Loopbacks {
		house(netip.PrefixFrom(a, a.BitLen()), router.Connected)
	}
	for _, r := range c.Static {
		inside := func(h agentconf.StaticHop) bool {
			_, out := s.EdgeOf(h.Address)
			return !out
		}
		if r.Distance < routing.BGP.Distance && !slices.ContainsFunc(r.NextHops, inside) && (!r.Discard || advertises(router.Static, r.Prefix)) {
			house(r.Prefix, router.Static)
		}
	}
	return origins
}

// awaitsRouter says that a subnet has room for two, of which the other is a peer.
func (s *Switch) awaitsRouter(subnet netip.Prefix) bool {
	const pointToPoint = 2
	return subnet.Addr().BitLen()-subnet.Bits() <= pointToPoint && slices.ContainsFunc(s.Config.BGP.Peers, func(p bgp.Peer) bool { return subnet.Contains(p.Address) })
}

// Routed returns the prefixes that its file can give a route to, besides its origins.
func (s *Switch) Routed() (prefixes []netip.Prefix) {
	c := s.Config
	for _, r := range c.Static {
		prefixes = append(prefixes, r.Prefix)
	}
	for _, a := range c.BGP.Aggregates {
		prefixes = append(prefixes, a.Prefix)
	}
	if slices.ContainsFunc(c.BGP.Peers, func(p bgp.Peer) bool { return p.DefaultOriginate != 0 }) {
		prefixes = append(prefixes, netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0))
	}
	for _, j := range s.jacks {
		for i := 0; i < len(j.Addresses) && c.BGP.Redistribute.Connected != (bgp.Redistribution{}); i++ {
			prefixes = append(prefixes, j.Addresses[i].Masked())
		}
	}
	return prefixes
}
