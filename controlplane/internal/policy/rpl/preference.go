package rpl

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/yamlfile"
)

const maxWeight = 1_000_000

// subject is a path or a state.
type subject struct {
	name string
	// path is nil for a state.
	path  *Path
	state filter.State
}

// preferences checks the order of the paths and that of the states. Unless sound, it checks only their names.
func (d *draft) preferences(sound bool) {
	paths, states := &order{draft: d, what: "path"}, &order{draft: d, what: "state"}
	for _, p := range d.Paths {
		paths.subjects = append(paths.subjects, subject{name: p.Name, path: p})
	}
	for _, state := range filter.States {
		states.subjects = append(states.subjects, subject{name: d.stateName(state), state: state})
	}
	for _, chain := range d.node.chains {
		o := states
		if d.node.hasPath(chain[0].name.text) {
			o = paths
		}
		o.read(chain, &sound)
	}
	if !sound {
		return
	}
	// A route is in the worst state that it has crossed, so only those that pass it on count.
	for _, o := range []*order{paths, states} {
		o.possible = *d.condition & casesWith(func(c Case) bool { return c.Tags < 1<<len(d.Tags) })
	}
	if len(paths.entries) == 0 && len(d.Paths) == 1 {
		paths.enter(0, d.node.name, everyCase)
	}
	if len(states.entries) == 0 {
		for i := range states.subjects {
			states.enter(i, d.node.name, everyCase)
			if i > 0 {
				states.edges = append(states.edges, edge{i - 1, i, true, d.node.name})
			}
		}
	}
	d.pathLevels = paths.settle()
	if ranks := d.pathLevels * states.settle(); ranks >= MaxRanks {
		d.errorf(d.node.name, `make some equal, with "="`, "%s needs %d ranks for its paths in each state, and the preference tags can hold %d", d.Name, ranks, MaxRanks-1)
	}
	for _, e := range paths.entries {
		p := paths.subjects[e.subject].path
		p.rankings = append(p.rankings, ranking{&e.when, e.level, e.weight})
	}
	for _, e := range states.entries {
		d.states = append(d.states, ranking{new(e.when & d.stateIs(states.subjects[e.subject].state)), e.level, 0})
	}
	d.checkWeights(paths)
}

// stateName is the shortest that the file has.
func (d *draft) stateName(state filter.State) string {
	name := strings.ToUpper(state.String())
	for _, alias := range slices.Sorted(maps.Keys(d.scope.states)) {
		if d.scope.states[alias] == state && len(alias) < len(name) {
			name = alias
		}
	}
	return name
}

func (o *order) read(chain []itemNode, sound *bool) {
	var before []int
	for _, item := range chain {
		when := everyCase
		if item.when != nil {
			when = o.evaluate(item.when, sound)
		}
		named := o.find(item.name, sound)
		var these []int
		for i := range o.subjects {
			if named >= 0 && (i == named) != item.not {
				these = append(these, o.enter(i, item.name, when))
				o.weigh(o.entries[these[len(these)-1]], item.weight)
			}
		}
		for _, this := range these {
			o.edges = append(o.edges, edge{these[0], this, false, item.name})
			for _, that := range before {
				if item.comparison == "<" {
					o.edges = append(o.edges, edge{this, that, true, item.name})
				} else {
					o.edges = append(o.edges, edge{that, this, item.comparison == ">", item.name})
				}
			}
		}
		before = these
	}
}

// find returns the index of a subject, or -1.
func (o *order) find(name *token, sound *bool) int {
	state, isState := o.scope.state(name.text)
	i := slices.IndexFunc(o.subjects, func(s subject) bool {
		return s.path != nil && s.name == name.text || s.path == nil && isState && s.state == state
	})
	known := isState || o.node.hasPath(name.text)
	switch *sound = *sound && i >= 0; {
	case i >= 0, o.node.damaged, o.scope.damaged:
	case known && !slices.ContainsFunc(o.Errors, func(f Fault) bool { return f.Line == name.line }):
		o.errorf(name, "rank them on separate lines; the state always counts first", "a path cannot be compared with a state")
	case !known:
		choices := slices.Sorted(maps.Keys(o.scope.states))
		for _, p := range o.Paths {
			choices = append(choices, p.Name)
		}
		o.errorf(name, yamlfile.Suggest(name.text, choices), "undefined path or state %s", name.text)
	}
	return i
}

func (o *order) weigh(e *entry, at *token) {
	if at == nil {
		return
	}
	weight, err := strconv.ParseUint(at.text, 10, 32)
	switch {
	case o.subjects[e.subject].path == nil:
		o.errorf(at, "give weights to paths", "a state cannot have a weight")
	case err != nil || weight < 1 || weight > maxWeight:
		o.faultf(at, `to keep traffic off a path, rank it lower with ">"`, "a weight is a whole number from 1 to %d", maxWeight)
	case e.weight != 0 && e.weight != uint32(weight):
		o.errorf(at, "keep one", "%s has the weight %d already", o.subjects[e.subject].name, e.weight)
	default:
		e.weight = uint32(weight)
	}
}

// checkWeights wants them on all of a set of equal paths, which BGP must be able to use together.
func (d *draft) checkWeights(o *order) {
	for _, e := range o.entries {
		if e.weight == 0 || o.faulty {
			continue
		}
		p, alone := o.subjects[e.subject].path, true
		for _, other := range o.entries {
			q := o.subjects[other.subject].path
			if q == p || other.level != e.level || !o.together(e, other) {
				continue
			}
			alone = false
			if other.weight == 0 {
				d.errorf(other.at, fmt.Sprintf("write %s weight N", q.Name), "%s has a weight, and its equal %s has none", p.Name, q.Name)
			} else if p.Track != nil && q.Track != nil && p.Last-p.First > q.Last-q.First {
				d.errorf(e.at, "BGP shares traffic only among paths of one length", "%s is longer than %s, so they cannot share by weight", p.Name, q.Name)
			}
		}
		if alone {
			d.errorf(e.at, fmt.Sprintf("write %s weight 3 = OTHER weight 1", p.Name), "%s has a weight, and no equal to share with", p.Name)
		}
	}
}

// describe says a case in the file's words.
func (d *draft) describe(c Case, state bool) string {
	var words []string
	if state {
		words = append(words, d.stateName(c.State))
	}
	for i, tag := range d.Tags {
		if c.Tags&(1<<i) == 0 {
			words = append(words, "~"+tag.Name)
		} else {
			words = append(words, tag.Name)
		}
	}
	return strings.Join(words, " and ")
}
