package state

import (
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
)

// Differences lists what an agent lacks of an intent. RPAs, drains and states of other owners are none of ours.
func Differences(intent fleetapi.Intent, agent *agentapi.Overview, owner string) (list []fleetapi.Difference) {
	add := func(op fleetapi.Op, name string) { list = append(list, fleetapi.Difference{Op: op, RPA: name}) }
	drained := slices.Contains(agent.DrainedBy, owner)
	if intent.Drained && !drained {
		add(fleetapi.Drain, "")
	}
	if agent.StateBy[owner] != intent.State {
		list = append(list, fleetapi.Difference{Op: fleetapi.SetState, To: intent.State.String()})
	}
	if ours := agent.Policy.Owner == owner; ours != (intent.Policy != "") || ours && agent.Policy.Digest != intent.Policy {
		list = append(list, staging(intent.Policy))
	}
	for _, name := range slices.Sorted(maps.Keys(intent.RPAs)) {
		switch mark, there := agent.RPAs[name]; {
		case !there:
			add(fleetapi.AddRPA, name)
		case mark.Owner != owner:
			add(fleetapi.Blocked, name)
		case mark.Digest != agentapi.Digest(intent.RPAs[name]):
			add(fleetapi.ReplaceRPA, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(agent.RPAs)) {
		if agent.RPAs[name].Owner == owner && intent.RPAs[name] == nil {
			add(fleetapi.RemoveRPA, name)
		}
	}
	if drained && !intent.Drained {
		add(fleetapi.Undrain, "")
	}
	return list
}

// Device returns both views of a switch.
func (f *Fleet) Device(name string) (fleetapi.Device, bool) {
	intent, revision := f.Intents.Row(name)
	report, reported := f.Reports.Get(name)
	c := fleetapi.Current{Shard: f.ShardOf(name), Since: report.Since, Problem: report.Problem, Agent: report.Agent}
	if report.Agent != nil {
		c.Differences = Differences(intent, report.Agent, f.Owner())
	}
	switch leader, led := f.Leaders.Get(Post(c.Shard)); {
	case !led:
		c.State, c.Problem = fleetapi.Unknown, "its shard has no leader"
	case !reported || report.Epoch != leader.Epoch:
		c.State, c.Problem = fleetapi.Unknown, "it has yet to be asked"
	case !report.Reachable && (intent.Maintenance || intent.Drained || intent.State == filter.Drained):
		c.State = fleetapi.Maintenance
	case !report.Reachable:
		c.State = fleetapi.Unreachable
	case report.Revision != revision || len(c.Differences) > 0 || report.Unsure:
		c.State = fleetapi.OutOfStep
	default:
		c.State = fleetapi.InStep
	}
	return fleetapi.Device{Name: name, Intended: intent, Current: c}, revision != 0
}

// Devices yields them all, by name.
func (f *Fleet) Devices(yield func(string, fleetapi.Device) bool) {
	for _, name := range f.Intents.Keys() {
		if d, ok := f.Device(name); ok && !yield(name, d) {
			return
		}
	}
}

// Members yields the running controllers.
func (f *Fleet) Members(yield func(string, fleetapi.Controller) bool) {
	for id, c := range f.Controllers.All() {
		leader, _ := f.Leaders.Get(Post(c.Shard))
		if c.Leader = leader.Name == id; !yield(id, c) {
			return
		}
	}
}

// History returns the rollouts, newest first.
func (f *Fleet) History() (rollouts []fleetapi.Rollout) {
	for _, r := range f.Rollouts.All() {
		rollouts = append(rollouts, r)
	}
	slices.SortStableFunc(rollouts, func(a, b fleetapi.Rollout) int { return b.Started.Compare(a.Started) })
	return rollouts
}

// Link is a session between two switches. A is one of the fleet, and B too unless it is Foreign.
type Link struct {
	A, B string
	// Parallel counts the links of a pair from 1.
	Parallel    int
	Up, Foreign bool
}

// Links returns the live topology. A link is up unless an agent that can be reached says otherwise.
func (f *Fleet) Links() (links []Link) {
	index := map[Link]int{}
	for name, report := range f.Reports.All() {
		if _, ours := f.Intents.Get(name); !ours || report.Agent == nil {
			continue
		}
		for _, session := range report.Agent.Sessions {
			l := Link{A: name}
			l.B, l.Parallel = topology.SwitchOf(session.Peer)
			if _, ours := f.Intents.Get(l.B); !ours {
				l.Foreign = true
			} else if l.B < l.A {
				l.A, l.B = l.B, l.A
			}
			if _, seen := index[l]; !seen {
				index[l] = len(links)
				links = append(links, Link{l.A, l.B, l.Parallel, true, l.Foreign})
			}
			if report.Reachable && !session.Up {
				links[index[l]].Up = false
			}
		}
	}
	return links
}

// TrafficEngineering returns both views of it.
func (f *Fleet) TrafficEngineering() (te fleetapi.TE) {
	if intent, on := f.TE.Get(Only); on {
		te.Intended = &intent
		te.Current, _ = f.TEStatus.Get(Only)
	}
	return te
}
