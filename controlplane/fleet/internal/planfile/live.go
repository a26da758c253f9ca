package planfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/rpa"
)

// Live is the fabric as its agents report it.
type Live struct {
	Switches map[string]Switch
	Links    []state.Link
}

// Switch is one that an agent has reported on.
type Switch struct {
	Drained bool
	State   filter.State
	// Policy is the digest of its staged one.
	Policy string
	// RPAs leaves out the weights of traffic engineering, which change by themselves. Steered says that it has those.
	RPAs    []rpa.Document
	Steered bool
}

// sessions says of each link of the file that an agent knows of whether it is up. It refuses a file that is of another fabric.
func (f *file) sessions(live Live, at *scenario.State) (map[topology.LinkID]bool, error) {
	type ends struct {
		a, b     string
		parallel int
	}
	key := func(a, b string, parallel int) ends { return ends{min(a, b), max(a, b), parallel} }
	reported, up, inFile := map[ends]state.Link{}, map[topology.LinkID]bool{}, map[string]bool{}
	for _, l := range live.Links {
		reported[key(l.A, l.B, l.Parallel)] = l
	}
	for id, l := range f.Links {
		a, b := f.Nodes[l.Ends[0].Node].Name, f.Nodes[l.Ends[1].Node].Name
		_, knowA := live.Switches[a]
		_, knowB := live.Switches[b]
		session, found := reported[key(a, b, l.Parallel)]
		delete(reported, key(a, b, l.Parallel))
		if inFile[a], inFile[b] = true, true; !knowA && !knowB {
			continue
		}
		if up[topology.LinkID(id)] = session.Up; !found && at.Up(topology.LinkID(id)) {
			return nil, fmt.Errorf("the plan has a link from %s to %s, and neither agent has a peer of that name", a, f.PeerName(topology.LinkID(id), 1))
		}
	}
	for _, l := range live.Links {
		_, unplanned := reported[key(l.A, l.B, l.Parallel)]
		if unplanned && l.Up && (inFile[l.A] && inFile[l.B] || !l.Foreign && (inFile[l.A] || inFile[l.B])) {
			return nil, fmt.Errorf("the fabric has a link from %s to %s that the plan's topology lacks", l.A, l.B)
		}
	}
	return up, nil
}

// catchUp adds the steps that take the script from where it is to the live fabric.
func (s *script) catchUp(live Live) error {
	up, err := s.sessions(live, s.state)
	if err != nil {
		return err
	}
	moves := map[scenario.Verb][]topology.NodeID{}
	for i, n := range s.Nodes {
		id, now, known, cabled := topology.NodeID(i), s.state.Nodes[i], false, false
		for _, link := range n.Links {
			isUp, isKnown := up[link]
			known, cabled = known || isKnown, cabled || isUp
		}
		if known && cabled == now.Absent {
			verb := map[bool]scenario.Verb{true: scenario.Add, false: scenario.Remove}[cabled]
			moves[verb] = append(moves[verb], id)
		}
		if sw, ours := live.Switches[n.Name]; ours && sw.Drained != now.Drained {
			verb := map[bool]scenario.Verb{true: scenario.Drain, false: scenario.Undrain}[sw.Drained]
			moves[verb] = append(moves[verb], id)
		}
	}
	if err := s.catchUpStates(live); err != nil {
		return err
	}
	s.catchUpRPAs(live)
	for _, verb := range []scenario.Verb{scenario.Add, scenario.Undrain, scenario.Drain, scenario.Remove} {
		s.add(scenario.Action{Verb: verb, Title: liveTitle + string(verb), Nodes: moves[verb]}, nil)
	}
	for _, id := range slices.Sorted(maps.Keys(up)) {
		if ends := s.Links[id].Ends; up[id] != s.state.Up(id) && !s.state.Nodes[ends[0].Node].Absent && !s.state.Nodes[ends[1].Node].Absent {
			verb := map[bool]scenario.Verb{true: scenario.Restore, false: scenario.Fail}[up[id]]
			s.add(scenario.Action{Verb: verb, Title: liveTitle + string(verb), Links: []topology.LinkID{id}}, nil)
		}
	}
	return s.err
}

const liveTitle = "as the fabric is now: "

// catchUpStates also refuses a fabric that runs another policy, which no step could lead to.
func (s *script) catchUpStates(live Live) error {
	nodes := map[filter.State][]topology.NodeID{}
	for i, n := range s.Nodes {
		if sw, ours := live.Switches[n.Name]; ours {
			id := topology.NodeID(i)
			if wanted := s.state.Nodes[id].Policy.Digest(id); sw.Policy != wanted {
				return OtherPolicy(n.Name, sw.Policy, wanted)
			}
			nodes[sw.State] = append(nodes[sw.State], id)
		}
	}
	for _, to := range filter.States {
		s.add(scenario.Action{Verb: scenario.SetState, Title: liveTitle + to.String(), Nodes: nodes[to], State: to}, nil)
	}
	return nil
}

// catchUpRPAs takes RPAs off from the top down and puts them on from the racks up, which is safe for routes from above.
// The weights of the policy are taken to be as that has them.
func (s *script) catchUpRPAs(live Live) {
	type batch struct {
		verb scenario.Verb
		rank int
		rpa  *rpa.Document
	}
	var order []batch
	nodes := map[batch][]topology.NodeID{}
	note := func(b batch, id int) {
		if nodes[b] == nil {
			order = append(order, b)
		}
		nodes[b] = append(nodes[b], topology.NodeID(id))
	}
	for id, n := range s.Nodes {
		sw, ours := live.Switches[n.Name]
		if !ours {
			continue
		}
		var wanted []string
		for _, d := range sw.RPAs {
			if lower.IsWeighting(d.Name) {
				continue
			}
			known := s.document(d)
			if wanted = append(wanted, known.Name); !s.has(topology.NodeID(id), known.Name) {
				note(batch{scenario.ApplyRPA, n.Tier, known}, id)
			}
		}
		for _, d := range s.state.Nodes[id].RPAs {
			if !slices.Contains(wanted, d.Name) && !lower.IsWeighting(d.Name) {
				note(batch{scenario.RemoveRPA, -1 - n.Tier, s.documents[d.Name]}, id)
			}
		}
	}
	slices.SortStableFunc(order, func(a, b batch) int { return cmp.Compare(a.rank, b.rank) })
	for _, b := range order {
		s.add(scenario.Action{Verb: b.verb, Title: liveTitle + string(b.verb) + " " + b.rpa.Name, Nodes: nodes[b], RPA: b.rpa}, nil)
	}
}

// document returns the script's own copy of a live one. A file has one document of a name, so another version gets an alias.
func (s *script) document(d rpa.Document) *rpa.Document {
	for _, name := range append([]string{d.Name}, s.aliases[d.Name]...) {
		if known := s.documents[name]; known != nil && sameStatements(*known, d) {
			return known
		}
	}
	if name := d.Name; s.documents[name] != nil {
		d.Name = fmt.Sprintf("live-%d", len(s.documents))
		s.aliases[name] = append(s.aliases[name], d.Name)
	}
	s.documents[d.Name] = &d
	return &d
}

// sameStatements overlooks when they expire.
func sameStatements(a, b rpa.Document) bool {
	for _, d := range []*rpa.Document{&a, &b} {
		d.Name, d.RouteAttribute = "", slices.Clone(d.RouteAttribute)
		for i := range d.RouteAttribute {
			d.RouteAttribute[i].Expires, d.RouteAttribute[i].ExpiresAfter = rpa.Time{}, 0
		}
	}
	textA, errA := json.Marshal(a)
	textB, errB := json.Marshal(b)
	return errA == nil && errB == nil && bytes.Equal(textA, textB)
}
