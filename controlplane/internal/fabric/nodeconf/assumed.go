package nodeconf

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// mostAssumed bounds the addresses of an assumed demand.
const mostAssumed = 64

// AssumedDemand is for a scenario that has none: the lowest tier sends to the prefixes whose hosts are there throughout.
// The states are those at the start and after each action.
func (w *Writer) AssumedDemand(states []*scenario.State) scenario.Demand {
	d, lowest := scenario.Demand{Rate: attr.Gbps}, 0
	var known []netip.Prefix
	seen := map[netip.Prefix]bool{}
	note := func(origins []topology.Origin) {
		for _, o := range origins {
			if !seen[o.Prefix] {
				seen[o.Prefix], known = true, append(known, o.Prefix)
			}
		}
	}
	for id, n := range w.Nodes {
		if n.Tier > 0 && (lowest == 0 || n.Tier < lowest) {
			lowest = n.Tier
		}
		note(w.Targets(topology.NodeID(id)))
	}
	// A switch's own address may well be out of reach with one link cut.
	if hosts := slices.DeleteFunc(slices.Clone(known), func(p netip.Prefix) bool { return w.IsSwitch(w.HostIn(p)) }); len(hosts) > 0 {
		known = hosts
	}
	for _, step := range w.Steps {
		note(step.Actions[0].Origins)
	}
	// From the last, so that those which the steps originate are among them.
	slices.Reverse(known)
	for id, n := range w.Nodes {
		if n.Tier == lowest {
			d.From = append(d.From, topology.NodeID(id))
		}
	}
	// Where files say nothing of tiers, the switches that have hosts stand for the lowest.
	if racks := slices.DeleteFunc(slices.Clone(d.From), w.hasNoRack); lowest == 0 && len(racks) > 1 {
		d.From = racks
	}
	for i, p := range known {
		a := w.HostIn(p)
		gone := func(s *scenario.State) bool {
			return !slices.ContainsFunc(s.Nodes, func(n scenario.NodeState) bool { return !n.Absent && !n.Halted && w.LivesOn(&n, a) })
		}
		if (p.Bits() == 0 || i%(1+len(known)/mostAssumed) == 0) && !slices.Contains(d.To, a) && !slices.ContainsFunc(states, gone) {
			d.To = append(d.To, a)
		}
	}
	return d
}

func (w *Writer) hasNoRack(id topology.NodeID) bool {
	return w.Own(id) != nil && !slices.ContainsFunc(w.Targets(id), func(o topology.Origin) bool { return o.Prefix.Bits() > 0 && !w.IsSwitch(w.HostIn(o.Prefix)) })
}
