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

type planner struct {
	read  func() ([]te.Demand, error)
	hedge float64
	log   *slog.Logger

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
// the capacity, has the same splits as the whole. It starts cold, so that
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
	tables := te.Tables{Groups: mesh.Groups, Members: mesh.Members, GroupSize: mesh.GroupSize}
	solution, err := te.Solve(ctx, links, p.planned, te.Options{Hedge: p.hedge, Tables: &tables})
	if err != nil {
		return nil, err
	}
	for _, u := range solution.NoPath[:min(len(solution.NoPath), 3)] {
		p.log.Warn("a pair has no path in the slice, and is left to BGP", "from", u.From, "to", u.To, "cause", u.Reason, "pairs", len(solution.NoPath))
	}
	p.log.Info("planned", "links", len(links), "mlu", solution.Tables.MLU, "lower_bound", solution.LowerBound, "seconds", solution.Seconds)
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
