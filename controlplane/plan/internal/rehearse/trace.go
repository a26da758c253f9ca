package rehearse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

// A trace has at most so many events, switches on the way, and next hops for one.
const mostEvents, mostWay, mostHops = 8, 6, 4

// Trace tells how a fault came about.
type Trace struct {
	What  string `json:"what"`
	Cause Cause  `json:"cause"`
	// Seed is nil for an order from the search. Replay runs the same order again, under the same failure.
	Seed   *uint64 `json:"seed,omitempty"`
	Replay string  `json:"replay"`
	Order  string  `json:"order"`
	// Failure is what was out of order, if anything.
	Failure string `json:"failure,omitempty"`
	// Switch, Prefix and Statement are where to look. There is no statement where no RPA has a part in it.
	Switch    string       `json:"switch"`
	Prefix    netip.Prefix `json:"prefix,omitzero"`
	Statement string       `json:"statement,omitempty"`
	// Events is the chain of causes, and Way what each switch then did with the packets.
	Events []string `json:"events"`
	Way    []string `json:"way"`
}

// trace runs the fault's order again, and stops where it is met. The probe is -1 for an oscillation.
// Unless nil, look is called there.
func (f *fault) trace(ctx context.Context, probe int, look func(*story, scenario.Path)) (*Trace, error) {
	t := &Trace{What: f.text, Cause: f.cause, Replay: f.order.replay(f.in.failure), Failure: f.in.failure.name, Events: []string{}, Way: []string{}}
	if !f.order.searched {
		t.Seed = &f.order.seed
	}
	r, found := f.in.newRun(f.order), false
	s := newStory(r)
	s.keeps = look != nil
	meet := func(path scenario.Path, prefixes []netip.Prefix) {
		if s.tell(t, path.Nodes, prefixes); look != nil {
			look(s, path)
		}
	}
	r.goOn = func(move int) bool {
		if move == f.at.move() {
			r.net.Story = s
		}
		return move <= f.at.move()
	}
	r.measured = func(loads *scenario.Loads, _ *scenario.Observation, readings []reading) {
		if probe >= 0 && !found && r.now == f.at && readings[probe].Value > f.value-slack {
			found = true
			meet(r.scene(&r.probes[probe], readings[probe].node, loads))
		}
	}
	if err := r.play(ctx); err != nil {
		return nil, err
	}
	if u := r.tally.unsettled; probe < 0 && u != nil {
		meet(at(u.Node), []netip.Prefix{u.Prefix})
	} else if !found {
		return nil, errors.New("the order " + t.Replay + " did not repeat itself, which is a fault of the planner's")
	}
	return t, nil
}

// scene returns the way of some packets to where a probe was exceeded, and the prefixes that they may follow.
func (r *run) scene(p *probe, node topology.NodeID, loads *scenario.Loads) (scenario.Path, []netip.Prefix) {
	var path scenario.Path
	switch p.Kind {
	case scenario.PeakGroups:
		node = slices.MaxFunc(p.Nodes, func(a, b topology.NodeID) int { return r.net.Groups[a] - r.net.Groups[b] })
		return at(node), r.net.Prefixes(node)
	case demand.TablesFit:
		return at(node), []netip.Prefix{r.degraded[node].routes[0].Key.Prefix}
	case scenario.MaxShare:
		path = r.meter.Through(r.heaviest(p, loads))
	case demand.NoFunnel, demand.NoOverload:
		path = r.meter.Through(node)
	default:
		if path = loads.Lost.Path; p.Kind == scenario.NoLoop || path.Nodes == nil {
			path = loads.Looped.Path
		}
	}
	for i := range r.demands.Destinations {
		if to := &r.demands.Destinations[i]; to.Address == path.To {
			return path, r.demands.Covers(to)
		}
	}
	return scenario.Path{}, nil
}

// at is the scene of a fault that is about no packet.
func at(id topology.NodeID) scenario.Path { return scenario.Path{Nodes: []topology.NodeID{id}} }

// heaviest returns the switch of a max-share that carries most, or that sends most over one of its links.
func (r *run) heaviest(p *probe, loads *scenario.Loads) (node topology.NodeID) {
	most := 0.0
	for _, id := range p.Nodes {
		if loads.Nodes[id] > most {
			most, node = loads.Nodes[id], id
		}
	}
	for _, id := range p.Links {
		for side, bits := range loads.Links[id] {
			if bits > most {
				most, node = bits, r.Links[id].Ends[side].Node
			}
		}
	}
	return node
}

func (s *story) tell(t *Trace, way []topology.NodeID, prefixes []netip.Prefix) {
	n := s.run.net
	if t.Order = n.Style(); len(way) == 0 {
		return
	}
	if last := len(way) - 1; slices.Index(way, way[last]) < last {
		way = way[:last]
	}
	way = way[max(0, len(way)-mostWay):]
	chain := s.chain(way, prefixes)
	for i, e := range chain {
		if skipped := len(chain) - mostEvents; i == 2 && skipped > 0 {
			t.Events = append(t.Events, fmt.Sprintf("... %d more", skipped+1))
		} else if i < 2 || i > 2+skipped || skipped <= 0 {
			t.Events = append(t.Events, s.spell(e))
		}
	}
	for _, id := range way {
		line, prefix := s.forwarding(id, prefixes)
		if t.Way = append(t.Way, line); prefix.IsValid() && prefix.Bits() >= t.Prefix.Bits() {
			t.Prefix = prefix
		}
	}
	if len(chain) > 0 && chain[len(chain)-1].prefix.IsValid() {
		t.Prefix = chain[len(chain)-1].prefix
	} else if !t.Prefix.IsValid() && len(prefixes) > 0 {
		t.Prefix = prefixes[0]
	}
	t.Switch = n.Nodes[way[len(way)-1]].Name
	s.blame(t, way, chain)
}

// blame names the RPA that has just changed or else the nearest that rules on the prefix.
// Where plain BGP is as bad, it names only one on the way, which has not prevented it.
func (s *story) blame(t *Trace, way []topology.NodeID, chain []*event) {
	r := s.run
	if t.Cause == ByRPA && r.now > 0 && r.moves[r.now.move()].RPA != nil && len(chain) > 0 && chain[0].kind == obeyed {
		changed := r.moves[r.now.move()].RPA
		rules := s.statements(chain[0].node, t.Prefix)
		rules = slices.DeleteFunc(rules, func(rule string) bool { return !strings.HasPrefix(rule, changed.Name+"/") })
		t.Switch, t.Statement = r.Nodes[chain[0].node].Name, append(rules, changed.Name)[0]
		return
	}
	// Each list is searched from its end: the chain, the way, the way's neighbours, and then all.
	var suspects []topology.NodeID
	for id := range r.Nodes {
		suspects = append(suspects, topology.NodeID(id))
	}
	for _, id := range way {
		for _, link := range r.Nodes[id].Links {
			suspects = append(suspects, r.Links[link].Far(id).Node)
		}
	}
	if t.Cause != ByRPA {
		suspects, chain = nil, nil
	}
	suspects = append(suspects, way...)
	for _, e := range slices.Backward(chain) {
		suspects = append(suspects, e.node)
	}
	for _, id := range slices.Backward(suspects) {
		if rules := s.statements(id, t.Prefix); len(rules) > 0 {
			t.Switch, t.Statement = r.Nodes[id].Name, rules[0]
			return
		}
	}
}

// statements returns those of a switch that govern or filter a prefix, as DOCUMENT/NAME.
func (s *story) statements(id topology.NodeID, p netip.Prefix) (rules []string) {
	if len(s.run.net.Known(id).RPAs) == 0 {
		return nil
	}
	status, _ := s.run.net.RIB(id).Explain(p)
	filtered := func(why *rib.Reason) {
		if why != nil && why.Stage == rib.StageFilter {
			rules = append(rules, strings.TrimPrefix(why.Rule, "rpa "))
		}
	}
	for _, path := range status.Paths {
		filtered(path.Why)
	}
	for _, sent := range status.Sent {
		filtered(sent.Why)
	}
	for _, ruling := range status.RPAs {
		rules = append(rules, ruling.String())
	}
	return slices.Compact(rules)
}

// forwarding tells of the first of the prefixes that a switch holds.
func (s *story) forwarding(id topology.NodeID, prefixes []netip.Prefix) (line string, held netip.Prefix) {
	n := s.run.net
	line = "has no route"
	for _, p := range prefixes {
		if action, paths := n.Tables(id).Forwarding(fib.Key{Prefix: p}); action != fib.Remove {
			line, held = s.spellRoute(id, p, action, paths, mostHops), p
			break
		}
	}
	if len(prefixes) > 0 {
		if rules := s.statements(id, cmp.Or(held, prefixes[0])); len(rules) > 0 {
			line += ", under " + strings.Join(rules, " and ")
		}
	}
	return n.Nodes[id].Name + " " + line, held
}

func (s *story) spellRoute(id topology.NodeID, p netip.Prefix, action fib.Action, paths []fib.Path, most int) string {
	switch {
	case action == fib.Remove:
		return "has no route to " + p.String()
	case action == fib.Sliced:
		return "gives " + p.String() + " to the slices"
	case action != fib.Forward:
		return "originates " + p.String() + ", and drops what no host of its own takes"
	}
	var names []string
	var sum float64
	for _, path := range paths {
		sum += float64(path.Weight)
	}
	uneven := slices.ContainsFunc(paths, func(path fib.Path) bool { return path.Weight != paths[0].Weight })
	for _, path := range paths[:min(len(paths), most)] {
		name := s.peer(id, path.NextHop.Port)
		if link, cabled := s.run.LinkAt(id, path.NextHop.Port); cabled && !s.run.net.Up(link) {
			name += " (down)"
		} else if uneven {
			name += " " + texttable.Percent(float64(path.Weight)/sum)
		}
		names = append(names, name)
	}
	if len(paths) > most {
		names = append(names, fmt.Sprintf("%d more", len(paths)-most))
	}
	return fmt.Sprintf("sends %s to %s", p, strings.Join(names, ", "))
}
