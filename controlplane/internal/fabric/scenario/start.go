package scenario

import (
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/problem"
)

// Start returns the state before the first step.
func (sc *Scenario) Start() *State {
	if sc.start != nil {
		return sc.start.Clone()
	}
	t := sc.Topology
	s := &State{topology: t, Slices: map[string]SliceState{}, Egress: EgressState{Scale: 1}, failed: make([]bool, len(t.Links))}
	for _, n := range t.Nodes {
		s.Nodes = append(s.Nodes, NodeState{Absent: n.Absent, Origins: n.Origins})
	}
	for id, own := range sc.own {
		s.Nodes[id].Drained, s.Nodes[id].State = own.Config.BGP.Drained, own.Config.BGP.State
	}
	for id, l := range t.Links {
		// The ports towards an absent switch are shut only until it is added.
		s.failed[id] = l.Filed != nil && l.Filed.Down && s.Up(topology.LinkID(id))
	}
	if sc.Policy == nil || sc.Policy.Start == nil {
		return s
	}
	for id := range s.Nodes {
		if sc.Policy.Start.Inside(topology.NodeID(id)) {
			s.Nodes[id].Policy = sc.Policy.Start
		}
	}
	for _, a := range sc.StartingRPAs() {
		_ = s.Do(a) // the weights of two policies cannot clash
	}
	return s
}

// StartingRPAs returns the actions that give the switches the weights of the policy that they start with, and then the RPAs under "start".
func (sc *Scenario) StartingRPAs() (actions []Action) {
	if sc.Policy != nil && sc.Policy.Start != nil {
		for _, w := range sc.Policy.Start.Fabric().Weights() {
			actions = append(actions, Action{Verb: ApplyRPA, Nodes: w.Nodes, RPA: w.Document})
		}
	}
	return append(actions, sc.inForce...)
}

// begin takes the steps under "start", which leave nothing but the state that the others begin in.
func (r *reader) begin(specs []stepSpec) *State {
	state := r.Start()
	r.steps(state, "start", specs)
	for i, step := range r.Steps {
		for _, a := range step.Actions {
			switch a.Verb {
			case ApplyRPA:
				r.inForce = append(r.inForce, a)
			case Drain, SetState, Fail, Remove, Originate, Withdraw:
			default:
				r.file.Faultf(problem.Item("start", i), "only apply-rpa, drain, set-state, fail, remove, originate and withdraw can stand here")
			}
		}
	}
	for id, n := range state.Nodes {
		r.Nodes[id].Absent, r.Nodes[id].Origins = n.Absent, n.Origins
	}
	if r.Steps = nil; specs != nil {
		r.start = state.Clone()
	}
	return state
}
