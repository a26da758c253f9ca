package planfile

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/fleet/internal/snapshot"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/rpa"
)

// script is the scenario that the planner is given: the live fabric as its start, and then the waves that are left.
type script struct {
	*file
	ground
	// base is the ground as parsed, whose switches and links are numbered otherwise than the file's.
	base      *scenario.Scenario
	nodes     map[string]topology.NodeID
	state     *scenario.State
	steps     []object
	documents snapshot.Documents
	err       error

	// lead is how many steps come before the waves, and leadActions how many actions.
	lead, leadActions int
	// actions counts them all, and ends those that are done after each wave.
	actions int
	ends    []int
	waves   []scenario.Action

	// text is the whole script, and model that as parsed.
	text  []byte
	model *scenario.Scenario
}

// A place is where a plan stands: in a step, with some of its actions done.
type place struct {
	step, done int
	state      *scenario.State
}

func (f *file) placeAfter(waves int) place {
	at := place{f.first, waves, f.Start()}
	for ; at.done >= len(f.Steps[at.step].Actions); at.step++ {
		at.done -= len(f.Steps[at.step].Actions)
	}
	for _, step := range f.Steps[:at.step] {
		for _, a := range step.Actions {
			_ = at.state.Do(a) // the file's reader has done them all once
		}
	}
	for _, a := range f.Steps[at.step].Actions[:at.done] {
		_ = at.state.Do(a)
	}
	return at
}

// isWhole says that only a step's own words can give its actions, which come of a policy.
func isWhole(step scenario.Step) bool {
	return step.Verb == scenario.StagePolicy || step.Verb == scenario.Tag
}

func (f *file) script(g ground, live Live, at place) (s *script, err error) {
	name := f.source + onLive
	s = &script{file: f, ground: g, nodes: map[string]topology.NodeID{}}
	if _, s.base, err = g.parse(name); err != nil {
		return nil, err
	}
	for id, n := range s.base.Nodes {
		s.nodes[n.Name] = topology.NodeID(id)
	}
	specs, checks := slices.Concat(objects(f.keys["steps"]), objects(f.keys["removal"])), objects(f.keys["checks"])
	if len(specs) != len(f.Steps) || len(checks) != len(f.Checks) {
		return nil, fmt.Errorf("%s: write each step and check as a plain mapping", f.source)
	}
	s.state, s.ground.keys = s.base.Start(), maps.Clone(g.keys)
	s.catchUp(live)
	// doneAfter is how many of our steps stand for so many of the file's.
	doneAfter := make([]int, f.last+1)
	for i, step := range f.Steps[:f.last] {
		if i == at.step {
			s.lead, s.leadActions = len(s.steps), s.actions
		}
		switch {
		case i == at.step && isWhole(step):
			s.addStep(step, specs[i])
			s.leadActions, s.ends, s.waves = s.leadActions+at.done, s.ends[len(s.ends)-len(step.Actions)+at.done:], step.Actions[at.done:len(step.Actions):len(step.Actions)]
		case i == at.step:
			s.ends, s.waves, step.Actions = nil, nil, step.Actions[at.done:]
			s.addStep(step, specs[i])
		case i > at.step, isWhole(step), !g.own && step.Actions[0].Origins != nil: // the agents' reports have what the other steps did
			s.addStep(step, specs[i])
		}
		doneAfter[i+1] = len(s.steps)
	}
	if s.err != nil {
		return nil, s.err
	}
	s.finish(checks, doneAfter)
	if s.text, s.model, err = s.parse(name); err == nil && len(actionsOf(s.model)) != s.actions {
		err = errors.New("the policy's phases come out otherwise than in the plan")
	}
	return s, err
}

func actionsOf(s *scenario.Scenario) (actions []scenario.Action) {
	for _, step := range s.Steps {
		actions = append(actions, step.Actions...)
	}
	return actions
}

// catchUp puts what is in force under "start". What that cannot say, it takes steps for.
func (s *script) catchUp(live Live) {
	start, _ := s.ground.keys["start"].([]object)
	start = slices.Clone(start)
	for _, a := range snapshot.CatchUp(s.base, live.Switches, &s.documents) {
		a.Title = "as the fabric is now: " + string(a.Verb)
		if a.Verb == scenario.Undrain || a.Verb == scenario.Restore {
			s.add(a, nil, nil)
		} else {
			s.do(a)
			start = append(start, snapshot.Steps(s.base.Topology, a, nil)...)
		}
	}
	s.ground.keys["start"] = start
}

// addStep writes a step for each action.
func (s *script) addStep(step scenario.Step, spec object) {
	if isWhole(step) {
		spec = maps.Clone(spec)
		spec["name"], spec["excuse"] = fmt.Sprintf("%d. %s", len(s.steps)+1, step.Name), step.Excused
		s.steps = append(s.steps, spec)
	}
	for _, a := range step.Actions {
		switch a.Verb {
		case scenario.ScaleDemands, scenario.KillEgress, scenario.StartEgress: // the planner has only BGP's own routes
		default:
			if isWhole(step) {
				s.actions++
			} else {
				details, _ := spec[string(a.Verb)].(object)
				s.addWave(a, details, step.Excused)
			}
		}
		s.ends, s.waves = append(s.ends, s.actions), append(s.waves, a)
	}
}

// addWave also takes off the live versions of a document that the wave replaces or removes.
func (s *script) addWave(planned scenario.Action, details object, excused []string) {
	a := planned
	a.Nodes, a.Links = nil, nil
	for _, name := range s.Names(planned.Nodes) {
		a.Nodes = append(a.Nodes, s.nodes[name])
	}
	for _, id := range planned.Links {
		l := s.Links[id]
		near, far := s.nodes[s.Nodes[l.Ends[0].Node].Name], s.nodes[s.Nodes[l.Ends[1].Node].Name]
		links := s.base.Nodes[near].Links
		if i := slices.IndexFunc(links, func(k topology.LinkID) bool {
			return s.base.Links[k].Far(near).Node == far && s.base.Links[k].Parallel == l.Parallel
		}); i >= 0 {
			a.Links = append(a.Links, links[i])
		} else {
			s.err = cmp.Or(s.err, fmt.Errorf("the agents' files have no link %s", s.LinkName(id, 0)))
		}
	}
	if a.RPA != nil {
		a.RPA = s.documents.Keep(*planned.RPA)
		for _, old := range s.documents.Versions(planned.RPA.Name) {
			if old != a.RPA {
				s.add(scenario.Action{Verb: scenario.RemoveRPA, Title: a.Title + " (its old version)", Nodes: a.Nodes, RPA: old}, nil, excused)
			}
		}
	}
	s.add(a, details, excused)
}

// add writes an action on the base, as far as that would change something.
func (s *script) add(a scenario.Action, details object, excused []string) {
	a.Nodes = slices.DeleteFunc(slices.Clone(a.Nodes), func(id topology.NodeID) bool { return s.idle(a, id) })
	a.Links = slices.DeleteFunc(slices.Clone(a.Links), func(id topology.LinkID) bool {
		return s.state.Clone().Do(scenario.Action{Verb: a.Verb, Links: []topology.LinkID{id}}) != nil
	})
	s.do(a)
	for _, step := range snapshot.Steps(s.base.Topology, a, details) {
		step["name"], step["excuse"] = fmt.Sprintf("%d. %s", len(s.steps)+1, a.Title), excused
		s.steps, s.actions = append(s.steps, step), s.actions+1
	}
}

func (s *script) do(a scenario.Action) {
	if err := s.state.Do(a); err != nil {
		s.err = cmp.Or(s.err, fmt.Errorf("%q cannot be done on the fabric as it is: %w", a.Title, err))
	}
}

// idle reports whether the action would find a switch as it wants it, which a scenario takes for a slip.
func (s *script) idle(a scenario.Action, id topology.NodeID) bool {
	switch n := s.state.Nodes[id]; a.Verb {
	case scenario.Drain, scenario.Undrain:
		return n.Drained == (a.Verb == scenario.Drain)
	case scenario.Add, scenario.Remove:
		return n.Absent == (a.Verb == scenario.Remove)
	case scenario.SetState:
		return n.State == a.State
	case scenario.RemoveRPA:
		return !slices.ContainsFunc(n.RPAs, func(d rpa.Document) bool { return d.Name == a.RPA.Name })
	default:
		return false
	}
}

func objects(list any) (items []object) {
	if lone, ok := list.(object); ok {
		return []object{lone}
	}
	values, _ := list.([]any)
	for _, value := range values {
		if item, ok := value.(object); ok {
			items = append(items, item)
		}
	}
	return items
}

// finish puts the script into the ground's keys. The file's checks hold only from the live fabric on.
func (s *script) finish(specs []object, doneAfter []int) {
	var checks []object
	var dropped []string
	for i, c := range s.Checks {
		// As in the file, one with "after" does not hold in the removal.
		if c.After > s.last || c.After > 0 && s.Steps[s.first].Removal || c.Kind == scenario.Relieved || c.Kind == scenario.PlainBGP {
			dropped = append(dropped, c.Name)
			continue
		}
		spec := maps.Clone(specs[i])
		delete(spec, "after")
		if after := max(s.lead, doneAfter[c.After]); after > 0 {
			spec["after"] = s.steps[after-1]["name"]
		}
		checks = append(checks, spec)
	}
	for _, step := range s.steps {
		excused, _ := step["excuse"].([]string)
		step["excuse"] = slices.DeleteFunc(slices.Clone(excused), func(name string) bool { return slices.Contains(dropped, name) })
	}
	keys := s.ground.keys
	keys["rpas"], keys["steps"], keys["checks"], keys["demands"] = s.documents.List(), s.steps, checks, s.file.keys["demands"]
}
