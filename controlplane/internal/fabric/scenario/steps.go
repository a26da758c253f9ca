package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
	"github.com/headgate/headgate/rpa"
)

// Verb is what an action does, as its key in a step.
type Verb string

// The verbs.
const (
	Drain     Verb = "drain"
	Undrain   Verb = "undrain"
	Add       Verb = "add"
	Remove    Verb = "remove"
	Fail      Verb = "fail"
	Restore   Verb = "restore"
	ApplyRPA  Verb = "apply-rpa"
	RemoveRPA Verb = "remove-rpa"
	Originate Verb = "originate"
	Withdraw  Verb = "withdraw"
	Restart   Verb = "restart"
	Halt      Verb = "halt"
)

// Step is a change to the fabric, which settles after each of its actions.
type Step struct {
	Name string
	// Verb is its key in the file.
	Verb    Verb
	Actions []Action
	// Excused names the checks that do not hold while the fabric converges.
	Excused []string
	// Removal steps come last, and take off what the others leave in force.
	Removal bool
}

// Action is done to all of its switches or links at once.
type Action struct {
	Verb Verb
	// Title is the step's name and, where that has several actions, this one's object.
	Title   string
	Nodes   []topology.NodeID
	Links   []topology.LinkID
	RPA     *rpa.Document
	Origins []topology.Origin
	Slice   string
	Scale   float64
	Rates   Rates
	State   filter.State
	Tagging *Tagging
	Staged  *Staged
}

type stepSpec struct {
	Name      string                    `yaml:"name"`
	Drain     topology.Selector         `yaml:"drain"`
	Undrain   topology.Selector         `yaml:"undrain"`
	Add       topology.Selector         `yaml:"add"`
	Remove    topology.Selector         `yaml:"remove"`
	Restart   topology.Selector         `yaml:"restart"`
	Halt      topology.Selector         `yaml:"halt"`
	Fail      *topology.LinkSelector    `yaml:"fail"`
	Restore   *topology.LinkSelector    `yaml:"restore"`
	Link      linkStepSpec              `yaml:",inline"`
	ApplyRPA  *rpaSpec                  `yaml:"apply-rpa"`
	RemoveRPA *rpaSpec                  `yaml:"remove-rpa"`
	Originate *originSpec               `yaml:"originate"`
	Withdraw  *originSpec               `yaml:"withdraw"`
	Misroute  string                    `yaml:"misroute"`
	StopSlice string                    `yaml:"stop-slice"`
	Mend      string                    `yaml:"mend"`
	Evict     string                    `yaml:"evict"`
	Readmit   string                    `yaml:"readmit"`
	SetRates  map[string]attr.Bandwidth `yaml:"set-rates"`
	Egress    egressStepSpec            `yaml:",inline"`
	Policy    policyStepSpec            `yaml:",inline"`
	OneByOne  bool                      `yaml:"one-by-one"`
	Excuse    []string                  `yaml:"excuse"`
}

type rpaSpec struct {
	Name  string            `yaml:"name,required"`
	Nodes topology.Selector `yaml:"nodes,required"`
}

type originSpec struct {
	Origin topology.OriginSpec `yaml:",inline"`
	Nodes  topology.Selector   `yaml:"nodes,required"`
}

// steps also walks through them, to refuse one that cannot be done where it stands.
func (r *reader) steps(state *State, key string, specs []stepSpec) {
	for i, spec := range specs {
		at := problem.Item(key, i)
		action, words := r.action(at, spec)
		step := Step{Name: texttable.Plain(cmp.Or(spec.Name, words)), Verb: action.Verb, Excused: spec.Excuse, Removal: key == "removal"}
		action.Title = step.Name
		at += "." + string(action.Verb)
		switch step.Actions = []Action{action}; action.Verb {
		case StagePolicy:
			step.Actions = r.stage(at, step.Name, spec.Policy.Stage, state)
		case drainLink, undrainLink:
			step.Actions = r.linkDrains(action, state)
		case Tag:
			step.Actions = retag(action)
		case Halt:
			if r.Slicing != nil || r.Egress != nil {
				r.file.Faultf(at, "no switch can be halted under slices or egress control; remove it")
			}
		default:
		}
		// After a fault the state is no longer what the file means.
		for i := 0; i < len(step.Actions) && r.file.Err() == nil; i++ {
			err := state.Do(step.Actions[i])
			if err == nil && action.Verb == ApplyRPA && r.running != nil {
				err = r.running.CheckRPA(*action.RPA, r.communities(state))
			}
			if err != nil {
				r.file.Faultf(at, "%v", err)
			}
		}
		if spec.OneByOne && len(step.Actions) > 0 && len(step.Actions[0].Nodes)+len(action.Links) > 0 {
			step.Actions = r.split(step.Actions)
		}
		r.Steps = append(r.Steps, step)
	}
}

func (r *reader) action(at string, spec stepSpec) (a Action, words string) {
	var verbs []string
	begin := func(verb Verb, object ...string) string {
		a.Verb, verbs, words = verb, append(verbs, string(verb)), string(verb)+" "+strings.Join(object, " ")
		return at + "." + string(verb)
	}
	for verb, s := range map[Verb]topology.Selector{Drain: spec.Drain, Undrain: spec.Undrain, Add: spec.Add, Remove: spec.Remove, Restart: spec.Restart, Halt: spec.Halt} {
		if s != nil {
			a.Nodes = r.Select(r.file, begin(verb, s...), s)
		}
	}
	for verb, s := range map[Verb]*topology.LinkSelector{Fail: spec.Fail, Restore: spec.Restore, drainLink: spec.Link.Drain, undrainLink: spec.Link.Undrain} {
		if s != nil {
			a.Links = r.SelectLinks(r.file, begin(verb, slices.Concat(s.A, []string{"to"}, s.B)...), *s)
		}
	}
	for verb, s := range map[Verb]*rpaSpec{ApplyRPA: spec.ApplyRPA, RemoveRPA: spec.RemoveRPA} {
		if s == nil {
			continue
		}
		at := begin(verb, s.Name, "on", strings.Join(s.Nodes, " "))
		a.Nodes, a.RPA = r.Select(r.file, at+".nodes", s.Nodes), r.rpas[s.Name]
		if a.RPA == nil {
			r.file.Faultf(at+".name", "rpas has no %q; %s", s.Name, yamlfile.Suggest(s.Name, slices.Sorted(maps.Keys(r.rpas))))
		}
	}
	for verb, s := range map[Verb]*originSpec{Originate: spec.Originate, Withdraw: spec.Withdraw} {
		if s != nil {
			at := begin(verb, s.Origin.Prefix.String(), "on", strings.Join(s.Nodes, " "))
			a.Nodes, a.Origins = r.Select(r.file, at+".nodes", s.Nodes), s.Origin.Expand(r.file, at)
		}
	}
	for verb, name := range map[Verb]string{Misroute: spec.Misroute, StopSlice: spec.StopSlice, Mend: spec.Mend, Evict: spec.Evict, Readmit: spec.Readmit} {
		if name != "" {
			a.Slice = r.sliceNamed(begin(verb, name), name)
		}
	}
	if spec.SetRates != nil {
		a.Rates = r.rates(begin(SetRates, slices.Sorted(maps.Keys(spec.SetRates))...), spec.SetRates)
	}
	r.egressAction(spec.Egress, &a, begin)
	r.policyAction(spec.Policy, &a, begin)
	slices.Sort(verbs)
	if len(verbs) > 1 {
		r.file.Faultf(at, "a step does one thing, and this has %s", strings.Join(verbs, " and "))
	} else if len(verbs) == 0 {
		r.file.Faultf(at, "needs one of drain, undrain, add, remove, restart, halt, fail, restore, drain-link, undrain-link, apply-rpa, remove-rpa, originate, withdraw, set-state, tag and stage-policy, or a slice's misroute, stop-slice, mend, evict, readmit and set-rates, or scale-demands, kill-egress and start-egress")
	}
	return a, words
}

// split makes an action for each switch or link.
func (r *reader) split(whole []Action) (actions []Action) {
	for _, all := range whole {
		for i, id := range all.Nodes {
			one := all
			one.Nodes, one.Title = all.Nodes[i:i+1], fmt.Sprintf("%s (%s)", all.Title, r.Nodes[id].Name)
			actions = append(actions, one)
		}
		for i, id := range all.Links {
			one := all
			one.Links, one.Title = all.Links[i:i+1], fmt.Sprintf("%s (%s)", all.Title, r.LinkName(id, 0))
			actions = append(actions, one)
		}
	}
	return actions
}

// StepsThrough returns how many steps there are up to the one with a name, or a number from 1.
func (s *Scenario) StepsThrough(name string) (int, error) {
	var names []string
	found := 0
	for i, step := range s.Steps {
		names = append(names, step.Name)
		if step.Name != name && fmt.Sprint(i+1) != name {
			continue
		}
		if found > 0 {
			return 0, fmt.Errorf("steps %d and %d are both called %.80q", found, i+1, name)
		}
		found = i + 1
	}
	if found == 0 {
		return 0, fmt.Errorf("there is no step %.80q; %s", name, yamlfile.Suggest(name, names))
	}
	return found, nil
}
