package slicectl

import (
	"context"
	"maps"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
)

// Rehearse returns the programs that a controller would send, round by round, to switches that
// install each at once. The switches and the programs are by name. Nothing is dialled.
func Rehearse(ctx context.Context, cfg Config, switches map[string]slicespec.Switch, drained map[string]bool, have map[string]slicespec.Program) (rounds []map[string]slicespec.Program, _ error) {
	c, views := &Controller{Config: cfg}, map[string]view{}
	for name, sw := range switches {
		views[name] = view{known: true, live: true, sw: sw, status: slicespec.Status{Drained: drained[name]}, program: have[name]}
	}
	c.Planner.Stale()
	if err := c.solve(ctx, c.inputsOf(views), views); err != nil {
		return nil, err
	}
	for {
		r, round := c.rollout(maps.Clone(views)), map[string]slicespec.Program{}
		for name, v := range views {
			if next := r.next(name); !v.holds(next) {
				v.program = next
				round[name], views[name] = next, v
			}
		}
		if len(round) == 0 {
			return rounds, nil
		}
		rounds = append(rounds, round)
	}
}
