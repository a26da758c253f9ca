package planfile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/rpa"
)

// script is the scenario that the planner is given: steps that lead to the live fabric, and then the waves.
type script struct {
	*file
	state     *scenario.State
	steps     []object
	documents map[string]*rpa.Document
	// aliases has the names under which live versions of a document go.
	aliases map[string][]string
	err     error

	// start is how many steps lead to the live fabric, and startActions how many actions those have.
	start, startActions int
	// actions counts them all, and ends those that are done after each wave.
	actions int
	ends    []int
	waves   []scenario.Action
}

func newScript(f *file, live Live, done int) (*script, error) {
	s := &script{file: f, state: f.Start(), documents: map[string]*rpa.Document{}, aliases: map[string][]string{}}
	for _, step := range f.Steps {
		if d := step.Actions[0].RPA; d != nil && !lower.IsWeighting(d.Name) {
			s.documents[d.Name] = d
		}
	}
	specs := slices.Concat(objects(f.keys["steps"]), objects(f.keys["removal"]))
	checks := objects(f.keys["checks"])
	if len(specs) != len(f.Steps) || len(checks) != len(f.Checks) {
		return nil, fmt.Errorf("%s: write each step and check as a plain mapping", f.source)
	}
	// doneAfter is how many of our steps stand for so many of the file's.
	doneAfter := make([]int, f.last+1)
	first := f.first
	for ; done >= len(f.Steps[first].Actions); first++ {
		done -= len(f.Steps[first].Actions)
	}
	for i, step := range f.Steps[:f.last] {
		specs[i]["excuse"] = step.Excused // the file may have a lone name for a list
		if i == first {
			if err := s.catchUp(live); err != nil {
				return nil, err
			}
			s.start, s.startActions = len(s.steps), s.actions
			if step.Verb != scenario.StagePolicy && step.Verb != scenario.Tag {
				step.Actions = step.Actions[done:]
			}
		}
		s.addStep(step, specs[i], i >= first)
		doneAfter[i+1] = len(s.steps)
	}
	s.finish(checks, doneAfter)
	return s, s.err
}

// addStep writes a step for each action. Those that come of a policy stay one step, since only that can say them.
func (s *script) addStep(step scenario.Step, spec object, waves bool) {
	whole := step.Verb == scenario.StagePolicy || step.Verb == scenario.Tag
	if whole {
		spec["name"] = fmt.Sprintf("%d. %s", len(s.steps)+1, step.Name)
		s.steps = append(s.steps, spec)
	}
	for _, a := range step.Actions {
		switch {
		case whole:
			s.do(a)
		case len(step.Actions) > 1 && a.Links != nil:
			s.add(a, object{"excuse": spec["excuse"]})
		default:
			s.dropAliases(a)
			s.add(a, spec)
		}
		if waves {
			s.ends, s.waves = append(s.ends, s.actions), append(s.waves, a)
		}
	}
}

func (s *script) do(a scenario.Action) {
	s.actions++
	if err := s.state.Do(a); err != nil {
		s.err = cmp.Or(s.err, fmt.Errorf("%q cannot be done on the fabric as it is: %w", a.Title, err))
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

// finish puts the script into the file's keys. The file's checks hold only from the live fabric on.
func (s *script) finish(specs []object, doneAfter []int) {
	var checks []object
	var names []string
	for i, c := range s.Checks {
		if c.After > s.last || c.After > 0 && s.Steps[s.first].Removal { // as in the file, one with "after" does not hold in the removal
			continue
		}
		spec := maps.Clone(specs[i])
		delete(spec, "after")
		if after := max(s.start, doneAfter[c.After]); after > 0 {
			spec["after"] = s.steps[after-1]["name"]
		}
		checks, names = append(checks, spec), append(names, c.Name)
	}
	for _, step := range s.steps {
		excused, _ := step["excuse"].([]string)
		step["excuse"] = slices.DeleteFunc(append([]string{}, excused...), func(name string) bool { return !slices.Contains(names, name) })
	}
	documents := []*rpa.Document{}
	for _, name := range slices.Sorted(maps.Keys(s.documents)) {
		documents = append(documents, s.documents[name])
	}
	s.keys["name"], s.keys["rpas"], s.keys["steps"], s.keys["checks"] = s.Name, documents, append([]object{}, s.steps...), append([]object{}, checks...)
	delete(s.keys, "removal")
}

func (s *script) has(id topology.NodeID, name string) bool {
	return slices.ContainsFunc(s.state.Nodes[id].RPAs, func(d rpa.Document) bool { return d.Name == name })
}

// dropAliases takes off the live version of a document that an action replaces or removes.
func (s *script) dropAliases(a scenario.Action) {
	if a.RPA == nil {
		return
	}
	for _, alias := range s.aliases[a.RPA.Name] {
		s.add(scenario.Action{Verb: scenario.RemoveRPA, Title: a.Title + " (its old version)", Nodes: a.Nodes, RPA: s.documents[alias]}, nil)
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
		return !s.has(id, a.RPA.Name)
	default:
		return false
	}
}

// add writes an action as a step, with what else the file's own step has.
func (s *script) add(a scenario.Action, spec object) {
	a.Nodes = slices.DeleteFunc(slices.Clone(a.Nodes), func(id topology.NodeID) bool { return s.idle(a, id) })
	if len(a.Nodes)+len(a.Links) == 0 {
		return
	}
	s.do(a)
	names := s.Names(a.Nodes)
	for i := range names {
		names[i] = scenario.Literal(names[i])
	}
	verb := string(a.Verb)
	step := object{"name": fmt.Sprintf("%d. %s", len(s.steps)+1, a.Title), "excuse": spec["excuse"], verb: names}
	switch details, _ := spec[verb].(object); {
	case a.RPA != nil:
		step[verb] = object{"name": a.RPA.Name, "nodes": names}
	case a.Verb == scenario.SetState:
		step[verb] = object{"nodes": names, "to": a.State}
	case a.Origins != nil:
		origin := object{}
		maps.Copy(origin, details)
		origin["nodes"], step[verb] = names, origin
	case details != nil:
		step[verb] = details
	case a.Links != nil:
		l := s.Links[a.Links[0]]
		step[verb] = object{"a": scenario.Literal(s.Nodes[l.Ends[0].Node].Name), "b": scenario.Literal(s.Nodes[l.Ends[1].Node].Name), "parallel": l.Parallel}
	}
	s.steps = append(s.steps, step)
}
