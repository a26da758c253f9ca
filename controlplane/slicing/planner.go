package slicing

import (
	"context"
	"log/slog"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/controlplane/te"
)

// NewPlanner is the traffic engineering of a slice's controller, which the lab runs too.
// It asks for the demands of the whole fabric at every step. After an error the last answer stands.
func NewPlanner(demands func() ([]te.Demand, error), hedge float64, log *slog.Logger) slicectl.Planner {
	return &planner{read: demands, hedge: hedge, log: log}
}

// steadiness is how far the MLU may lie above that of a fresh plan before any weights are changed for it.
const steadiness = 0.02

// measuredGap is far below the error of any prediction.
const measuredGap = 0.01

// NewMeasuredPlanner is [NewPlanner] for the demands that a meter predicts. Those never stop changing, so it changes as few weights as it can.
func NewMeasuredPlanner(meter *slicectl.Meter, hedge float64, log *slog.Logger) slicectl.Planner {
	return &planner{hedge: hedge, log: log, steady: true, read: func() (demands []te.Demand, _ error) {
		for _, d := range meter.Demands() {
			demands = append(demands, te.Demand(d))
		}
		return demands, nil
	}}
}

type planner struct {
	steady bool
	last   *te.Solution
	read   func() ([]te.Demand, error)
	hedge  float64
	log    *slog.Logger

	latest, planned []te.Demand
	problem         string
}

func (p *planner) Stale() bool {
	demands, err := p.read()
	switch {
	case err == nil:
		p.latest, p.problem = demands, ""
	case err.Error() != p.problem:
		p.problem = err.Error()
		p.log.Warn("keeping the last demands", "cause", err)
	}
	return !slices.Equal(p.latest, p.planned)
}

// Plan scales nothing: a slice's share of the demand, over the same share of
// the capacity, has the same splits as the whole. Unless steady it starts cold, so that
// slices with the same inputs come to the same groups, and share them.
func (p *planner) Plan(ctx context.Context, mesh slicectl.Mesh) (*slicectl.Plan, error) {
	p.planned = p.latest
	plan := &slicectl.Plan{}
	if len(mesh.Links) == 0 {
		return plan, nil
	}
	var links []te.Link
	for _, l := range mesh.Links {
		links = append(links, te.Link(l))
	}
	tables := te.Tables{Groups: mesh.Groups, Members: mesh.Members, GroupSize: mesh.GroupSize, SharedPlain: mesh.SharedPlain}
	options, level := te.Options{Hedge: p.hedge, Tables: &tables}, slog.LevelInfo
	if p.steady {
		options.Gap = measuredGap
	}
	if p.last != nil {
		options.Start, options.Steady, level = p.last, steadiness, slog.LevelDebug
	}
	solution, err := te.Solve(ctx, links, p.planned, options)
	if err != nil {
		return nil, err
	}
	if p.steady {
		p.last = solution
	}
	for _, d := range p.planned {
		plan.Demands = append(plan.Demands, slicectl.Demand(d))
	}
	for _, u := range solution.NoPath[:min(len(solution.NoPath), 3)] {
		p.log.Warn("a pair has no path in the slice, and is left to BGP", "from", u.From, "to", u.To, "cause", u.Reason, "pairs", len(solution.NoPath))
	}
	p.log.Log(ctx, level, "planned", "links", len(links), "mlu", solution.Tables.MLU, "lower_bound", solution.LowerBound, "seconds", solution.Seconds)
	for _, split := range solution.Tables.Splits {
		for _, path := range split.Paths {
			next := slices.Concat(path.Via, []string{split.To})[0]
			plan.Paths = append(plan.Paths, slicectl.Path{From: split.From, To: split.To, Next: next, Weight: uint32(path.Weight)})
		}
	}
	for _, l := range solution.Tables.Links {
		plan.Loads = append(plan.Loads, slicectl.Link{A: l.From, B: l.To, Links: l.Links, Gbps: l.Gbps})
	}
	return plan, nil
}
