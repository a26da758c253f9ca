package verify

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

// errRefused is in the error for a fabric that cannot be verified as it is given.
var errRefused = problem.BadInput(errors.New("cannot verify"))

// mostOrigins is how many prefixes are all followed. Of more, those that are alike have one stand for them.
const mostOrigins = 256

// probeSpace is kept for benchmarks (RFC 2544).
var probeSpace = netip.MustParsePrefix("198.18.0.0/15")

// Plan says what the planner's switches are to run.
type Plan struct {
	// Documents stand in place of the compiled ones.
	Documents map[topology.NodeID]*staged.Document
	// Probes adds a prefix for each policy, kind of origin and set of tags that the topology has none for.
	Probes bool
	// Failures adds each distinct failure of one switch or link, and each distinct switch warm and drained.
	Failures bool
}

// Planned verifies the RIBs that the planner comes to. It changes the fabric's topology, which must be the scenario's.
func Planned(ctx context.Context, f *lower.Fabric, lock *lower.Lock, s *scenario.Scenario, plan Plan) (Result, error) {
	t, start := newTally(), scenario.NewStaged(f.Stage())
	colours := map[topology.NodeID]string{}
	for id, d := range plan.Documents {
		if d.Text() != start.Text(id) {
			colours[id] = d.Digest()
			start.Replace(id, d)
		}
	}
	if dropped := sample(f); dropped > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("left out: %s, for which others from like origins stand", texttable.Count(dropped, "prefix")))
	}
	if plan.Probes {
		addProbes(f)
	}
	for id := range f.Nodes {
		// The lab's rule against valleys would cover up a leak.
		if f.Nodes[id].Kind = topology.Headgate; len(colours) > 0 && f.Inside(topology.NodeID(id)) {
			f.Nodes[id].Tier = 0
		}
	}
	fabric, err := simnet.NewFabric(&scenario.Scenario{Topology: f.Topology, Budget: s.Budget, Policy: &scenario.Policy{Start: start, Lock: lock}}, time.Now())
	if err != nil {
		return Result{}, fmt.Errorf("%w: %w", errRefused, err)
	}
	network, err := fabric.Start(ctx, simnet.Order{}, simnet.Outage{}, simnet.Hooks{})
	if err != nil {
		return Result{}, err
	}
	c, cases := newChecker(f, simulated{network}, t), []change{{}}
	if c.Switches = len(f.Nodes); plan.Failures {
		cases = append(cases, changes(f, network.State, colours)...)
	}
	for _, change := range cases {
		if change.action.Verb != "" {
			err = network.Do(change.action)
		}
		if restless, ok := errors.AsType[*simnet.OscillationError](err); ok {
			c.prefix, c.under = restless.Prefix, change.name
			c.findf(Unsettled, restless.Node, new(trail), "never settles: %v", restless)
			break
		} else if err != nil {
			return Result{}, err
		}
		if c.under = change.name; !change.mends {
			c.Cases++
			for _, p := range prefixes(f.Topology) {
				c.check(p)
			}
		}
	}
	return c.finish()
}

type simulated struct{ *simnet.Network }

func (s simulated) seen(id topology.NodeID) bool          { return s.Present(id) }
func (s simulated) state(id topology.NodeID) filter.State { return s.State.Nodes[id].State }
func (s simulated) up(link topology.LinkID) bool          { return s.Up(link) }

func (s simulated) route(id topology.NodeID, p netip.Prefix, explained bool) (route rib.RouteStatus) {
	if explained {
		route, _ = s.RIB(id).Explain(p)
	} else {
		route, _ = s.RIB(id).Route(p)
	}
	return route
}

func prefixes(t *topology.Topology) []netip.Prefix {
	set := map[netip.Prefix]bool{}
	for _, n := range t.Nodes {
		for _, o := range n.Origins {
			set[o.Prefix] = true
		}
		if n.Aggregate.IsValid() {
			set[n.Aggregate] = true
		}
	}
	return slices.SortedFunc(maps.Keys(set), netip.Prefix.Compare)
}

// A change leads to a case, or mends the one before.
type change struct {
	name   string
	action scenario.Action
	mends  bool
}

func changes(f *lower.Fabric, start *scenario.State, colours map[topology.NodeID]string) (list []change) {
	colouring := topology.NewColouring(f.Topology)
	colouring.MarkBy(func(id topology.NodeID) string { return f.Class(id) + colours[id] })
	nodes, links := colouring.Alike()
	for _, alike := range nodes {
		one, name := alike[:1], f.Nodes[alike[0]].Name
		if f.Nodes[one[0]].Absent {
			continue
		}
		for _, state := range []filter.State{filter.Warm, filter.Drained, filter.Live} {
			if f.Inside(one[0]) {
				list = append(list, change{name + " " + state.String(), scenario.Action{Verb: scenario.SetState, Nodes: one, State: state}, state == filter.Live})
			}
		}
		list = append(list,
			change{name + " failed", scenario.Action{Verb: scenario.Remove, Nodes: one}, false},
			change{name + " back", scenario.Action{Verb: scenario.Add, Nodes: one}, true})
	}
	for _, alike := range links {
		if name := "the link " + f.LinkName(alike[0], 0); start.Up(alike[0]) {
			list = append(list,
				change{name + " failed", scenario.Action{Verb: scenario.Fail, Links: alike[:1]}, false},
				change{name + " back", scenario.Action{Verb: scenario.Restore, Links: alike[:1]}, true})
		}
	}
	return list
}

// sample thins out a topology with many prefixes, and returns how many it has dropped. A prefix keeps all its origins.
func sample(f *lower.Fabric) int {
	all := len(prefixes(f.Topology))
	if all <= mostOrigins {
		return 0
	}
	kinds, kept := map[string]bool{}, map[netip.Prefix]bool{}
	for id, n := range f.Nodes {
		for _, o := range n.Origins {
			if kind := fmt.Sprint(f.Class(topology.NodeID(id)), o.Communities, o.Prefix.Addr().Is4(), o.Prefix.Bits()); !kinds[kind] && !n.Absent {
				kinds[kind], kept[o.Prefix] = true, true
			}
		}
	}
	for id := range f.Nodes {
		n := &f.Nodes[id]
		n.Origins = slices.DeleteFunc(slices.Clone(n.Origins), func(o topology.Origin) bool { return !kept[o.Prefix] })
	}
	return all - len(prefixes(f.Topology))
}

// addProbes gives the first switch of each kind what it could originate and none of its kind does.
func addProbes(f *lower.Fabric) {
	type kind struct {
		class  string
		policy *rpl.Policy
		tags   uint8
	}
	c, covered, next := checker{Fabric: f, view: live{}}, map[kind]bool{}, probeSpace.Addr()
	kindOf := func(id topology.NodeID, has []attr.Community) kind {
		t := c.start(id, has)
		return kind{f.Class(id), t.policy, t.in.Tags}
	}
	for id, n := range f.Nodes {
		for _, o := range n.Origins {
			// One from outside is always probed, to see that its tags are stripped.
			if !n.Absent && f.Inside(topology.NodeID(id)) {
				covered[kindOf(topology.NodeID(id), o.Communities)] = true
			}
		}
	}
	probed := map[string]bool{}
	for id := range topology.NodeID(len(f.Nodes)) {
		n := &f.Nodes[id]
		if probed[f.Class(id)] || n.Absent {
			continue
		}
		probed[f.Class(id)] = true
		for _, p := range f.Policies {
			for tags := 0; f.Originates(id, p) && tags < 1<<len(p.Tags); tags++ {
				has := probeTags(f, id, p, tags)
				if k := kindOf(id, has); k.policy == p && !covered[k] {
					covered[k], next = true, next.Next()
					n.Origins = append(slices.Clip(n.Origins), topology.Origin{Prefix: netip.PrefixFrom(next, 32), Communities: has, Packets: topology.Forward})
				}
			}
		}
	}
}

// probeTags has one from outside try to choose a policy by its tag too, which must be stripped.
func probeTags(f *lower.Fabric, id topology.NodeID, p *rpl.Policy, tags int) (has []attr.Community) {
	for _, tag := range p.ChosenBy {
		has = append(has, f.RouteTag(tag))
	}
	for i, tag := range p.Tags {
		if tags&(1<<i) != 0 {
			has = append(has, f.RouteTag(tag))
		}
	}
	if !f.Inside(id) {
		return append(has, f.LeavingTag(p))
	} else if f.Governing(id, has) != p {
		return append(has, f.PolicyTag(p))
	}
	return has
}
