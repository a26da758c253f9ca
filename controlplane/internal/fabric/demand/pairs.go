package demand

import (
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// A cone is the switches in service that lie above a sender, or at and above the homes of a destination.
type cone []topology.NodeID

// spreadPairs shares the traffic of each sender to each destination among the switches on their shortest ways up and then down.
// Two racks may each have several planes, and only one in common.
func (f *Funnel) spreadPairs(state *scenario.State) []float64 {
	var cones []cone
	places, ofSender := map[string]int{}, map[topology.NodeID]int{}
	place := func(ends []topology.NodeID, withEnds bool) int {
		above, _ := f.reach(state, ends)
		var c cone
		for id := range topology.NodeID(len(above)) {
			if above[id] && (withEnds || !slices.Contains(ends, id)) {
				c = append(c, id)
			}
		}
		key := fmt.Sprint(c)
		if _, known := places[key]; !known {
			places[key], cones = len(cones), append(cones, c)
		}
		return places[key]
	}
	loads := make([]float64, len(f.Nodes))
	for _, to := range f.demands.Destinations {
		homes, sent := place(to.Homes, true), map[int]float64{}
		for _, s := range to.Senders {
			for _, id := range s.Nodes {
				if _, known := ofSender[id]; !known {
					ofSender[id] = place([]topology.NodeID{id}, false)
				}
				if !slices.Contains(to.Homes, id) {
					sent[ofSender[id]] += s.Each
				}
			}
		}
		for _, from := range slices.Sorted(maps.Keys(sent)) {
			f.spreadPair(state, [2]cone{cones[from], cones[homes]}, to.Homes, sent[from], loads)
		}
	}
	return loads
}

func (f *Funnel) spreadPair(state *scenario.State, cones [2]cone, homes []topology.NodeID, bits float64, loads []float64) {
	var turns []topology.NodeID
	for _, id := range cones[0] {
		switch _, shared := slices.BinarySearch(cones[1], id); {
		case !shared:
		case turns == nil || f.Nodes[id].Tier < f.Nodes[turns[0]].Tier:
			turns = []topology.NodeID{id}
		case f.Nodes[id].Tier == f.Nodes[turns[0]].Tier:
			turns = append(turns, id)
		}
	}
	for side, c := range cones {
		// The switches at which it turns down are crossed once.
		way := slices.DeleteFunc(f.below(state, turns, c)[side*len(turns):], func(id topology.NodeID) bool { return slices.Contains(homes, id) })
		counts := make([]float64, len(f.usable))
		for _, id := range way {
			counts[f.Nodes[id].Tier]++
		}
		for _, id := range way {
			loads[id] += bits / counts[f.Nodes[id].Tier]
		}
	}
}

// below returns some switches, and then those of a cone that they lead down to.
func (f *Funnel) below(state *scenario.State, tops []topology.NodeID, within cone) []topology.NodeID {
	found, seen := slices.Clone(tops), make([]bool, len(f.Nodes))
	for _, id := range tops {
		seen[id] = true
	}
	for i := 0; i < len(found); i++ { // the list grows
		for _, link := range f.Nodes[found[i]].Links {
			far := f.Links[link].Far(found[i]).Node
			if _, inside := slices.BinarySearch(within, far); inside && !seen[far] && f.leads(state, link, found[i], -1) {
				seen[far], found = true, append(found, far)
			}
		}
	}
	return found
}
