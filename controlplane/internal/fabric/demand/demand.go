// Package demand has a scenario's traffic by destination, and the built-in checks of how
// it spreads, which the lab and the planner share.
package demand

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// Demands is a scenario's traffic, by destination. It never changes.
type Demands struct {
	Destinations []Destination
	// Assumed says that the scenario has none, so the rates mean nothing.
	Assumed  bool
	Prefixes []netip.Prefix
}

// Destination is the traffic to one address.
type Destination struct {
	Address netip.Addr
	Senders []Senders
	// Homes are the switches that have its host at some time.
	Homes []topology.NodeID
	// Covering indexes the Prefixes that may hold it, longest first.
	Covering []int
}

// Senders each send so many bits a second.
type Senders struct {
	Nodes []topology.NodeID
	Each  float64
	// Place is that of their demand in the scenario's.
	Place int
}

// Covers returns the prefixes that a switch may have for a destination, longest first.
func (d *Demands) Covers(to *Destination) (list []netip.Prefix) {
	for _, i := range to.Covering {
		list = append(list, d.Prefixes[i])
	}
	return list
}

// New takes the states at the start and after each action. Without
// demands in the file, the lowest tier sends to the prefixes whose hosts are there throughout.
func New(f *nodeconf.Writer, states []*scenario.State) *Demands {
	var origins bart.Table[[]topology.NodeID]
	note := func(p netip.Prefix, id topology.NodeID) {
		ids, _ := origins.Get(p)
		origins.Insert(p, append(ids, id))
	}
	for i, n := range f.Nodes {
		for _, o := range n.Origins {
			note(o.Prefix, topology.NodeID(i))
		}
		if n.Aggregate.IsValid() {
			note(n.Aggregate, topology.NodeID(i))
		}
	}
	for _, own := range f.OwnFiles() {
		for _, p := range own.Routed() {
			ids, _ := origins.Get(p)
			origins.Insert(p, ids)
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
	b := builder{files: f, states: states, origins: &origins, places: map[netip.Prefix]int{}}
	demands := f.Demands
	if b.Assumed = len(demands) == 0; b.Assumed {
		demands = []scenario.Demand{f.AssumedDemand(states)}
	}
	places := map[netip.Addr]int{}
	for i, demand := range demands {
		senders := Senders{demand.From, demand.Rate.Bits() / float64(len(demand.From)*len(demand.To)), i}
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
	files   *nodeconf.Writer
	states  []*scenario.State
	origins *bart.Table[[]topology.NodeID]
	places  map[netip.Prefix]int
}

func (b *builder) destination(a netip.Addr) Destination {
	to := Destination{Address: a}
	for p, ids := range b.origins.Supernets(netip.PrefixFrom(a, a.BitLen())) {
		if _, ok := b.places[p]; !ok {
			b.places[p], b.Prefixes = len(b.Prefixes), append(b.Prefixes, p)
		}
		to.Covering = append(to.Covering, b.places[p])
		for _, id := range ids {
			if slices.ContainsFunc(b.states, func(s *scenario.State) bool { return b.files.LivesOn(&s.Nodes[id], a) }) {
				to.Homes = append(to.Homes, id)
			}
		}
	}
	return to
}
