package rehearse

import (
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/plan/internal/traffic"
	"github.com/headgate/headgate/internal/texttable"
)

// funnelFactor is how many times its due a switch may carry. It lies below the
// doubling of the mildest funnel, in which one of two switches takes all.
const funnelFactor = 1.75

// readFunnel compares each switch's transit traffic with its due: the greater of
// what the busiest of its tier had at the start, and an even split of the tier's
// traffic among the fewest of its switches that are ever able to take it.
func (r *run) readFunnel(loads *traffic.Loads) reading {
	sums, busiest := make([]float64, len(r.usable)), make([]float64, len(r.usable))
	nodes := make([]topology.NodeID, len(r.usable))
	for id, bits := range loads.Transit {
		if tier := r.Nodes[id].Tier; bits > 0 {
			share := bits / loads.Total
			if sums[tier] += share; share > busiest[tier]+slack {
				busiest[tier], nodes[tier] = share, topology.NodeID(id)
			}
		}
	}
	if r.now == 0 {
		r.busiest = busiest
	}
	worst, at, due := 0.0, topology.NodeID(0), 0.0
	// A funnel carries on through the tiers above it, so the lowest is named.
	for tier := 1; tier < len(sums) && worst <= funnelFactor; tier++ {
		usual := max(r.busiest[tier], sums[tier]/float64(max(1, r.usable[tier])))
		suspects := nodes[tier : tier+1]
		if busiest[tier] > funnelFactor*usual {
			suspects = r.carrying(loads, tier, funnelFactor*usual)
		}
		for _, id := range suspects {
			share, d := loads.Transit[id]/loads.Total, usual
			if share > funnelFactor*usual {
				d = max(d, r.forced(id)*sums[tier])
			}
			if busiest[tier] > 0 && share > worst*d+slack {
				worst, at, due = share/d, id, d
			}
		}
	}
	if worst == 0 {
		return held(0, 0, "no traffic crossed a switch")
	}
	return held(worst, at, fmt.Sprintf("%s carried %s of the traffic, %.2f times its due of %s,",
		r.Nodes[at].Name, texttable.Percent(worst*due), worst, texttable.Percent(due)))
}

func (r *run) carrying(loads *traffic.Loads, tier int, share float64) (ids []topology.NodeID) {
	for id, bits := range loads.Transit {
		if r.Nodes[id].Tier == tier && bits > share*loads.Total {
			ids = append(ids, topology.NodeID(id))
		}
	}
	return ids
}

// forced is the greatest part of its tier's traffic that the steps leave a switch no choice but to carry, though each sender and each
// host below it spreads its traffic evenly over all of that tier that it can use.
func (t *trial) forced(id topology.NodeID) float64 {
	t.spreading.Do(func() { t.evenLoads = t.spreadEvenly() })
	return t.evenLoads[id]
}

func (t *trial) spreadEvenly() []float64 {
	sent, received := map[topology.NodeID]float64{}, map[topology.NodeID]float64{}
	for _, to := range t.demands.Destinations {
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
	most := make([]float64, len(t.Nodes))
	for i, state := range t.states {
		if i > 0 && t.moves[i-1].RPA != nil {
			continue
		}
		loads := make([]float64, len(t.Nodes))
		t.spreadUp(state, sent, received, loads)
		t.spreadUp(state, received, sent, loads)
		tiers := make([]float64, len(t.usable))
		for id, bits := range loads {
			tiers[t.Nodes[id].Tier] += bits
		}
		for id, bits := range loads {
			if bits > 0 {
				most[id] = max(most[id], bits/tiers[t.Nodes[id].Tier])
			}
		}
	}
	return most
}

// spreadUp shares each end's traffic among the switches of each tier above it that lead to one of the others.
func (t *trial) spreadUp(state *scenario.State, ends, others map[topology.NodeID]float64, loads []float64) {
	_, leads := t.reach(state, t.failure.Outage, slices.Sorted(maps.Keys(others)))
	for _, end := range slices.Sorted(maps.Keys(ends)) {
		above, _ := t.reach(state, t.failure.Outage, []topology.NodeID{end})
		counts := make([]float64, len(t.usable))
		for id := range above {
			if above[id] = above[id] && leads[id] && id != int(end); above[id] {
				counts[t.Nodes[id].Tier]++
			}
		}
		for id := range above {
			if above[id] {
				loads[id] += ends[end] / counts[t.Nodes[id].Tier]
			}
		}
	}
}

// fewestUsable counts, by tier, the switches in service that lie on a way from a
// sender up and then down to a host, in the state that has fewest but some.
func (r *Rehearsal) fewestUsable(out simnet.Outage) []int {
	var senders, homes []topology.NodeID
	seen := map[*topology.NodeID]bool{}
	for _, to := range r.demands.Destinations {
		homes = append(homes, to.Homes...)
		for _, s := range to.Senders {
			if len(s.Nodes) > 0 && !seen[&s.Nodes[0]] {
				seen[&s.Nodes[0]], senders = true, append(senders, s.Nodes...)
			}
		}
	}
	fewest := make([]int, slices.MaxFunc(r.Nodes, func(a, b topology.Node) int { return a.Tier - b.Tier }).Tier+1)
	for i, state := range r.states {
		if i > 0 && r.moves[i-1].RPA != nil {
			continue
		}
		aboveSenders, fromSenders := r.reach(state, out, senders)
		aboveHomes, fromHomes := r.reach(state, out, homes)
		counts := make([]int, len(fewest))
		for id, n := range r.Nodes {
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
func (r *Rehearsal) reach(state *scenario.State, out simnet.Outage, from []topology.NodeID) (above, all []bool) {
	all = make([]bool, len(r.Nodes))
	var found []topology.NodeID
	visit := func(id topology.NodeID) {
		if !all[id] && !state.Nodes[id].Absent && !state.Nodes[id].Halted && !state.Nodes[id].Drained && state.Nodes[id].State == filter.Live && !slices.Contains(out.Nodes, id) {
			all[id], found = true, append(found, id)
		}
	}
	spread := func(way int) {
		for i := 0; i < len(found); i++ { //nolint:intrange // the list grows
			n := &r.Nodes[found[i]]
			for _, link := range n.Links {
				far := r.Links[link].Far(found[i]).Node
				if tier := r.Nodes[far].Tier; ((tier-n.Tier)*way >= 0 || tier*n.Tier == 0) && state.Up(link) && !slices.Contains(out.Links, link) {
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
