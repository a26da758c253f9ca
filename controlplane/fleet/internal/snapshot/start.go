package snapshot

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/rpa"
)

// SessionOn says whether an agent at either end has a peer on a link, and whether all that do have it up.
func SessionOn(t *topology.Topology, id topology.LinkID, switches map[string]Switch) (found, up bool) {
	if bundle := t.Links[id].Bundle; bundle != nil {
		id = bundle[0]
	}
	up = true
	for side, end := range t.Links[id].Ends {
		sessions, peer := switches[t.Nodes[end.Node].Name].Sessions, t.PeerName(id, 1-side)
		if i := slices.IndexFunc(sessions, func(s agentapi.Session) bool { return s.Peer == peer }); i >= 0 {
			found, up = true, up && sessions[i].Up
		}
	}
	return found, found && up
}

// CatchUp returns the actions that take a scenario from its start to the live fabric. The weights of its own policy are taken to be as that has them.
func CatchUp(ground *scenario.Scenario, switches map[string]Switch, documents *Documents) (actions []scenario.Action) {
	type deed struct {
		verb  scenario.Verb
		state filter.State
		rpa   *rpa.Document
	}
	start, places := ground.Start(), map[deed]int{}
	note := func(d deed, id int) {
		if _, known := places[d]; !known {
			places[d], actions = len(actions), append(actions, scenario.Action{Verb: d.verb, State: d.state, RPA: d.rpa})
		}
		actions[places[d]].Nodes = append(actions[places[d]].Nodes, topology.NodeID(id))
	}
	for id, n := range start.Nodes {
		live, known := switches[ground.Nodes[id].Name]
		if known && live.Drained != n.Drained {
			note(deed{verb: map[bool]scenario.Verb{true: scenario.Drain, false: scenario.Undrain}[live.Drained]}, id)
		}
		if known && live.State != n.State {
			note(deed{verb: scenario.SetState, state: live.State}, id)
		}
		for _, d := range live.Documents {
			if ground.Policy == nil || !lower.IsWeighting(d.Name) {
				note(deed{verb: scenario.ApplyRPA, rpa: documents.Keep(d)}, id)
			}
		}
	}
	for i, l := range ground.Links {
		id := topology.LinkID(i)
		found, up := SessionOn(ground.Topology, id, switches)
		// A bundle's session does not say which of its members are up.
		if found && up != start.Up(id) && (!up || l.Bundle == nil) && !start.Nodes[l.Ends[0].Node].Absent && !start.Nodes[l.Ends[1].Node].Absent {
			actions = append(actions, scenario.Action{Verb: map[bool]scenario.Verb{true: scenario.Restore, false: scenario.Fail}[up], Links: []topology.LinkID{id}})
		}
	}
	return actions
}

// Steps spells an action: one step for its switches, or one for each of its links. Details are those of a step that originates or withdraws.
func Steps(t *topology.Topology, a scenario.Action, details Object) (steps []Object) {
	verb, names := string(a.Verb), t.Names(a.Nodes)
	for _, id := range a.Links {
		l := t.Links[id]
		steps = append(steps, Object{verb: Object{"a": t.Nodes[l.Ends[0].Node].Name, "b": t.Nodes[l.Ends[1].Node].Name, "parallel": l.Parallel}})
	}
	switch {
	case len(names) == 0:
		return steps
	case a.RPA != nil:
		return []Object{{verb: Object{"name": a.RPA.Name, "nodes": names}}}
	case a.Verb == scenario.SetState:
		return []Object{{verb: Object{"nodes": names, "to": a.State}}}
	case a.Origins != nil:
		origin := Object{}
		maps.Copy(origin, details)
		origin["nodes"] = names
		return []Object{{verb: origin}}
	}
	return []Object{{verb: names}}
}

// Documents are a scenario's RPAs. It has one of a name, so another version gets an alias. The zero value has none.
type Documents struct {
	byName map[string]*rpa.Document
	// versions is by the name that they have on the switches.
	versions map[string][]*rpa.Document
	byText   map[string]*rpa.Document
}

// Keep returns the scenario's own copy of a document.
func (all *Documents) Keep(d rpa.Document) *rpa.Document {
	if all.byName == nil {
		*all = Documents{map[string]*rpa.Document{}, map[string][]*rpa.Document{}, map[string]*rpa.Document{}}
	}
	name, text := d.Name, timeless(d)
	if known := all.byText[text]; known != nil {
		return known
	}
	if lower.IsWeighting(name) { // such names are kept for a scenario's own policy
		d.Name = strings.Replace(name, "-", ".", 1)
	}
	// An alias sorts where the name does, since the first of two statements that meet wins.
	for n, stem := len(all.versions[name])+1, d.Name; all.byName[d.Name] != nil; n++ {
		d.Name = fmt.Sprintf("%.54s.%d", stem, n)
	}
	all.byName[d.Name], all.byText[text], all.versions[name] = &d, &d, append(all.versions[name], &d)
	return &d
}

// Versions returns those that have a name on the switches.
func (all *Documents) Versions(name string) []*rpa.Document { return all.versions[name] }

// List returns them all, by name.
func (all *Documents) List() (list []*rpa.Document) {
	for _, name := range slices.Sorted(maps.Keys(all.byName)) {
		list = append(list, all.byName[name])
	}
	return list
}

// timeless is the same for documents that differ only in when they will expire.
func timeless(d rpa.Document) string {
	d.RouteAttribute = slices.Clone(d.RouteAttribute)
	for i, s := range d.RouteAttribute {
		if s.Expires.IsZero() || s.Expires.After(time.Now()) {
			d.RouteAttribute[i].Expires, d.RouteAttribute[i].ExpiresAfter = rpa.Time{}, 0
		}
	}
	return string(encode(d))
}
