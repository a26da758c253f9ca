package rehearse

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/slicing"
	"github.com/headgate/headgate/controlplane/te"
)

const slicesNote = "The slices' controllers were given the demands exactly, and planned once BGP had settled. Probes, and the time that it takes to miss a controller, were left out."

// controlSlices gives a fabric the real controller's logic, if it has slices.
func controlSlices(f *simnet.Fabric) error {
	if f.Slicing == nil {
		return nil
	}
	if slices.ContainsFunc(f.Steps, func(s scenario.Step) bool { return s.Verb == scenario.Misroute }) ||
		slices.ContainsFunc(f.Checks, func(c scenario.Check) bool { return c.Kind == scenario.FollowsPlan }) {
		return errors.New(`"misroute" and "follows-plan" go by packets, so they cannot be rehearsed; use "headgate lab run"`)
	}
	quiet, solved := slog.New(slog.DiscardHandler), &plans{known: map[string]*slicectl.Plan{}}
	f.SliceController = func(ctx context.Context, s *slicespec.Slice, state *scenario.State, switches map[string]slicespec.Switch, have simnet.Programs) ([]simnet.Programs, error) {
		var demands []te.Demand
		f.BlockDemands(state, func(from, to string, gbps float64) {
			demands = append(demands, te.Demand{From: from, To: to, Gbps: gbps})
		})
		drained := map[string]bool{}
		for id, n := range state.Nodes {
			drained[f.Nodes[id].Name] = n.Drained
		}
		planner := slicing.NewPlanner(func() ([]te.Demand, error) { return demands, nil }, f.SliceControl.Hedge, quiet)
		rounds, err := slicectl.Rehearse(ctx, slicectl.Config{Fabric: f.Slicing, Slice: s, Logger: quiet, Planner: remembered{planner, solved, fmt.Sprint(state.Rates)}}, switches, drained, have)
		if err != nil {
			return nil, fmt.Errorf("the slice %s has no plan: %w", s.Name, err)
		}
		return rounds, nil
	}
	return nil
}

type plans struct {
	sync.Mutex
	known map[string]*slicectl.Plan
}

// remembered solves each problem once, since every order and every slice meets the same ones.
type remembered struct {
	slicectl.Planner
	plans *plans
	rates string
}

func (r remembered) Plan(ctx context.Context, mesh slicectl.Mesh) (*slicectl.Plan, error) {
	key := fmt.Sprint(r.rates, mesh)
	r.plans.Lock()
	defer r.plans.Unlock()
	if plan := r.plans.known[key]; plan != nil {
		return plan, nil
	}
	plan, err := r.Planner.Plan(ctx, mesh)
	if err == nil {
		r.plans.known[key] = plan
	}
	return plan, err
}
