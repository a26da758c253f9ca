package planfile

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/snapshot"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/plan"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	// So many prefixes are followed through the model, and so many of them are checked on one switch after one wave.
	followedPrefixes, checkedPrefixes = 32, 4
	// A route is expected only where so many orders agree on it, since a fabric can have several stable states.
	modelOrders = 3
	// mostLosses keeps a wave within a transaction.
	mostLosses = 4096
)

// Outcome is what a rehearsal that passed has found.
type Outcome struct {
	Summary string
	// Before is the routes that the waves will change, as they should be now.
	Before []state.Expectation
	// Waves has, for those that are left, what each should leave: Expect, Loses and Foreseen.
	Waves []state.Wave
}

// Rehearse tries the waves that follow those that are done. It returns an error where they fail on the live fabric, or cannot be tried on it.
func Rehearse(ctx context.Context, r fleetapi.Request, live Live, done int) (Outcome, error) {
	f, err := open(r)
	if err != nil {
		return Outcome{}, err
	}
	s, on, err := f.liveScript(r, live, done)
	if err != nil {
		return Outcome{}, err
	}
	planned, err := plan.ParseBundle(f.source+onLive, s.text, s.files)
	if err != nil {
		return Outcome{}, err
	}
	options := plan.Options{Orders: r.Orders}
	if r.Orders > 0 {
		options.Search = -1
	}
	result, err := planned.Run(ctx, options)
	if err != nil {
		return Outcome{}, err
	}
	// Where routes are degraded now, or may be, the rehearsal would only say so again. The gate counts them.
	degraded := r.Gate.MaxDegraded > 0 || slices.ContainsFunc(slices.Collect(maps.Values(live.Switches)), func(sw snapshot.Switch) bool { return sw.Degraded > 0 })
	for _, c := range result.Checks {
		switch {
		case c.Passed:
		case c.BuiltIn && c.Name == string(demand.TablesFit) && degraded:
			on += "; " + c.Detail
		case c.BuiltIn && result.Measurements == 0 && c.Trace == nil: // a fabric with no traffic has none to lose
		default:
			return Outcome{}, fmt.Errorf("the rehearsal fails %s: %s", c.Name, c.Detail)
		}
	}
	if result.Measurements == 0 {
		on += "; it had no traffic to follow"
	}
	outcome, err := s.expect(ctx, s.model, live, r)
	outcome.Summary = fmt.Sprintf("passed in %s, on %s and %s%s", texttable.Count(result.Orders, "order"), texttable.Count(result.Switches, "switch"), texttable.Count(result.Links, "link"), on)
	return outcome, err
}

const onLive = " on the live fabric"

// liveScript is of the snapshot or, where that cannot stand for the plan's switches, of the plan's own topology. It says which.
func (f *file) liveScript(r fleetapi.Request, live Live, done int) (s *script, on string, err error) {
	at := f.placeAfter(done)
	if err := f.checkLinks(live, at.state); err != nil {
		return nil, "", err
	}
	planned, policies := f.ground(r, f.absent(live, at.state)), f.checkPolicies(live, at.state)
	if policies != nil && f.Policy != nil {
		return nil, "", policies
	}
	own, why := f.onSnapshot(planned, live, at.state)
	if why == nil {
		if s, why = f.script(own, live, at); why == nil {
			return s, " of the live snapshot", nil
		}
	}
	if s, err = f.script(planned, live, at); policies != nil {
		err = fmt.Errorf("%w; and the live snapshot cannot be rehearsed: %w", policies, why)
	}
	cause, _, _ := strings.Cut(why.Error(), "\n")
	return s, " of the plan's own topology, since the live snapshot cannot be rehearsed: " + cause, err
}

// ForwardsTo returns the peers whose paths BGP has given the FIB, in order.
func ForwardsTo(route *rib.RouteStatus) (peers []string) {
	if route == nil || len(route.NextHops) == 0 {
		return nil
	}
	for _, p := range route.Paths {
		if p.Weight > 0 {
			peers = append(peers, p.Peer)
		}
	}
	slices.Sort(peers)
	return slices.Compact(peers)
}

// A view has the peers of each followed prefix on each switch, as lines, or unsure. A prefix with no route has "".
type view [][]string

const unsure = "\x00"

// expect follows some prefixes through the model, and notes where each wave changes their next hops.
func (s *script) expect(ctx context.Context, model *scenario.Scenario, live Live, request fleetapi.Request) (o Outcome, err error) {
	prefixes := followed(model)
	views, losses, err := s.agreedViews(ctx, model, prefixes)
	if err != nil {
		return o, err
	}
	before := newGrouping()
	for w := range s.ends {
		after := newGrouping()
		for id, n := range model.Nodes {
			_, ours := live.Switches[n.Name]
			for p, checked := 0, 0; ours && p < len(prefixes) && checked < checkedPrefixes; p++ {
				if now := views[w+1][id][p]; now != unsure && now != views[w][id][p] {
					checked++
					after.add(n.Name, prefixes[p], now, live.Steered[n.Name])
					before.add(n.Name, prefixes[p], views[0][id][p], live.Steered[n.Name])
				}
			}
		}
		wave := state.Wave{Expect: after.list(), Foreseen: len(losses[w]) <= mostLosses}
		if wave.Foreseen {
			wave.Loses = slices.SortedFunc(maps.Keys(losses[w]), netip.Prefix.Compare)
		}
		if err := s.accountFor(losses[w], s.waves[w], request.Gate.MaxVanished); err != nil {
			return o, err
		}
		o.Waves = append(o.Waves, wave)
	}
	o.Before = before.list()
	return o, nil
}

// followed is an even sample of the prefixes that the demands go to or, with no demands, of all.
func followed(model *scenario.Scenario) []netip.Prefix {
	all := slices.DeleteFunc(slices.SortedFunc(maps.Keys(originated(model)), netip.Prefix.Compare), func(p netip.Prefix) bool {
		return len(model.Demands) > 0 && !slices.ContainsFunc(model.Demands, func(d scenario.Demand) bool { return slices.ContainsFunc(d.To, p.Contains) })
	})
	return sample(all, followedPrefixes)
}

// agreedViews has one for the live fabric, and one after each wave. It also returns what each wave takes away, in any order.
func (s *script) agreedViews(ctx context.Context, model *scenario.Scenario, prefixes []netip.Prefix) ([]view, []losses, error) {
	fabric, err := simnet.NewFabric(model, time.Now())
	if err != nil {
		return nil, nil, err
	}
	actions := actionsOf(model)
	views, lost := make([]view, 1+len(s.ends)), make([]losses, 1+len(s.ends))
	for seed := range uint64(modelOrders) {
		network, err := fabric.Start(ctx, simnet.Order{Seed: seed}, simnet.Outage{}, simnet.Hooks{})
		done, held := 0, make([]holding, len(model.Nodes))
		for i, end := range append([]int{s.leadActions}, s.ends...) {
			for ; done < end && err == nil; done++ {
				err = network.Do(actions[done])
			}
			if err != nil {
				return nil, nil, err
			}
			views[i], lost[i] = look(network, prefixes, views[i]), lost[i].note(network, held)
		}
	}
	return views, lost[1:], nil
}

func look(network *simnet.Network, prefixes []netip.Prefix, earlier view) view {
	v := make(view, len(network.Nodes))
	for id := range v {
		v[id] = make([]string, len(prefixes))
		for p, prefix := range prefixes {
			route, _ := network.RIB(topology.NodeID(id)).Route(prefix)
			v[id][p] = strings.Join(ForwardsTo(&route), "\n")
			own := slices.ContainsFunc(route.Paths, func(path rib.PathStatus) bool { return strings.HasPrefix(path.Peer, "(") })
			if own || network.State.Nodes[id].Absent || earlier != nil && earlier[id][p] != v[id][p] {
				v[id][p] = unsure
			}
		}
	}
	return v
}

// grouping gathers the switches of which the same is expected.
type grouping struct {
	index map[outcomeKey]int
	all   []state.Expectation
}

type outcomeKey struct {
	prefix  netip.Prefix
	peers   string
	steered bool
}

func newGrouping() *grouping { return &grouping{index: map[outcomeKey]int{}} }

// add expects no more than a route of a switch that is steered, since its weights may turn peers on and off.
func (g *grouping) add(name string, prefix netip.Prefix, peers string, steered bool) {
	if peers == unsure {
		return
	}
	key := outcomeKey{prefix, peers, steered}
	if _, seen := g.index[key]; !seen {
		x := state.Expectation{Prefix: prefix, Absent: peers == ""}
		if !x.Absent && !steered {
			x.Peers = strings.Split(peers, "\n")
		}
		g.index[key], g.all = len(g.all), append(g.all, x)
	}
	x := &g.all[g.index[key]]
	x.Devices = append(x.Devices, name)
}

func (g *grouping) list() []state.Expectation {
	for i := range g.all {
		slices.Sort(g.all[i].Devices)
		g.all[i].Devices = slices.Compact(g.all[i].Devices)
	}
	return g.all
}
