// Package traffic works out where a scenario's demands go, from the tables of a
// virtual network. Traffic splits exactly by the installed weights.
package traffic

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
)

// mostAssumed bounds the addresses of an assumed demand.
const mostAssumed = 64

// Demands is a scenario's traffic, by destination. It never changes.
type Demands struct {
	Destinations []Destination
	// Assumed says that the scenario has none, so the rates mean nothing.
	Assumed  bool
	prefixes []netip.Prefix
}

// Destination is the traffic to one address.
type Destination struct {
	Address netip.Addr
	Senders []Senders
	// Homes are the switches that have its host at some time.
	Homes []topology.NodeID
	// covering indexes the prefixes that may hold it, longest first.
	covering []int
}

// Senders each send so many bits a second.
type Senders struct {
	Nodes []topology.NodeID
	Each  float64
}

// Covering returns the prefixes that a switch may have for a destination, longest first.
func (d *Demands) Covering(to *Destination) (list []netip.Prefix) {
	for _, i := range to.covering {
		list = append(list, d.prefixes[i])
	}
	return list
}

// NewDemands takes the states at the start and after each action. Without
// demands in the file, the lowest tier sends to the prefixes whose hosts are there throughout.
func NewDemands(f *simnet.Fabric, states []*scenario.State) *Demands {
	var origins bart.Table[[]topology.NodeID]
	var known []netip.Prefix
	note := func(p netip.Prefix, id topology.NodeID) {
		ids, ok := origins.Get(p)
		if origins.Insert(p, append(ids, id)); !ok {
			known = append(known, p)
		}
	}
	for i, n := range f.Nodes {
		for _, o := range n.Origins {
			note(o.Prefix, topology.NodeID(i))
		}
		if n.Aggregate.IsValid() {
			note(n.Aggregate, topology.NodeID(i))
		}
	}
	for _, step := range f.Steps {
		for _, a := range step.Actions {
			for _, o := range a.Origins {
				for _, id := range a.Nodes {
					note(o.Prefix, id)
				}
			}
		}
	}
	b := builder{Fabric: f, states: states, origins: &origins, places: map[netip.Prefix]int{}}
	demands := f.Demands
	if b.Assumed = len(demands) == 0; b.Assumed {
		demands = []scenario.Demand{b.assume(known)}
	}
	places := map[netip.Addr]int{}
	for _, demand := range demands {
		senders := Senders{demand.From, demand.Rate.Bits() / float64(len(demand.From)*len(demand.To))}
		for _, a := range demand.To {
			if _, ok := places[a]; !ok {
				places[a], b.Destinations = len(b.Destinations), append(b.Destinations, b.destination(a))
			}
			to := &b.Destinations[places[a]]
			to.Senders = append(to.Senders, senders)
		}
	}
	return &b.Demands
}

type builder struct {
	Demands
	Fabric  *simnet.Fabric
	states  []*scenario.State
	origins *bart.Table[[]topology.NodeID]
	places  map[netip.Prefix]int
}

func (b *builder) destination(a netip.Addr) Destination {
	to := Destination{Address: a}
	for p, ids := range b.origins.Supernets(netip.PrefixFrom(a, a.BitLen())) {
		if _, ok := b.places[p]; !ok {
			b.places[p], b.prefixes = len(b.prefixes), append(b.prefixes, p)
		}
		to.covering = append(to.covering, b.places[p])
		for _, id := range ids {
			if slices.ContainsFunc(b.states, func(s *scenario.State) bool { return b.Fabric.LivesOn(&s.Nodes[id], a) }) {
				to.Homes = append(to.Homes, id)
			}
		}
	}
	return to
}

func (b *builder) assume(known []netip.Prefix) scenario.Demand {
	d, lowest := scenario.Demand{Rate: attr.Gbps}, 0
	for _, n := range b.Fabric.Nodes {
		if n.Tier > 0 && (lowest == 0 || n.Tier < lowest) {
			lowest = n.Tier
		}
	}
	for id, n := range b.Fabric.Nodes {
		if n.Tier == lowest {
			d.From = append(d.From, topology.NodeID(id))
		}
	}
	// From the last, so that those which the steps originate are among them.
	for i := len(known) - 1; i >= 0; i -= 1 + len(known)/mostAssumed {
		d.To = b.appendLasting(d.To, known[i])
	}
	for _, p := range known {
		if p.Bits() == 0 {
			d.To = b.appendLasting(d.To, p)
		}
	}
	return d
}

func (b *builder) appendLasting(list []netip.Addr, p netip.Prefix) []netip.Addr {
	a := topology.Host(p)
	homes := b.destination(a).Homes
	gone := func(s *scenario.State) bool {
		return !slices.ContainsFunc(homes, func(id topology.NodeID) bool { return !s.Nodes[id].Absent && b.Fabric.LivesOn(&s.Nodes[id], a) })
	}
	if slices.Contains(list, a) || slices.ContainsFunc(b.states, gone) {
		return list
	}
	return append(list, a)
}
