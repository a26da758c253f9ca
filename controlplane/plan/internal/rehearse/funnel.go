package rehearse

import (
	"fmt"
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
	worst, at, due := 0.0, 0, 0.0
	// A funnel carries on through the tiers above it, so the lowest is named.
	for tier := 1; tier < len(sums) && worst <= funnelFactor; tier++ {
		if d := max(r.busiest[tier], sums[tier]/float64(max(1, r.usable[tier]))); busiest[tier] > worst*d+slack {
			worst, at, due = busiest[tier]/d, tier, d
		}
	}
	if worst == 0 {
		return held(0, 0, "no traffic crossed a switch")
	}
	return held(worst, nodes[at], fmt.Sprintf("%s carried %s of the traffic, %.2f times its due of %s,",
		r.Nodes[nodes[at]].Name, texttable.Percent(busiest[at]), worst, texttable.Percent(due)))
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
		if !all[id] && !state.Nodes[id].Absent && !state.Nodes[id].Drained && state.Nodes[id].State == filter.Live && !slices.Contains(out.Nodes, id) {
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
