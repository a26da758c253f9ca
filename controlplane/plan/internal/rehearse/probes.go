package rehearse

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/plan/internal/traffic"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

// The kinds of check that no file has.
const (
	noFunnel   scenario.Kind = "no-funnel"
	noOverload scenario.Kind = "no-overload"
	tablesFit  scenario.Kind = "tables-fit"
)

// A probe is one of the file's checks, or a built-in one. The file's come first.
type probe struct {
	scenario.Check
	builtIn bool
}

// makeProbes adds a built-in check wherever the file has none of the same concern.
func (r *Rehearsal) makeProbes() (probes []probe) {
	for _, c := range r.Checks {
		probes = append(probes, probe{Check: c})
	}
	add := func(kind scenario.Kind, limit float64, unless ...scenario.Kind) {
		if !slices.ContainsFunc(r.Checks, func(c scenario.Check) bool { return slices.Contains(unless, c.Kind) }) {
			probes = append(probes, probe{scenario.Check{Name: r.BuiltInName(kind), Kind: kind, Limit: limit}, true})
		}
	}
	if len(r.demands.Destinations) > 0 {
		for _, c := range r.LossChecks() {
			probes = append(probes, probe{c, true})
		}
		if slices.ContainsFunc(r.Nodes, func(n topology.Node) bool { return n.Tier > 0 }) {
			add(noFunnel, funnelFactor, scenario.MaxShare)
		}
	}
	if !r.demands.Assumed && (r.Speed > 0 || slices.ContainsFunc(r.Links, func(l topology.Link) bool { return l.Bandwidth > 0 })) {
		add(noOverload, 1)
	}
	add(tablesFit, 0, scenario.PeakGroups)
	return probes
}

func (p *probe) exceeded(value float64) bool { return value > p.Limit*(1+slack) }

// A reading of a built-in check names the switch that it is about, unless that is on the way of a lost packet.
type reading struct {
	scenario.Reading
	node topology.NodeID
	// excuse is why a loss is let off, if it is.
	excuse string
}

func held(value float64, node topology.NodeID, text string) reading {
	return reading{scenario.Reading{Value: value, Text: text, Held: true}, node, ""}
}

func (r *run) read(i int, loads *traffic.Loads, o *scenario.Observation) reading {
	switch p := &r.probes[i]; {
	case !p.builtIn:
		return reading{Reading: r.tally.judge.Last(i)}
	case p.Kind == noFunnel:
		return r.readFunnel(loads)
	case p.Kind == noOverload:
		load, link, side := r.busiestLink(loads)
		if load.Utilization == 0 {
			return held(0, 0, "no link of a known speed carried traffic")
		}
		load.Link = r.LinkName(link, side)
		return held(load.Utilization, r.Links[link].Ends[side].Node, load.String())
	case p.Kind == tablesFit && o.Passing:
		return reading{}
	case p.Kind == tablesFit:
		return r.readTables()
	case !o.Holds(&p.Check):
		return reading{}
	default:
		value, text := o.Measure(&p.Check)
		read := held(value, 0, text)
		read.excuse = o.Excuses(&p.Check)
		return read
	}
}

func (r *run) readTables() reading {
	if r.degraded == nil {
		r.degraded = make([]degradation, len(r.Nodes))
	}
	var worst topology.NodeID
	for i := range r.degraded {
		id, d := topology.NodeID(i), &r.degraded[i]
		// Wanted routes can change with no write only where the switch is short of room.
		if version := r.net.Version(id); version != d.version || r.BudgetOf(id).Groups+r.BudgetOf(id).Members > 0 {
			*d = degradation{version, r.net.Tables(id).Degraded()}
		}
		if len(d.routes) > len(r.degraded[worst].routes) {
			worst = id
		}
	}
	routes := r.degraded[worst].routes
	if len(routes) == 0 {
		return held(0, 0, "every route was within tolerance")
	}
	return held(float64(len(routes)), worst, fmt.Sprintf("%s had %s degraded (such as %s: %s, %s off)",
		r.Nodes[worst].Name, texttable.Count(len(routes), "route"), routes[0].Key.Prefix, routes[0].Reason, texttable.Percent(routes[0].Error)))
}

// degradation is a switch's degraded routes, as of a version of its tables.
type degradation struct {
	version uint64
	routes  []fib.RouteStatus
}
