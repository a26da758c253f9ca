package nodeconf

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/yamlfile"
)

func parseTierPolicies(s *scenario.Scenario) []filter.Policy {
	var file struct {
		Policies []filter.Policy `yaml:"policies"`
	}
	if _, err := yamlfile.Decode("tiers", []byte("policies:"+tierPolicies(s)), &file); err != nil {
		panic(err) // we wrote it
	}
	return file.Policies
}

// Speaker returns what an agent reads for BGP from [Writer.File], where BGP is
// not in band. Parsing the files of thousands of switches would take far longer
// than rehearsing them. A test holds the two equal.
func (w *Writer) Speaker(state *scenario.State, id topology.NodeID) bgp.Config {
	if own := w.Own(id); own != nil {
		return w.ownSpeaker(own, state, id)
	}
	n, now := &w.Nodes[id], &state.Nodes[id]
	c := bgp.Config{ASN: n.ASN, RouterID: n.RouterID, Drained: now.Drained, State: now.State, Peers: make([]bgp.Peer, 0, len(n.Links))}
	c.Policies = append(c.Policies, w.tiers...)
	c.Staged, _ = now.Policy.Document(id) // [Writer.CheckPolicies] reports that
	for _, link := range n.Links {
		if !w.HasSession(link) {
			continue
		}
		l := &w.Links[link]
		own, far := &l.Ends[l.Side(id)], l.Far(id)
		p := bgp.Peer{
			Name: w.PeerName(link, 1-l.Side(id)), Address: far.IPv4, ASN: bgp.PeerAS(w.Nodes[far.Node].ASN),
			Passive: true, Disabled: !state.SessionUp(link), Export: direction(n, &w.Nodes[far.Node]),
			BFD: w.Deploy.BFD, // the lab's files do without
		}
		if w.ipv6 {
			p.NextHopIPv6 = own.IPv6
		} else {
			p.Families = []attr.Family{attr.IPv4}
		}
		if l.Bandwidth > 0 {
			p.Import = fmt.Sprint("port-", own.Port)
			c.Policies = append(c.Policies, bandwidthPolicy(p.Import, l))
		}
		c.Peers = append(c.Peers, p)
	}
	for _, o := range now.Origins {
		c.Originate = append(c.Originate, bgp.Originated{Prefix: o.Prefix, Discard: o.Packets != topology.Forward, Communities: o.Communities})
	}
	if n.Aggregate.IsValid() {
		c.Aggregates = []bgp.Aggregate{{Prefix: n.Aggregate, SummaryOnly: true}}
	}
	return c
}

func bandwidthPolicy(name string, l *topology.Link) filter.Policy {
	return filter.Policy{Name: name, Terms: []filter.Term{{Set: filter.Edit{LinkBandwidth: new(l.SessionBandwidth())}}}}
}

// CheckPolicies refuses a scenario that would stage a document which no agent takes.
func (w *Writer) CheckPolicies() (err error) {
	for id, n := range w.Start().Nodes {
		if _, err := n.Policy.Document(topology.NodeID(id)); err != nil {
			return err
		}
	}
	for _, step := range w.Steps {
		for _, a := range step.Actions {
			for i := 0; a.Staged != nil && i < len(a.Nodes) && err == nil; i++ {
				_, err = a.Staged.Document(a.Nodes[i])
			}
		}
	}
	return err
}

// Routing returns what a switch's route manager is told, where BGP is not in band and no packet is for a switch.
func (w *Writer) Routing(id topology.NodeID) routing.Config {
	if own := w.Own(id); own != nil {
		return w.ownRouting(own, id)
	}
	c := routing.Config{TransitOnly: true}
	var bundles []routing.Interface
	for _, link := range w.Nodes[id].Links {
		l := &w.Links[link]
		far := l.Far(id)
		hop := fib.NextHop{Port: l.Near(id).Port, MAC: far.MAC}
		c.Interfaces = append(c.Interfaces, routing.Interface{Port: hop.Port})
		if !w.HasSession(link) {
			continue
		} else if l.Bundle != nil {
			bundle := routing.Interface{Port: fib.Bundle(uint16(hop.Port)), Bundle: &routing.Bundle{MinLinks: 1}}
			for i := range fib.Port(len(l.Bundle)) {
				bundle.Bundle.Members = append(bundle.Bundle.Members, routing.Member{Port: hop.Port + i, Speed: 1})
			}
			bundles, hop.Port = append(bundles, bundle), bundle.Port
		}
		c.Neighbors = append(c.Neighbors, routing.Neighbor{Address: far.IPv4, NextHop: hop})
		if w.ipv6 {
			c.Neighbors = append(c.Neighbors, routing.Neighbor{Address: far.IPv6, NextHop: hop})
		}
	}
	c.Interfaces = append(c.Interfaces, bundles...)
	return c
}

// Sides returns the two halves of each of a link's sessions, given the speakers of all switches.
func (w *Writer) Sides(link topology.LinkID, speaker func(topology.NodeID) *bgp.Config) (sides [][2]bgp.Side) {
	for _, s := range w.Sessions(link) {
		var both [2]bgp.Side
		for side, end := range w.Links[link].Ends {
			c := speaker(end.Node)
			both[side] = bgp.Side{Config: c, Peer: &c.Peers[slices.IndexFunc(c.Peers, func(p bgp.Peer) bool { return p.Name == s[1-side].Name })]}
		}
		sides = append(sides, both)
	}
	return sides
}
