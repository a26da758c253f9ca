package demand

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/texttable"
)

// FunnelFactor is how many times its due a switch may carry. It lies below the
// doubling of the mildest funnel, in which one of two switches takes all.
const FunnelFactor = 1.75

// Funnel knows what is each switch's due. Several goroutines may use it.
type Funnel struct {
	*topology.Topology
	demands *Demands
	states  []*scenario.State
	// These are out of order throughout.
	deadNodes []topology.NodeID
	deadLinks []topology.LinkID
	// usable is the fewest switches of each tier that can ever share its traffic.
	usable []int
	// evenLoads is by switch. It takes time, so it is worked out only for a suspected funnel.
	evenLoads func() []float64
}

// NewFunnel takes the states at the start and after each action, and what is out of order in all of them.
func NewFunnel(s *scenario.Scenario, d *Demands, states []*scenario.State, deadNodes []topology.NodeID, deadLinks []topology.LinkID) *Funnel {
	f := &Funnel{Topology: s.Topology, demands: d, states: []*scenario.State{states[0]}, deadNodes: deadNodes, deadLinks: deadLinks}
	for _, step := range s.Steps {
		for _, a := range step.Actions {
			if states = states[1:]; a.RPA == nil {
				f.states = append(f.states, states[0])
			}
		}
	}
	f.usable, f.evenLoads = f.fewestUsable(), sync.OnceValue(f.spreadEvenly)
	return f
}

// Tiers is the share of the traffic that crosses each: in all, and at its busiest switch.
type Tiers struct {
	sums, busiest []float64
	nodes         []topology.NodeID
}

// Tiers sums up some loads.
func (f *Funnel) Tiers(loads *scenario.Loads) Tiers {
	t := Tiers{make([]float64, len(f.usable)), make([]float64, len(f.usable)), make([]topology.NodeID, len(f.usable))}
	for id, bits := range loads.Transit {
		if tier := f.Nodes[id].Tier; bits > 0 {
			share := bits / loads.Total
			if t.sums[tier] += share; share > t.busiest[tier]+slack {
				t.busiest[tier], t.nodes[tier] = share, topology.NodeID(id)
			}
		}
	}
	return t
}

// Read compares each switch's transit traffic with its due: the greater of
// what the busiest of its tier had at the start, and an even split of the tier's
// traffic among the fewest of its switches that are ever able to take it.
func (f *Funnel) Read(loads *scenario.Loads, start Tiers) Reading {
	now := f.Tiers(loads)
	sums, busiest, nodes := now.sums, now.busiest, now.nodes
	worst, at, due := 0.0, topology.NodeID(0), 0.0
	// A funnel carries on through the tiers above it, so the lowest is named.
	for tier := 1; tier < len(sums) && worst <= FunnelFactor; tier++ {
		usual := max(start.busiest[tier], sums[tier]/float64(max(1, f.usable[tier])))
		suspects := nodes[tier : tier+1]
		if busiest[tier] > FunnelFactor*usual {
			suspects = f.carrying(loads, tier, FunnelFactor*usual)
		}
		for _, id := range suspects {
			share, d := loads.Transit[id]/loads.Total, usual
			if share > FunnelFactor*usual {
				d = max(d, f.evenLoads()[id]*sums[tier])
			}
			if busiest[tier] > 0 && share > worst*d+slack {
				worst, at, due = share/d, id, d
			}
		}
	}
	if worst == 0 {
		return Reading{Text: "no traffic crossed a switch"}
	}
	return Reading{loads.AtLeast(loads.Transit[at]) / loads.Total / due, at, fmt.Sprintf("%s carried %s of the traffic, %.2f times its due of %s,",
		f.Nodes[at].Name, texttable.Percent(worst*due), worst, texttable.Percent(due))}
}

func (f *Funnel) carrying(loads *scenario.Loads, tier int, share float64) (ids []topology.NodeID) {
	for id, bits := range loads.Transit {
		if f.Nodes[id].Tier == tier && bits > share*loads.Total {
			ids = append(ids, topology.NodeID(id))
		}
	}
	return ids
}

// spreadEvenly returns the greatest part of its tier's traffic that the steps leave each switch no choice but to carry, though each sender and each
// host below it, or each pair of them, spreads its traffic evenly over all of that tier that it can use.
func (f *Funnel) spreadEvenly() []float64 {
	sent, received := map[topology.NodeID]float64{}, map[topology.NodeID]float64{}
	for _, to := range f.demands.Destinations {
		for _, s := range to.Senders {
			for _, id := range s.Nodes {
				if slices.Contains(to.Homes, id) {
					continue
				}
				sent[id] += s.Each
				for _, home := range to.Homes {
					received[home] += s.Each / float64(len(to.Homes))
				}
			}
		}
	}
	most := make([]float64, len(f.Nodes))
	for _, state := range f.states {
		loads := make([]float64, len(f.Nodes))
		f.spreadUp(state, sent, received, loads)
		f.spreadUp(state, received, sent, loads)
		f.raise(most, loads)
		f.raise(most, f.spreadPairs(state))
	}
	return most
}

// raise brings each switch's part of its tier's traffic up to that in some loads.
func (f *Funnel) raise(most, loads []float64) {
	tiers := make([]float64, len(f.usable))
	for id, bits := range loads {
		tiers[f.Nodes[id].Tier] += bits
	}
	for id, bits := range loads {
		if bits > 0 {
			most[id] = max(most[id], bits/tiers[f.Nodes[id].Tier])
		}
	}
}

// spreadUp shares each end's traffic among the switches of each tier above it that lead to one of the others.
func (f *Funnel) spreadUp(state *scenario.State, ends, others map[topology.NodeID]float64, loads []float64) {
	_, leads := f.reach(state, slices.Sorted(maps.Keys(others)))
	for _, end := range slices.Sorted(maps.Keys(ends)) {
		above, _ := f.reach(state, []topology.NodeID{end})
		counts := make([]float64, len(f.usable))
		for id := range above {
			if above[id] = above[id] && leads[id] && id != int(end); above[id] {
				counts[f.Nodes[id].Tier]++
			}
		}
		for id := range above {
			if above[id] {
				loads[id] += ends[end] / counts[f.Nodes[id].Tier]
			}
		}
	}
}

// fewestUsable counts, by tier, the switches in service that lie on a way from a
// sender up and then down to a host, in the state that has fewest but some.
func (f *Funnel) fewestUsable() []int {
	var senders, homes []topology.NodeID
	seen := map[*topology.NodeID]bool{}
	for _, to := range f.demands.Destinations {
		homes = append(homes, to.Homes...)
		for _, s := range to.Senders {
			if len(s.Nodes) > 0 && !seen[&s.Nodes[0]] {
				seen[&s.Nodes[0]], senders = true, append(senders, s.Nodes...)
			}
		}
	}
	fewest := make([]int, slices.MaxFunc(f.Nodes, func(a, b topology.Node) int { return a.Tier - b.Tier }).Tier+1)
	for _, state := range f.states {
		aboveSenders, fromSenders := f.reach(state, senders)
		aboveHomes, fromHomes := f.reach(state, homes)
		counts := make([]int, len(fewest))
		for id, n := range f.Nodes {
			if aboveSenders[id] && fromHomes[id] || aboveHomes[id] && fromSenders[id] {
				counts[n.Tier]++
			}
		}
		for tier, count := range counts {
			if count > 0 && (fewest[tier] == 0 || count < fewest[tier]) {
				fewest[tier] = count
			}
		}
	}
	return fewest
}

// reach marks the switches in service that lie above some, and those that lie above and then below.
func (f *Funnel) reach(state *scenario.State, from []topology.NodeID) (above, all []bool) {
	all = make([]bool, len(f.Nodes))
	var found []topology.NodeID
	visit := func(id topology.NodeID) {
		if !all[id] && !state.Nodes[id].Absent && !state.Nodes[id].Halted && !state.Nodes[id].Drained && state.Nodes[id].State == filter.Live && !slices.Contains(f.deadNodes, id) {
			all[id], found = true, append(found, id)
		}
	}
	spread := func(way int) {
		for i := 0; i < len(found); i++ { //nolint:intrange // the list grows
			n := &f.Nodes[found[i]]
			for _, link := range n.Links {
				far := f.Links[link].Far(found[i]).Node
				if f.leads(state, link, found[i], way) {
					visit(far)
				}
			}
		}
	}
	for _, id := range from {
		visit(id)
	}
	spread(+1)
	above = slices.Clone(all)
	spread(-1)
	return above, all
}

// leads reports whether a link is in service, and does not go against a way from a switch: up for +1, down for -1.
func (f *Funnel) leads(state *scenario.State, link topology.LinkID, from topology.NodeID, way int) bool {
	own, far := f.Nodes[from].Tier, f.Nodes[f.Links[link].Far(from).Node].Tier
	return ((far-own)*way >= 0 || far*own == 0) && state.Up(link) && !slices.Contains(f.deadLinks, link)
}
