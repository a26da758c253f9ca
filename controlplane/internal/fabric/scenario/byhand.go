package scenario

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// ByHand reports whether an action is for people. A controller changes RPAs, drains, states and policies, on switches that have an agent.
func (a Action) ByHand(t *topology.Topology) bool {
	return !slices.Contains([]Verb{ApplyRPA, RemoveRPA, Drain, Undrain, SetState, StagePolicy}, a.Verb) ||
		slices.ContainsFunc(a.Nodes, func(id topology.NodeID) bool { return t.Nodes[id].Kind != topology.Headgate })
}
