package scenario

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/rpa"
)

// State is what the actions so far have made of a topology.
type State struct {
	topology *topology.Topology
	// Nodes is indexed by [topology.NodeID].
	Nodes  []NodeState
	Slices map[string]SliceState
	Egress EgressState
	Rates  Rates
	failed []bool
}

// NodeState is the state of one switch. Its slices are replaced, never changed.
type NodeState struct {
	Absent, Drained bool
	// Halted says that it has stopped dead, with its links up.
	Halted  bool
	Origins []topology.Origin
	RPAs    []rpa.Document
	State   filter.State
	// Policy is nil where the switch has never had one.
	Policy *Staged
}

// Clone returns a state that later actions leave alone.
func (s *State) Clone() *State {
	return &State{s.topology, slices.Clone(s.Nodes), maps.Clone(s.Slices), s.Egress, s.Rates, slices.Clone(s.failed)}
}

// Up reports whether a link has not failed, and has a switch at both ends.
func (s *State) Up(id topology.LinkID) bool {
	ends := &s.topology.Links[id].Ends
	return !s.failed[id] && !s.Nodes[ends[0].Node].Absent && !s.Nodes[ends[1].Node].Absent
}

// Passes reports whether a link is up, and the switches at both ends are alive.
func (s *State) Passes(id topology.LinkID) bool {
	ends := &s.topology.Links[id].Ends
	return s.Up(id) && !s.Nodes[ends[0].Node].Halted && !s.Nodes[ends[1].Node].Halted
}

// SessionUp reports whether a link is one that may have BGP sessions, and they a way to run over.
func (s *State) SessionUp(id topology.LinkID) bool {
	return s.topology.HasSession(id) && s.topology.Joined(id, s.Passes)
}

// States returns the start, and then the state after each action.
func (sc *Scenario) States() []*State {
	states := []*State{sc.Start()}
	for _, step := range sc.Steps {
		for _, a := range step.Actions {
			next := states[len(states)-1].Clone()
			_ = next.Do(a) // the file's reader has done them all once
			states = append(states, next)
		}
	}
	return states
}

// Do takes an action. One that would change nothing is an error, as it is most likely a slip.
func (s *State) Do(a Action) error {
	if err := s.Egress.do(a); err != nil {
		return err
	}
	s.setRates(a.Rates)
	if a.Slice != "" {
		slice := s.Slices[a.Slice]
		if err := slice.do(a.Verb); err != nil {
			return fmt.Errorf("at this step the slice %s %w", a.Slice, err)
		}
		s.Slices[a.Slice] = slice
	}
	for _, id := range a.Links {
		if err := flip(&s.failed[id], a.Verb == Fail, "has failed already", "has not failed"); err != nil {
			return fmt.Errorf("at this step the link %s %w", s.topology.LinkName(id, 0), err)
		}
	}
	// Switches that share a list of RPAs go on sharing one, so a wave is compiled once.
	became := map[*rpa.Document][]rpa.Document{}
	for _, id := range a.Nodes {
		if err := checkKind(&s.topology.Nodes[id], &s.Nodes[id], a); err != nil {
			return err
		}
		n := &s.Nodes[id]
		had := n.RPAKey()
		if list, known := became[had]; known && !n.Halted {
			n.RPAs = list
		} else if err := n.do(id, a); err != nil {
			return fmt.Errorf("at this step %s %w", s.topology.Nodes[id].Name, err)
		} else if a.RPA != nil {
			became[had] = n.RPAs
		}
	}
	return nil
}

// RPAKey is the same for switches that share their list of RPAs.
func (n *NodeState) RPAKey() *rpa.Document {
	if len(n.RPAs) == 0 {
		return nil
	}
	return &n.RPAs[0]
}

// checkKind refuses what only a Headgate can do.
func checkKind(n *topology.Node, now *NodeState, a Action) error {
	switch {
	case n.Kind == topology.Headgate:
		return nil
	case a.RPA != nil:
		return fmt.Errorf("%s runs %s, and only Headgate takes RPAs", n.Name, n.Kind)
	case a.Verb == SetState && now.Policy == nil:
		return fmt.Errorf("%s runs %s with no staged policy, so it has no states; use drain", n.Name, n.Kind)
	case a.Verb == StagePolicy && now.Policy == nil:
		return fmt.Errorf("%s runs %s, whose peers can join a policy's groups only at the start; give policy.file", n.Name, n.Kind)
	case a.Verb == Restart:
		return fmt.Errorf("%s runs %s, so it has no agent to restart", n.Name, n.Kind)
	}
	return n.CheckOrigins(a.Origins)
}

func flip(flag *bool, to bool, isSet, isClear string) error {
	switch {
	case *flag && to:
		return errors.New(isSet)
	case !*flag && !to:
		return errors.New(isClear)
	}
	*flag = to
	return nil
}

func (n *NodeState) do(id topology.NodeID, a Action) (err error) {
	if n.Halted && a.Verb != Remove {
		return errors.New("has halted, so it can only be removed")
	}
	switch a.Verb {
	case Halt:
		if n.Halted = true; n.Absent {
			return errors.New("is absent")
		}
		return nil
	case Drain, Undrain:
		return flip(&n.Drained, a.Verb == Drain, "is drained already", "is not drained")
	case Add, Remove:
		return flip(&n.Absent, a.Verb == Remove, "is absent already", "is there already; list it under topology.absent")
	case ApplyRPA, RemoveRPA:
		return n.changeRPA(a)
	case Restart:
		return nil
	case SetState:
		if n.State == a.State {
			return fmt.Errorf("is %s already", a.State)
		}
		n.State = a.State
		return nil
	case Tag:
		n.Origins, err = a.Tagging.apply(id, n.Origins)
		return err
	case StagePolicy:
		n.Policy = a.Staged
		return nil
	default:
		return n.changeOrigins(a)
	}
}

func (n *NodeState) changeRPA(a Action) error {
	others := slices.DeleteFunc(slices.Clone(n.RPAs), func(d rpa.Document) bool { return d.Name == a.RPA.Name })
	if a.Verb == ApplyRPA {
		others = append(others, *a.RPA)
		if _, err := rpa.Compile(others...); err != nil {
			return fmt.Errorf("would refuse it: %w", err)
		}
	} else if len(others) == len(n.RPAs) {
		return fmt.Errorf("does not have the RPA %q", a.RPA.Name)
	}
	n.RPAs = others
	return nil
}

func (n *NodeState) changeOrigins(a Action) error {
	named := map[netip.Prefix]bool{}
	for _, o := range a.Origins {
		named[o.Prefix] = true
	}
	if i := slices.IndexFunc(n.Origins, func(o topology.Origin) bool { return named[o.Prefix] && o.Source == topology.Redistributed }); i >= 0 {
		return fmt.Errorf("has %s by redistribution, which no step changes", n.Origins[i].Prefix)
	}
	others := slices.DeleteFunc(slices.Clone(n.Origins), func(o topology.Origin) bool { return named[o.Prefix] })
	if a.Verb == Originate {
		others = append(others, a.Origins...)
	} else if len(others)+len(named) != len(n.Origins) {
		return fmt.Errorf("does not originate %s, or one that follows it", a.Origins[0].Prefix)
	}
	n.Origins = others
	return nil
}

// Covering returns the longest prefix of the switch's own that has an address and a route in the switch.
func (n *NodeState) Covering(a netip.Addr) (longest topology.Origin, found bool) {
	for _, o := range n.Origins {
		if o.Packets != topology.Forward && o.Prefix.Contains(a) && (!found || o.Prefix.Bits() > longest.Prefix.Bits()) {
			longest, found = o, true
		}
	}
	return longest, found
}
