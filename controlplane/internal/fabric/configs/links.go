package configs

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/problem"
)

// links returns those of a cable, or nil after a fault.
func (f *Folder) links(c *cable) (links []topology.Link) {
	if !c.checkEnds() {
		return nil
	}
	first := topology.Link{Filed: new(topology.Filed)}
	c.filed = first.Filed
	for side, j := range c.jacks {
		first.Ends[side].Node = c.nodes[side]
		if j != nil {
			first.Ends[side].MAC, first.Ends[side].IPv4, first.Ends[side].IPv6 = j.MAC, j.address(true).Addr(), j.address(false).Addr()
		}
	}
	for i := range c.jacks[0].members() {
		l := first
		if i > 0 {
			l.Filed = new(topology.Filed)
		}
		for side, j := range c.jacks {
			if j != nil {
				j.describe(&l, side, i)
			}
		}
		if c.jacks[1] == nil || c.bandwidth > 0 {
			l.Bandwidth = c.bandwidth
		}
		links = append(links, l)
	}
	shut := slices.ContainsFunc(links, func(l topology.Link) bool { return l.Filed.Down })
	if c.jacks[1] == nil {
		f.greet(c, &links[0])
	} else {
		f.meet(c, &links[0], shut)
	}
	return links
}

// checkEnds refuses a cable over which nothing could pass.
func (c *cable) checkEnds() bool {
	a, b := c.jacks[0], c.jacks[1]
	fault := func(format string, args ...any) bool {
		a.of.faults.Faultf(a.At(), format, args...)
		return false
	}
	switch {
	case b == nil:
		return true
	case !a.canCable() || !b.canCable():
		return fault("it or %s is a VLAN or a subinterface, and only ports and bundles can be cabled", b)
	case len(a.members()) != len(b.members()) || a.IsFront() != b.IsFront():
		return fault("it and %s are not both plain ports, or bundles of as many members", b)
	case a.IsFront():
		return true
	}
	ours, theirs := a.lag().LACP, b.lag().LACP
	if (ours == agentconf.LACPOff) != (theirs == agentconf.LACPOff) || ours == agentconf.LACPPassive && theirs == ours {
		return fault("its LACP is %s and that of %s is %s, so the bundle would never be up", ours, b, theirs)
	}
	return true
}

// address returns its first of a family that is not link-local, or the zero Prefix.
func (j *jack) address(ipv4 bool) netip.Prefix {
	for _, a := range j.Addresses {
		if a.Addr().Is4() == ipv4 && !a.Addr().IsLinkLocalUnicast() {
			return a
		}
	}
	return netip.Prefix{}
}

// describe fills in its side of the link on one of its members.
func (j *jack) describe(l *topology.Link, side, member int) {
	c := j.of.Config
	port := c.Ports.Find(j.members()[member])
	l.Ends[side].Port = port.ID
	if port.Speed > 0 && (l.Bandwidth == 0 || port.Speed < l.Bandwidth) {
		l.Bandwidth = port.Speed
	}
	if lag := j.lag(); lag != nil {
		l.Filed.MinLinks = max(l.Filed.MinLinks, int(lag.MinLinks))
	}
	// A port that only takes no routes still has its sessions.
	silent := !port.IsEnabled() && (!j.IsFront() || !slices.ContainsFunc(c.BGP.Peers, func(p bgp.Peer) bool { return !p.Disabled && j.Carries(p.Address) }))
	l.Filed.Down = l.Filed.Down || j.Shutdown || port.Shutdown || silent
}

// greet gives a switch with no file the address, the ASN and the MAC that its neighbour's file expects.
func (f *Folder) greet(c *cable, l *topology.Link) {
	j, far, n := c.jacks[0], &l.Ends[1], &f.topology.Nodes[c.nodes[1]]
	s, i := j.of, j.adoptable(n.Name)
	if i < 0 {
		i = j.adoptable("")
	}
	p := &s.Config.BGP.Peers[i]
	asn, at := p.ASN.Number(s.node.ASN), problem.Item("peers", i)
	n.ASN = cmp.Or(n.ASN, asn)
	if asn != 0 && asn != n.ASN {
		s.faults.Faultf(at+".asn", "the scenario has %s in AS %d", n.Name, n.ASN)
	} else if p.LocalAS.ASN != 0 || p.Disabled && !l.Filed.Down {
		s.faults.Faultf(at, "it is disabled or has a local AS, so %s needs a file too", n.Name)
	}
	subnet := j.Addresses[slices.IndexFunc(j.Addresses, func(a netip.Prefix) bool { return a.Contains(p.Address) })]
	l.Ends[0].IPv4, far.IPv4, l.Filed.IPv4Bits = subnet.Addr(), p.Address, subnet.Bits()
	if own := j.address(false); own.IsValid() && !own.IsSingleIP() {
		far.IPv6, l.Filed.IPv6Bits = own.Addr().Next(), own.Bits()
		if !own.Contains(far.IPv6) {
			far.IPv6 = own.Addr().Prev()
		}
	} else {
		_, ipv6 := f.spare()
		l.Ends[0].IPv6, far.IPv6 = ipv6[0], ipv6[1]
	}
	if known := s.neighbor(p.Address); known != nil {
		far.MAC = known.MAC
	}
	s.matched[i], c.sessions = true, [][2]int{{i}}
	l.Filed.Sessions = []topology.Session{{{Address: subnet.Addr()}, {Name: p.Label(), Address: p.Address}}}
}

func (s *Switch) neighbor(a netip.Addr) *agentconf.Neighbor {
	if i := slices.IndexFunc(s.Config.Neighbors, func(n agentconf.Neighbor) bool { return n.Address == a }); i >= 0 {
		return &s.Config.Neighbors[i]
	}
	return nil
}

// A call is a peer, with the address at which it finds the switch at a cable's far end. That has a zone where it is unnumbered.
type call struct {
	peer    int
	address netip.Addr
}

func (c call) like(other call) bool {
	return c.address.Is4() == other.address.Is4() && (c.address.Zone() == "") == (other.address.Zone() == "")
}

// calls returns the peers that the far end of its cable can be.
func (j *jack) calls(far *jack) (calls []call) {
	peers := j.of.Config.BGP.Peers
	for i := range peers {
		p := &peers[i]
		if p.Address.Zone() != "" && j.Carries(p.Address) {
			calls = append(calls, call{i, p.Address})
		}
		for _, own := range far.Addresses {
			if a := own.Addr(); (a == p.Address || p.Range.Contains(a)) && j.Carries(a) && (!p.LocalAddress.IsValid() || j.Carries(p.LocalAddress)) {
				calls = append(calls, call{i, a})
			}
		}
	}
	// A peer with an address comes before a range.
	slices.SortStableFunc(calls, func(a, b call) int { return cmp.Compare(peers[a.peer].Range.Bits(), peers[b.peer].Range.Bits()) })
	return calls
}

// overLoopback returns the peers by which the two switches of a cable would meet on one machine, where BGP does not cross the cable.
func (c *cable) overLoopback() (calls [2][]call) {
	a, b := c.jacks[0], c.jacks[1]
	for i, p := range a.of.Config.BGP.Peers {
		for k := 0; k < len(b.of.matched) && p.Address.IsLoopback() && !a.of.matched[i]; k++ {
			if q := &b.of.Config.BGP.Peers[k]; q.Address.IsLoopback() && !b.of.matched[k] && a.means(&p, b, q) && b.means(q, a, &p) {
				return [2][]call{{{i, p.Address}}, {{k, q.Address}}}
			}
		}
	}
	return calls
}

// means reports whether a peer on the machine's loopback is the far switch's, on this cable.
func (j *jack) means(p *bgp.Peer, far *jack, q *bgp.Peer) bool {
	if hop := cmp.Or(p.NextHopIPv4, p.NextHopIPv6); hop.IsValid() {
		return j.Carries(hop)
	}
	name, _ := topology.SwitchOf(p.Name)
	return name == far.of.node.Name || p.Address == q.LocalAddress || netip.AddrPortFrom(p.Address, p.Port).String() == string(far.of.Config.Listen.BGP)
}

// meet finds the sessions of a cable between two files. Where it is shut, peers are disabled only for that.
func (f *Folder) meet(c *cable, l *topology.Link, shut bool) {
	calls := [2][]call{c.jacks[0].calls(c.jacks[1]), c.jacks[1].calls(c.jacks[0])}
	if calls[0] == nil && calls[1] == nil {
		calls = c.overLoopback()
	}
	var met []call
	for _, ours := range calls[0] {
		k := slices.IndexFunc(calls[1], ours.like)
		if k < 0 || slices.ContainsFunc(met, ours.like) {
			continue
		}
		met = append(met, ours)
		if both := [2]call{ours, calls[1][k]}; c.comesUp(both, shut) {
			c.sessions, l.Filed.Sessions = append(c.sessions, [2]int{both[0].peer, both[1].peer}), append(l.Filed.Sessions, f.session(c, both))
		}
	}
}

func (c *cable) side(side, peer int) bgp.Side {
	config := &c.jacks[side].of.Config.BGP
	return bgp.Side{Config: config, Peer: &config.Peers[peer]}
}

// comesUp warns of a session that would not, unless a file has it disabled.
func (c *cable) comesUp(calls [2]call, shut bool) bool {
	sides := [2]bgp.Side{c.side(0, calls[0].peer), c.side(1, calls[1].peer)}
	for side, j := range c.jacks {
		j.of.matched[calls[side].peer] = true
	}
	if !shut && (sides[0].Peer.Disabled || sides[1].Peer.Disabled) {
		return false
	}
	waits := func(side int) bool {
		// Without host interfaces, something else may make the connection, as the lab does.
		return sides[side].Peer.Range.IsValid() || sides[side].Peer.Passive && c.jacks[side].of.Config.Host != nil
	}
	for side, j := range c.jacks {
		err := sides[side].Refusal(sides[1-side])
		if err == nil && waits(0) && waits(1) {
			err = errors.New("each waits for the other to call")
		}
		if err != nil {
			j.of.warnings.Faultf(problem.Item("peers", calls[side].peer), "the session to %s stays down: %v", c.jacks[1-side].of.node.Name, err)
			return false
		}
	}
	return true
}

// session gives an unnumbered one a pair of addresses, for where BGP does not cross the cable.
func (f *Folder) session(c *cable, calls [2]call) (s topology.Session) {
	addresses := [2]netip.Addr{calls[1].address, calls[0].address}
	if addresses[0].Zone() != "" {
		_, addresses = f.spare()
	}
	for side := range s {
		s[side] = topology.Speaker{Name: c.side(1-side, calls[1-side].peer).Peer.Label(), Address: addresses[side]}
		if c.side(1-side, calls[1-side].peer).Peer.Range.IsValid() {
			s[side].Name = addresses[side].String()
		}
	}
	return s
}
