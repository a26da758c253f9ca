package rehearse

import (
	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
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
	if len(r.demands.Destinations) > 0 || len(r.Checks) == 0 {
		for _, c := range r.LossChecks() {
			probes = append(probes, probe{c, true})
		}
	}
	for _, c := range r.demands.Checks(r.Scenario) {
		probes = append(probes, probe{c, true})
	}
	return probes
}

// A reading of a built-in check names the switch that it is about, unless that is on the way of a lost packet.
type reading struct {
	scenario.Reading
	node topology.NodeID
	// excuse is why a loss is let off, if it is.
	excuse string
}

func held(r demand.Reading) reading {
	return reading{scenario.Reading{Value: r.Value, Text: r.Text, Held: true}, r.Node, ""}
}

func (r *run) read(i int, loads *scenario.Loads, o *scenario.Observation) reading {
	switch p := &r.probes[i]; {
	case !p.builtIn:
		return reading{Reading: r.tally.judge.Last(i)}
	case p.Kind == demand.NoFunnel:
		if r.now == 0 {
			r.tiers = r.funnel.Tiers(loads)
		}
		return held(r.funnel.Read(loads, r.tiers))
	case p.Kind == demand.NoOverload:
		return held(r.demands.Overload(r.Topology, loads))
	case p.Kind == demand.TablesFit && o.Passing:
		return reading{}
	case p.Kind == demand.TablesFit:
		return r.readTables()
	case !o.Holds(&p.Check):
		return reading{}
	default:
		value, text := o.Measure(&p.Check)
		read := held(demand.Reading{Value: value, Text: text})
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
		return held(demand.Reading{Text: "every route was within tolerance"})
	}
	return held(demand.Degraded(r.Topology, worst, len(routes), routes[0]))
}

// degradation is a switch's degraded routes, as of a version of its tables.
type degradation struct {
	version uint64
	routes  []fib.RouteStatus
}
