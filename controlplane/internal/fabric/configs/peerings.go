package configs

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/problem"
)

// Peering is a session as one switch has it.
type Peering struct {
	Link topology.LinkID
	// Peer has its name, its address and its ASN spelt out.
	Peer bgp.Peer
	// Index is that of the peer in the file. One that the scenario has Added is like that peer, or like none with -1.
	Index int
	Added bool
}

// Finish follows the building of the topology. Sliced says that the scenario has slices.
func (f *Folder) Finish(sliced bool) error {
	cables, owners := map[*topology.Filed]*cable{}, map[netip.Addr]*Switch{}
	for _, c := range f.cables {
		cables[c.filed] = c
	}
	for _, s := range f.Switches {
		for _, a := range s.node.Own.Addresses {
			owners[a] = s
		}
	}
	for _, s := range f.Switches {
		for _, link := range f.topology.Nodes[s.id].Links {
			if c := cables[f.topology.Links[link].Filed]; c != nil {
				f.peerOver(s, link, c)
				f.learnOver(s, link, c)
			}
		}
		f.extend(s)
		s.learnOutside()
		s.warn(owners, sliced)
	}
	return f.Err()
}

func (f *Folder) peerOver(s *Switch, link topology.LinkID, c *cable) {
	l := &f.topology.Links[link]
	side := l.Side(s.id)
	for i, peers := range c.sessions {
		p, far := s.Config.BGP.Peers[peers[side]], l.Filed.Sessions[i][1-side]
		p.Name, p.Address, p.Range, p.OnPort, p.ASN = far.Name, far.Address, netip.Prefix{}, nil, bgp.PeerAS(f.topology.Nodes[c.nodes[1-side]].ASN)
		if c.jacks[1-side] != nil {
			p.ASN = bgp.PeerAS(c.side(1-side, peers[1-side]).ShownASN())
		}
		s.Peerings = append(s.Peerings, Peering{Link: link, Peer: p, Index: peers[side]})
	}
}

// learnOver finds the far end's addresses, as host interfaces would. A file that has neither those nor any neighbour gets them too.
func (f *Folder) learnOver(s *Switch, link topology.LinkID, c *cable) {
	l := &f.topology.Links[link]
	side := l.Side(s.id)
	j, far := c.jacks[side], l.Ends[1-side]
	addresses := []netip.Addr{far.IPv4, far.IPv6}
	if c.jacks[1-side] != nil {
		for _, a := range c.jacks[1-side].Addresses {
			addresses = append(addresses, a.Addr())
		}
	}
	addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool { return a.IsLinkLocalUnicast() || !j.Carries(a) })
	for i, peers := range c.sessions {
		if s.Config.BGP.Peers[peers[side]].Address.Zone() != "" {
			addresses = append(addresses, l.Filed.Sessions[i][1-side].Address)
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	for _, a := range slices.Compact(addresses) {
		switch known := s.neighbor(a); {
		case known != nil && known.MAC != far.MAC:
			at := problem.Item("neighbors", slices.IndexFunc(s.Config.Neighbors, func(n agentconf.Neighbor) bool { return n.Address == a }))
			s.faults.Faultf(at+".mac", "%s has the MAC %s there, so it would drop all that is sent to it", f.topology.Nodes[far.Node].Name, far.MAC)
		case known != nil:
		case s.Config.Host == nil && len(s.Config.Neighbors) > 0:
			s.warnings.Faultf(j.At(), `%s is not under "neighbors" and there are no "host-interfaces", so no route can lead to it`, a)
		default:
			s.Learned = append(s.Learned, agentconf.Neighbor{Address: a, MAC: far.MAC, Port: &j.ID})
		}
	}
	if s.Config.Host == nil && len(s.Config.Neighbors) == 0 && len(s.Learned) > 0 {
		s.warnings.Faultf("ports", `the file has neither "neighbors" nor "host-interfaces", so a real switch would find no MAC; they are supplied here`)
	}
}

// extend gives each link that the scenario adds a peer like the first one that faces the same way.
func (f *Folder) extend(s *Switch) {
	t, filed := f.topology, s.Peerings
	way := func(link topology.LinkID) int {
		return cmp.Compare(t.Nodes[t.Links[link].Far(s.id).Node].Tier, t.Nodes[s.id].Tier)
	}
	for _, link := range t.Nodes[s.id].Links {
		l := &t.Links[link]
		if l.Filed != nil {
			continue
		}
		own, far := l.Near(s.id), l.Far(s.id)
		added := Peering{Link: link, Index: -1, Added: true}
		if i := slices.IndexFunc(filed, func(p Peering) bool { return way(p.Link) == way(link) && p.Peer.ASN != bgp.PeerAS(s.node.ASN) }); i >= 0 {
			like := &filed[i].Peer
			added.Index, added.Peer = filed[i].Index, bgp.Peer{Import: like.Import, Export: like.Export, DefaultOriginate: like.DefaultOriginate, AllowOwnAS: like.AllowOwnAS, BFD: like.BFD}
		}
		p := &added.Peer
		p.Name, p.Address, p.ASN, p.NextHopIPv6 = t.PeerName(link, 1-l.Side(s.id)), far.IPv4, bgp.PeerAS(t.Nodes[far.Node].ASN), own.IPv6
		if s.setsBandwidth(p.Import) {
			p.Import = "" // that is another link's
		}
		if slices.ContainsFunc(s.Config.BGP.Peers, func(other bgp.Peer) bool { return other.Label() == p.Name }) {
			s.faults.Faultf("peers", `the scenario adds a link to %s, and a peer has that name already; name its port under "links"`, p.Name)
		}
		s.Peerings = append(s.Peerings, added)
		s.Learned = append(s.Learned, agentconf.Neighbor{Address: far.IPv4, MAC: far.MAC, Port: &own.Port}, agentconf.Neighbor{Address: far.IPv6, MAC: far.MAC, Port: &own.Port})
	}
}

func (s *Switch) setsBandwidth(policy string) bool {
	return slices.ContainsFunc(s.Config.BGP.Policies, func(p filter.Policy) bool {
		return p.Name == policy && len(p.Terms) == 1 && p.Terms[0].Set.LinkBandwidth != nil
	})
}

// learnOutside has the next hops of static routes answer, where they are at the edge.
func (s *Switch) learnOutside() {
	for _, r := range s.Config.Static {
		for _, h := range r.NextHops {
			port, out := s.EdgeOf(h.Address)
			if out && s.Config.Host != nil && s.neighbor(h.Address) == nil && !slices.ContainsFunc(s.Outside, func(n agentconf.Neighbor) bool { return n.Address == h.Address }) {
				s.Outside = append(s.Outside, agentconf.Neighbor{Address: h.Address, MAC: topology.HostMAC, Port: &port})
			}
		}
	}
	s.Learned = append(s.Learned, s.Outside...)
}

// warn tells of the peers that were not found, and of the routes that come from outside the file.
func (s *Switch) warn(owners map[netip.Addr]*Switch, sliced bool) {
	c := s.Config
	for i := range c.BGP.Peers {
		p, at := &c.BGP.Peers[i], problem.Item("peers", i)
		used := slices.ContainsFunc(s.Peerings, func(own Peering) bool { return own.Index == i })
		if !used && !p.Range.IsValid() {
			s.Idle = append(s.Idle, i)
		}
		switch far := owners[p.Address]; {
		case used && p.Range.IsValid() && c.BGP.Staged != nil:
			s.warnings.Faultf(at, "its peers are rehearsed under their addresses, so what the staged policy says of %s does not hold", p.Label())
		case s.matched[i] || p.Disabled:
		case far == nil:
			s.warnings.Faultf(at, "%s is at the far end of no cable, so the session stays down and its routes are missing", p.Label())
		case slices.ContainsFunc(s.jacks, func(j *jack) bool { return j.Carries(p.Address) && j.shunned }):
		case slices.ContainsFunc(s.jacks, func(j *jack) bool { return j.Carries(p.Address) && j.cable != nil }):
			s.warnings.Faultf(at, "the session to %s stays down: %s has no peer for it on that cable", far.node.Name, far.Path)
		default:
			s.warnings.Faultf(at, "the session to %s stays down: it is over no single cable, and only such sessions are rehearsed", far.node.Name)
		}
	}
	if c.Listen.FPM != "" {
		s.warnings.Faultf("listen.fpm", "FRR's routes are missing; to rehearse them, put FRR's file in this one's place")
	}
	if c.Kernel != nil {
		s.warnings.Faultf("kernel", "the kernel's routes are missing")
	}
	if s.faults.Has("slicing") && !sliced {
		s.warnings.Faultf("slicing", `the scenario has no "slicing", so only BGP routes`)
	}
}

// Likeness is the same for files that differ only in who and where they and their peers are.
func (s *Switch) Likeness() string {
	c := s.Config.BGP
	c.ASN, c.RouterID, c.Peers, c.Originate, c.Aggregates, c.Staged, c.Lists.Ports = 0, netip.Addr{}, nil, nil, nil, nil, nil
	var peers []string
	for _, peering := range s.Peerings {
		p := peering.Peer
		p.Name, p.Address, p.LocalAddress, p.ASN, p.NextHopIPv4, p.NextHopIPv6 = "", netip.Addr{}, netip.Addr{}, 0, netip.Addr{}, netip.Addr{}
		text, _ := json.Marshal(p) // it was read from a file, and has only finite numbers
		peers = append(peers, string(text))
	}
	slices.Sort(peers)
	text, _ := json.Marshal([]any{c, slices.Compact(peers), s.Config.Static, s.Config.BGP.Staged.Digest(), s.Config.Profile.Name})
	return fmt.Sprintf("%x", sha256.Sum256(text))
}
