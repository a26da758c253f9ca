package lab

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// gauges are the built-in checks of how the traffic spreads and how the tables fit. They look at settled
// states alone, since a lab cannot tell what plain BGP would do in passing, and they let off what sampling can explain.
type gauges struct {
	demands *demand.Demands
	funnel  *demand.Funnel
	start   demand.Tiers
	checks  []scenario.Check
	// worst is by check.
	worst []demand.Reading
}

// newGauges has none where a controller, and not BGP, spreads the traffic.
func newGauges(s *scenario.Scenario) *gauges {
	if s.Slicing != nil || s.Egress != nil {
		return new(gauges)
	}
	states := s.States()
	d := demand.New(nodeconf.New(s), states)
	checks := d.Checks(s)
	return &gauges{demands: d, funnel: demand.NewFunnel(s, d, states, nil, nil), checks: checks, worst: make([]demand.Reading, len(checks))}
}

// gauge reads a settled state, and reports whether it breaks a check.
func (f *fabric) gauge(ctx context.Context, o *scenario.Observation) (broken bool, err error) {
	g, loads := f.gauges, o.Loads()
	for i, c := range g.checks {
		var r demand.Reading
		switch c.Kind {
		case demand.NoFunnel:
			if o.Step == nil {
				g.start = g.funnel.Tiers(loads)
			}
			r = g.funnel.Read(loads, g.start)
		case demand.NoOverload:
			r = g.demands.Overload(f.Topology, loads)
		default:
			if r, err = f.mostDegraded(ctx); err != nil {
				return false, err
			}
		}
		if g.worst[i].Text == "" || r.Value > g.worst[i].Value {
			if g.worst[i] = r; c.Kind != demand.TablesFit || r.Value > 0 {
				g.worst[i].Text += " " + o.Moment()
			}
		}
		broken = broken || c.Exceeded(r.Value)
	}
	return broken, nil
}

// isOnItsWay says that the budget has yet to give a route what it can.
func isOnItsWay(r agentapi.Route) bool {
	return r.Forwarding != nil && slices.Contains([]fib.Reason{fib.Pending, fib.Settling, fib.InTransit}, r.Forwarding.Reason)
}

// mostDegraded waits out a late change, which FRR or BIRD may send after the fabric has looked settled.
func (f *fabric) mostDegraded(ctx context.Context) (demand.Reading, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(f.Timeout))
	defer cancel()
	degraded := make([][]agentapi.Route, len(f.Nodes))
	err := f.each(f.agents(), func(id topology.NodeID) (err error) {
		for {
			degraded[id], err = gnmitree.All[agentapi.Route](ctx, f.nodes[id].api.Load(), gnmitree.At(agentapi.DegradedPath))
			if err != nil || !slices.ContainsFunc(degraded[id], isOnItsWay) || !wait.For(ctx, pollInterval) {
				return err
			}
		}
	})
	worst := demand.Reading{Text: "no route was degraded in a settled state"}
	for id, routes := range degraded {
		if float64(len(routes)) > worst.Value {
			state := cmp.Or(routes[0].Forwarding, new(agentapi.Forwarding))
			worst = demand.Degraded(f.Topology, topology.NodeID(id), len(routes), fib.RouteStatus{Key: fib.Key{Prefix: routes[0].Prefix}, Reason: state.Reason, Error: state.Error})
		}
	}
	return worst, err
}

// verdicts leaves out those for which the fabric never settled.
func (g *gauges) verdicts() (verdicts []Check) {
	for i, c := range g.checks {
		if r := g.worst[i]; r.Text != "" {
			verdicts = append(verdicts, Check{Name: c.Name, Passed: !c.Exceeded(r.Value), Detail: r.Text, Worst: r.Value})
		}
	}
	return verdicts
}
