// Package planfile turns a plan, which is a scenario file, into waves, and has the planner rehearse it on the live fabric.
package planfile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/headgate/headgate/controlplane/fleet/internal/snapshot"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

// object is a YAML mapping that is passed on unread.
type object = snapshot.Object

// file is a plan, parsed, and as the keys that it was parsed from.
type file struct {
	*scenario.Scenario
	source string
	keys   object
	// The steps from first up to last are those that are asked for.
	first, last int
}

func open(r fleetapi.Request) (f *file, err error) {
	f = &file{source: texttable.Plain(filepath.Base(cmp.Or(r.Source, "plan")))}
	text := []byte(r.Plan)
	if f.Scenario, err = scenario.ParseWith(f.source, text, scenario.Bundle(r.Files)); err != nil {
		return f, err
	}
	if _, err := yamlfile.Decode(f.source, text, &f.keys); err != nil {
		return f, err
	}
	if f.last = slices.IndexFunc(f.Steps, func(s scenario.Step) bool { return s.Removal }); f.last < 0 {
		f.last = len(f.Steps)
	}
	if r.Removal {
		f.first, f.last = f.last, len(f.Steps)
	}
	if f.first == f.last {
		return f, fmt.Errorf("%s has no %s", f.source, map[bool]string{false: "steps", true: "removal"}[r.Removal])
	}
	return f, nil
}

// Read returns a plan's name and its work: a wave for each action of its steps.
func Read(r fleetapi.Request) (string, state.Plan, error) {
	plan := state.Plan{Request: r}
	f, err := open(r)
	if err != nil {
		return "", plan, err
	}
	if err := f.notePolicies(&plan); err != nil {
		return "", plan, err
	}
	var gone []string
	now := f.Start()
	for i, step := range f.Steps[:f.last] {
		for _, a := range step.Actions {
			before := now.Clone()
			_ = now.Do(a) // the file's reader has done them all once
			if i < f.first {
				continue
			}
			wave, err := f.wave(a)
			if err != nil {
				return "", plan, err
			} else if wave.Manual != "" {
				wave.Signs = f.signs(a, before, now)
			}
			if names := f.Names(a.Nodes); a.Verb == scenario.Remove {
				gone = slices.Concat(gone, names)
			} else if a.Verb == scenario.Add {
				gone = slices.DeleteFunc(slices.Clone(gone), func(name string) bool { return slices.Contains(names, name) })
			}
			wave.Gone = gone
			plan.Waves = append(plan.Waves, wave)
		}
	}
	if plan.Before, err = f.expectations(r.Require); err == nil {
		plan.Waves[len(plan.Waves)-1].Expect, err = f.expectations(r.Expect)
	}
	if r.Removal {
		return f.Name + " (removal)", plan, err
	}
	return f.Name, plan, err
}

func (f *file) byHand(a scenario.Action) bool {
	return a.ByHand(f.Topology) || slices.ContainsFunc(a.Nodes, func(id topology.NodeID) bool { return f.Nodes[id].Role == scenario.StandIn })
}

func (f *file) wave(a scenario.Action) (state.Wave, error) {
	w, change := state.Wave{Name: a.Title}, state.Change{Devices: f.Names(a.Nodes)}
	switch {
	case f.byHand(a):
		var links []string
		for _, id := range a.Links {
			links = append(links, f.LinkName(id, 0))
		}
		w.Manual = fmt.Sprintf("%s %s", a.Verb, cmp.Or(texttable.Some(change.Devices), a.Slice, texttable.Some(links)))
		return w, nil
	case a.Verb == scenario.ApplyRPA:
		text, err := json.Marshal(a.RPA)
		if err != nil {
			return w, err
		}
		change.Part.RPAs = map[string]*json.RawMessage{a.RPA.Name: new(json.RawMessage(text))}
	case a.Verb == scenario.RemoveRPA:
		change.Part.RPAs = map[string]*json.RawMessage{a.RPA.Name: nil}
	case a.Verb == scenario.SetState:
		change.Part.State = &a.State
	case a.Verb == scenario.StagePolicy:
		w.Changes = f.stagings(a)
		return w, nil
	default:
		change.Part.Drained = new(a.Verb == scenario.Drain)
	}
	w.Changes = []state.Change{change}
	return w, nil
}

func (f *file) expectations(checks []fleetapi.RouteCheck) (list []state.Expectation, err error) {
	for _, c := range checks {
		ids, err := f.Find(c.Devices)
		if err != nil {
			return nil, err
		} else if !c.Prefix.IsValid() || c.Prefix != c.Prefix.Masked() {
			return nil, fmt.Errorf("the check on %s needs a prefix, with no host bits", c.Devices)
		}
		list = append(list, state.Expectation{Devices: f.Names(ids), Prefix: c.Prefix, MinNextHops: int(c.NextHops), Absent: c.NextHops == 0, Demanded: true})
	}
	return list, nil
}
