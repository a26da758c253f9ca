package planfile

import (
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// A wave has so many signs at most, and so many prefixes on each of its switches.
const mostSigns, mostOrigins = 1024, 4

// signs returns what the agents show once people have taken the fabric from one state to the next.
func (f *file) signs(a scenario.Action, before, after *scenario.State) (signs []state.Sign) {
	for i, l := range f.Links {
		id := topology.LinkID(i)
		for side := 0; side < len(l.Ends) && before.SessionUp(id) != after.SessionUp(id); side++ {
			signs = append(signs, state.Sign{Device: f.Nodes[l.Ends[side].Node].Name, Peer: f.PeerName(id, 1-side), There: after.SessionUp(id)})
		}
	}
	for _, id := range a.Nodes {
		for _, o := range sample(a.Origins, mostOrigins) {
			if !f.Nodes[id].FPM {
				signs = append(signs, state.Sign{Device: f.Nodes[id].Name, Prefix: o.Prefix, There: a.Verb == scenario.Originate})
			}
		}
	}
	return sample(signs, mostSigns)
}
