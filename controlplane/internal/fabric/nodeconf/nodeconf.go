// Package nodeconf writes the configuration of each switch of a scenario, in
// any state that its steps lead to: the agent's file, or FRR's or BIRD's.
package nodeconf

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
)

// descended marks a route that has gone down a tier. It never goes up again, so
// no switch carries traffic between two above it.
const descended = "65000:65535"

// tierPolicies leave alone a route that an RPL policy governs, since that has its own paths.
func tierPolicies(s *scenario.Scenario) string {
	exempt := ""
	if s.Policy != nil {
		exempt = fmt.Sprintf("{name: governed, match: {any-community: [%q]}, then: accept}, ", s.Policy.Lock.AnyPolicy())
	}
	return fmt.Sprintf(`
  - {name: down, terms: [%s{set: {add-communities: [%q]}}]}
  - {name: up, terms: [%[1]s{name: came-from-above, match: {any-community: [%[2]q]}, then: reject}]}`, exempt, descended)
}

// Writer knows what the files of one scenario have in common.
type Writer struct {
	*scenario.Scenario
	// InBand has BGP cross the ports, which follow real cables, and neighbours
	// learned. Otherwise the runner makes the connections, and the file says which links are up.
	InBand bool
	// tags has each list of communities that is ever originated.
	tags [][]attr.Community
	// origins counts each prefix wherever it is originated.
	origins int
	// hosts has every address that packets may be sent to, in order.
	hosts []netip.Addr
	// homes has the prefixes whose packets are accepted at the start.
	homes bart.Lite
	ipv6  bool
	tiers []filter.Policy
}

// New returns the writer for a scenario.
func New(s *scenario.Scenario) *Writer {
	w, hosts := &Writer{Scenario: s, tiers: parseTierPolicies(s)}, map[netip.Addr]bool{}
	note := func(o topology.Origin) {
		w.origins++
		hosts[s.HostIn(o.Prefix)] = true
		if w.tag(o) < 0 {
			w.tags = append(w.tags, o.Communities)
		}
	}
	for _, n := range s.Nodes {
		if n.Aggregate.IsValid() {
			w.origins++
		}
		for _, o := range n.Origins {
			note(o)
			if o.Packets == topology.Accept {
				w.homes.Insert(o.Prefix)
			}
		}
	}
	for _, step := range s.Steps {
		for _, o := range step.Actions[0].Origins {
			note(o)
		}
	}
	if s.Policy != nil {
		w.noteTaggings()
	}
	for _, d := range s.Demands {
		for _, a := range d.To {
			hosts[a] = true
		}
	}
	w.hosts = slices.SortedFunc(maps.Keys(hosts), netip.Addr.Compare)
	w.ipv6 = slices.ContainsFunc(w.hosts, netip.Addr.Is6)
	for _, own := range s.OwnFiles() {
		w.origins += len(own.Config.Static) + len(own.Config.Neighbors) + 3*len(own.Config.Ports)
	}
	return w
}

// noteTaggings walks the steps, since what a tagging gives a prefix depends on what that had.
func (w *Writer) noteTaggings() {
	state := w.Start()
	for _, step := range w.Steps {
		for _, a := range step.Actions {
			_ = state.Do(a) // the file's reader has done them all once
			for i := 0; a.Tagging != nil && i < len(a.Nodes); i++ {
				for _, o := range state.Nodes[a.Nodes[i]].Origins {
					if w.tag(o) < 0 {
						w.tags = append(w.tags, o.Communities)
					}
				}
			}
		}
	}
}

// list is the items of a YAML list, each on its own line.
type list struct{ strings.Builder }

func (l *list) addf(format string, args ...any) {
	fmt.Fprintf(l, "\n  - {"+format+"}", args...)
}

// File returns all of a switch's file but listen, target, state-dir and its staged policy and state, which
// are the runner's. Its hosts are those of the prefixes in hosts, which may be
// ahead of the state.
func (w *Writer) File(state *scenario.State, id topology.NodeID, hosts *scenario.NodeState) string {
	if own := w.Own(id); own != nil {
		return w.ownFile(own, state, id, hosts)
	}
	var all lists
	var originate, static list
	n, now, b := &w.Nodes[id], &state.Nodes[id], w.BudgetOf(id)
	w.hostPort(id, hosts, &all.ports, &all.neighbors)
	for _, link := range n.Links {
		w.addLink(&all, state, id, link)
	}
	w.egressPeer(id, &all.peers)
	for _, o := range now.Origins {
		var communities []string
		for _, c := range o.Communities {
			communities = append(communities, fmt.Sprintf("%q", c.String()))
		}
		originate.addf("prefix: %q, discard: %t, communities: [%s]", o.Prefix, o.Packets != topology.Forward, strings.Join(communities, ", "))
	}
	head := ""
	if n.FPM {
		for _, o := range now.Origins {
			if o.Packets != topology.Forward {
				static.addf("prefix: %q, discard: true", o.Prefix)
			}
		}
		head = "static:" + static.String() + "\n"
		all.peers.Reset()
		originate.Reset()
	}
	if all.lags.Len() > 0 {
		head += "lags:" + all.lags.String() + "\n"
	}
	if w.InBand {
		head += "host-interfaces: {}\n"
	}
	if n.Aggregate.IsValid() {
		head += fmt.Sprintf("aggregates: [{prefix: %s, summary-only: true}]\n", n.Aggregate)
	}
	return head + w.slicing(id) + fmt.Sprintf(`name: %q
asn: %d
router-id: %s
drained: %t
budget: {groups: %d, members: %d, group-size: %d, tolerance: %g, quiet: %s}
ports:%s
neighbors:%s
peers:%s
policies:%s%s
originate:%s
`, n.Name, n.ASN, n.RouterID, now.Drained, b.Groups, b.Members, b.GroupSize, b.Tolerance, b.Quiet, &all.ports, &all.neighbors, &all.peers, tierPolicies(w.Scenario), &all.policies, &originate)
}

// lists are the parts of a file that links add to.
type lists struct{ ports, lags, neighbors, peers, policies list }

func (w *Writer) addLink(all *lists, state *scenario.State, id topology.NodeID, link topology.LinkID) {
	l := &w.Links[link]
	side := l.Side(id)
	own, far := l.Ends[side], l.Ends[1-side]
	ipv4, ipv6 := l.Subnets(side)
	addresses, options := ipv4.String(), "families: [ipv4]"
	static := []netip.Addr{far.IPv4}
	if w.ipv6 {
		addresses, options = fmt.Sprintf("%s, %q", addresses, ipv6), fmt.Sprintf("next-hop-ipv6: %q", own.IPv6)
		static = append(static, far.IPv6)
	}
	cable, routed := "link: "+topology.Wire(own.Port), fmt.Sprintf("mac: %q, addresses: [%s]", own.MAC, addresses)
	if !w.InBand {
		cable = fmt.Sprintf("enabled: %t", state.Up(link))
	}
	if l.Bundle == nil {
		all.ports.addf("id: %d, %s, %s", own.Port, routed, cable)
	} else if all.ports.addf("id: %d, %s", own.Port, cable); !w.HasSession(link) {
		return
	} else {
		var members []string
		for i := range fib.Port(len(l.Bundle)) {
			members = append(members, fmt.Sprint(own.Port+i))
		}
		all.lags.addf("name: po%d, id: %[1]d, members: [%s], lacp: off, %s", own.Port, strings.Join(members, ", "), routed)
	}
	peer := &w.Nodes[far.Node]
	if !w.InBand {
		options += fmt.Sprintf(", passive: true, disabled: %t", !state.SessionUp(link))
		for _, a := range static {
			all.neighbors.addf("address: %q, mac: %q", a, far.MAC)
		}
	} else {
		// Jitter is added where an agent is called, so FRR and BIRD must be the callers.
		options += fmt.Sprintf(", connect-retry: 500ms, passive: %t", w.Jitter > 0 && peer.Kind != topology.Headgate)
		if state.Nodes[far.Node].Halted {
			options += ", disabled: true"
		}
	}
	if l.Bandwidth > 0 {
		all.policies.addf("name: port-%d, terms: [{set: {link-bandwidth: %s}}]", own.Port, l.SessionBandwidth())
		options += fmt.Sprintf(", import: port-%d", own.Port)
	}
	if policy := direction(&w.Nodes[id], peer); policy != "" {
		options += ", export: " + policy
	}
	all.peers.addf("name: %q, address: %s, asn: %d, %s", w.PeerName(link, 1-side), far.IPv4, peer.ASN, options)
}

// direction returns the export policy between two tiers, or none.
func direction(from, to *topology.Node) string {
	switch {
	case from.Tier == 0 || to.Tier == 0 || from.Tier == to.Tier:
		return ""
	case from.Tier < to.Tier:
		return "up"
	}
	return "down"
}
