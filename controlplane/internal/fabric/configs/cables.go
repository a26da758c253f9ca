package configs

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

// A jack is an interface that routes, and so may have another switch at its far end.
type jack struct {
	agentconf.Port
	of    *Switch
	cable *cable
	// shunned says that links has taken its cable away.
	shunned bool
}

// A cable is a link, or a bundle of them. The second jack is nil where that switch has no file.
type cable struct {
	jacks [2]*jack
	nodes [2]topology.NodeID
	// bandwidth is that which links gives it.
	bandwidth attr.Bandwidth
	// sessions has the index of each side's peer in its file, for each of the link's.
	sessions [][2]int
	filed    *topology.Filed
}

func (j *jack) free() bool { return j.cable == nil && !j.shunned }

func (j *jack) String() string { return fmt.Sprintf("port %s of %s", j.Label(), j.of.node.Name) }

// members returns the ports at the switch's front.
func (j *jack) members() []fib.Port {
	if j.IsFront() {
		return []fib.Port{j.ID}
	}
	return j.Over
}

// lag returns nil for a plain port.
func (j *jack) lag() *agentconf.LAG {
	lags := j.of.Config.LAGs
	if i := slices.IndexFunc(lags, func(l agentconf.LAG) bool { return l.ID() == j.ID }); i >= 0 {
		return &lags[i]
	}
	return nil
}

// Cable implements [topology.Given]. What links says of ports comes first, then what the files say, and then the rest of links.
func (f *Folder) Cable(t *topology.Topology, pairs []*topology.Pair, spare func() (ipv4, ipv6 [2]netip.Addr)) (bundles [][]topology.Link) {
	f.topology, f.spare = t, spare
	for _, s := range f.Switches {
		for _, p := range s.Config.Ports.Routed() {
			s.jacks = append(s.jacks, &jack{Port: p, of: s})
		}
	}
	for _, p := range pairs {
		if p.Spec.Ports != nil {
			f.byPorts(p)
		}
	}
	f.byExpectations()
	f.bySubnets()
	f.byPairs(slices.DeleteFunc(slices.Clone(pairs), func(p *topology.Pair) bool { return p.Spec.Ports != nil }))
	slices.SortStableFunc(f.cables, func(a, b *cable) int {
		return cmp.Or(cmp.Compare(a.nodes[0], b.nodes[0]), slices.Compare(a.jacks[0].members(), b.jacks[0].members()))
	})
	for _, c := range f.cables {
		if links := f.links(c); links != nil {
			bundles = append(bundles, links)
		}
	}
	for _, s := range f.Switches {
		s.place(&t.Nodes[s.id])
	}
	return bundles
}

func (f *Folder) join(a, b *jack) *cable {
	if b.of.id < a.of.id {
		a, b = b, a
	}
	c := &cable{jacks: [2]*jack{a, b}, nodes: [2]topology.NodeID{a.of.id, b.of.id}}
	a.cable, b.cable, f.cables = c, c, append(f.cables, c)
	return c
}

// adopt cables a jack to a switch with no file.
func (f *Folder) adopt(j *jack, far topology.NodeID) *cable {
	j.cable = &cable{jacks: [2]*jack{j}, nodes: [2]topology.NodeID{j.of.id, far}}
	f.cables = append(f.cables, j.cable)
	return j.cable
}

// sides returns the switches of a pair that have files, and the other if there is one.
func (f *Folder) sides(p *topology.Pair) (own []*Switch, other topology.NodeID) {
	for _, id := range p.Nodes {
		if int(id) < len(f.Switches) {
			own = append(own, f.Switches[id])
		} else {
			other = id
		}
	}
	return own, other
}

func (s *Switch) jackNamed(name string) *jack {
	if i := slices.IndexFunc(s.jacks, func(j *jack) bool { return j.Name == name || fmt.Sprint(j.ID) == name || j.Link == name }); i >= 0 && name != "" {
		return s.jacks[i]
	}
	return nil
}

func (f *Folder) byPorts(p *topology.Pair) {
	own, other := f.sides(p)
	p.Laid = 1 // so that none is added after a fault
	if len(p.Spec.Ports) != len(own) {
		f.scenario.Faultf(p.At+".ports", "needs %s: one for each switch that has a file of its own", texttable.Count(len(own), "port"))
		return
	}
	var jacks []*jack
	for i, s := range own {
		j, at := s.jackNamed(p.Spec.Ports[i]), problem.Item(p.At+".ports", i)
		if j == nil {
			var names []string
			for _, j := range s.jacks {
				names = append(names, j.Label())
			}
			f.scenario.Faultf(at, "%s has no port %.80q that routes; %s", s.node.Name, p.Spec.Ports[i], yamlfile.Suggest(p.Spec.Ports[i], names))
			return
		} else if !j.free() {
			f.scenario.Faultf(at, "%s has a cable already", j)
			return
		}
		jacks = append(jacks, j)
	}
	switch {
	case len(jacks) == 2:
		f.join(jacks[0], jacks[1]).bandwidth = p.Spec.Bandwidth
	case jacks[0].adoptable("") < 0:
		f.scenario.Faultf(p.At+".ports", "%s is a bundle, or has no external peer with an IPv4 address, so %s needs a file too", jacks[0], f.topology.Nodes[other].Name)
	default:
		f.adopt(jacks[0], other).bandwidth = p.Spec.Bandwidth
	}
}

// byExpectations goes by the neighbours that LLDP is to find, and by unnumbered peers that are named after each other's switches.
func (f *Folder) byExpectations() {
	byName := map[string]*Switch{}
	for _, s := range f.Switches {
		byName[s.node.Name] = s
	}
	for _, s := range f.Switches {
		for _, j := range s.jacks {
			var far *jack
			if e := j.Expect; e != nil && byName[e.System] != nil {
				far = byName[e.System].jackNamed(e.Port)
			}
			if name, ok := j.unnumbered(); far == nil && ok && byName[name] != nil {
				far = byName[name].freeUnnumbered(func(name string) bool { return name == s.node.Name })
			}
			if far != nil && far.of != s && far.free() && j.free() {
				f.join(j, far)
			}
		}
	}
}

// unnumbered returns the switch that its unnumbered peer is named after, if it has such a peer.
func (j *jack) unnumbered() (name string, ok bool) {
	peers := j.of.Config.BGP.Peers
	for i := range peers {
		if peers[i].Address.Zone() != "" && j.Carries(peers[i].Address) {
			name, _ = topology.SwitchOf(peers[i].Name)
			return name, true
		}
	}
	return "", false
}

func (s *Switch) freeUnnumbered(fits func(name string) bool) *jack {
	for _, j := range s.jacks {
		if name, ok := j.unnumbered(); ok && j.free() && fits(name) {
			return j
		}
	}
	return nil
}

// bySubnets leaves alone a subnet in which several switches have the same address, as gateways do.
func (f *Folder) bySubnets() {
	type member struct {
		*jack
		address netip.Addr
	}
	var subnets []netip.Prefix
	members := map[netip.Prefix][]member{}
	for _, s := range f.Switches {
		for _, j := range s.jacks {
			for _, a := range j.Addresses {
				subnet := a.Masked()
				if len(members[subnet]) == 0 {
					subnets = append(subnets, subnet)
				}
				if last := len(members[subnet]) - 1; !a.Addr().IsLinkLocalUnicast() && (last < 0 || members[subnet][last].jack != j) {
					members[subnet] = append(members[subnet], member{j, a.Addr()})
				}
			}
		}
	}
	for _, subnet := range subnets {
		all := slices.DeleteFunc(members[subnet], func(m member) bool { return !m.free() })
		if len(all) == 2 && all[0].address != all[1].address && (all[0].canCable() && all[1].canCable()) {
			f.join(all[0].jack, all[1].jack)
			continue
		}
		addresses := map[netip.Addr]*jack{}
		for _, m := range all {
			addresses[m.address] = m.jack
		}
		for i := 0; i < len(all) && len(addresses) > 1; i++ {
			all[i].checkShared(subnet, addresses)
		}
	}
}

func (j *jack) canCable() bool { return j.IsFront() || j.lag() != nil }

// checkShared refuses a subnet that is no single cable, where routes would cross it.
func (j *jack) checkShared(subnet netip.Prefix, addresses map[netip.Addr]*jack) {
	c := j.of.Config
	var wanted []netip.Addr
	for i := range c.BGP.Peers {
		wanted = append(wanted, c.BGP.Peers[i].Address)
	}
	for _, r := range c.Static {
		for _, h := range r.NextHops {
			wanted = append(wanted, h.Address)
		}
	}
	for _, a := range wanted {
		switch far := addresses[a]; {
		case far == nil || far == j:
			continue
		case !j.canCable() || !far.canCable():
			j.of.faults.Faultf(j.At(), "it reaches %s over a VLAN or a subinterface, and only ports and bundles can be cabled", far)
		default:
			j.of.faults.Faultf(j.At(), `more than two switches are in %s, and a cable has two ends; say which under "links", with "ports"`, subnet)
		}
		return
	}
}

// byPairs brings each pair to its count of links, as far as the files have ports for them.
func (f *Folder) byPairs(pairs []*topology.Pair) {
	between := map[[2]topology.NodeID][]*cable{}
	for _, c := range f.cables {
		between[c.nodes] = append(between[c.nodes], c)
	}
	for _, p := range pairs {
		key := [2]topology.NodeID{min(p.Nodes[0], p.Nodes[1]), max(p.Nodes[0], p.Nodes[1])}
		take := func(c *cable) {
			p.Laid, c.bandwidth = p.Laid+len(c.jacks[0].members()), cmp.Or(p.Spec.Bandwidth, c.bandwidth)
		}
		for _, c := range between[key] {
			if p.Spec.Count == nil || p.Laid < p.Wanted() {
				take(c)
			} else {
				f.pull(c)
			}
		}
		delete(between, key) // a second item for the pair adds to the first
		for named := true; named || p.Laid < p.Wanted(); {
			var c *cable
			if c, named = f.spareCable(p); c == nil {
				break
			}
			take(c)
		}
	}
}

func (f *Folder) pull(c *cable) {
	for _, j := range c.jacks {
		if j != nil {
			j.cable, j.shunned = nil, true
		}
	}
	f.cables = slices.DeleteFunc(f.cables, func(other *cable) bool { return other == c })
}

// spareCable makes one of free ports, or returns nil. It is named where a file has a peer of the far switch's name.
func (f *Folder) spareCable(p *topology.Pair) (c *cable, named bool) {
	own, other := f.sides(p)
	if p.Spec.Count != nil && p.Laid >= p.Wanted() {
		return nil, false
	}
	if len(own) == 1 {
		if i := slices.IndexFunc(own[0].jacks, func(j *jack) bool { return j.free() && j.adoptable(f.topology.Nodes[other].Name) >= 0 }); i >= 0 {
			return f.adopt(own[0].jacks[i], other), true
		}
		return nil, false
	}
	var jacks [2]*jack
	for side, s := range own {
		far := own[1-side].node.Name
		jacks[side] = cmp.Or(s.freeUnnumbered(func(name string) bool { return name == far }), s.freeUnnumbered(func(string) bool { return true }))
	}
	if jacks[0] == nil || jacks[1] == nil || p.Laid >= p.Wanted() {
		return nil, false
	}
	return f.join(jacks[0], jacks[1]), false
}

// adoptable returns the index of the peer that a switch with no file can be, or -1. Any will do for an empty name.
func (j *jack) adoptable(name string) int {
	c := &j.of.Config.BGP
	return slices.IndexFunc(c.Peers, func(p bgp.Peer) bool {
		far, _ := topology.SwitchOf(p.Name)
		return (name == "" || far == name) && j.IsFront() && p.Address.Is4() && j.Carries(p.Address) && p.ASN.Number(c.ASN) != c.ASN
	})
}
