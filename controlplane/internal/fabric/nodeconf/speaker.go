package nodeconf

import (
	"fmt"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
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
		}
		if w.ipv6 {
			p.NextHopIPv6 = own.IPv6
		} else {
			p.Families = []attr.Family{attr.IPv4}
		}
		if l.Bandwidth > 0 {
			p.Import = fmt.Sprint("port-", own.Port)
			c.Policies = append(c.Policies, filter.Policy{Name: p.Import, Terms: []filter.Term{{Set: filter.Edit{LinkBandwidth: new(l.SessionBandwidth())}}}})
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

// Families returns those that every session carries.
func (w *Writer) Families() attr.Families {
	if w.ipv6 {
		return attr.AllFamilies
	}
	return attr.FamiliesOf(attr.IPv4)
}
