package slicectl

import (
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

func plannerFor(demands []te.Demand) Planner {
	return NewPlanner(func() ([]te.Demand, error) { return demands, nil }, 0, slog.New(slog.DiscardHandler))
}

func (r Routing) mluWith(programs map[string]slicespec.Program, demands []Demand) float64 {
	r.Programs = maps.Clone(r.Programs)
	maps.Copy(r.Programs, programs)
	return append(r.Loads(demands), Load{})[0].Utilization
}

// worstOf lets any of a round's switches have its program while the others have not.
func (r Routing) worstOf(round map[string]slicespec.Program, demands []Demand) (worst float64) {
	for subset := range 1 << len(r.Fabric.Blocks) {
		part := maps.Clone(round)
		for i, b := range r.Fabric.Blocks {
			if subset>>i&1 == 0 {
				delete(part, b.Name)
			}
		}
		worst = max(worst, r.mluWith(part, demands))
	}
	return worst
}

func TestNoOrderOfARoundOverloads(t *testing.T) {
	atOnceOverloads := 0
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		f, switches := fullMesh(t, 5, 1, 1, fib.Budget{GroupSize: 64}, slicespec.Quota{Groups: 8, Members: 256})
		routing := Routing{f, &f.Slices[0], switches, map[string]slicespec.Program{}}
		draw := func() (list []te.Demand, same []Demand) {
			for _, a := range f.Blocks {
				d := te.Demand{From: a.Name, To: f.Blocks[random.IntN(5)].Name, Gbps: 100 + 100*random.Float64()}
				list, same = append(list, d), append(same, Demand(d))
			}
			return list, same
		}
		rounds := func(demands []te.Demand) []map[string]slicespec.Program {
			all, err := Rehearse(t.Context(), Config{Fabric: f, Slice: routing.Slice, Logger: slog.New(slog.DiscardHandler), Planner: plannerFor(demands)}, switches, nil, routing.Programs)
			if err != nil {
				t.Fatal(err)
			}
			return all
		}
		// The old plan is for other demands of the same pairs, so that it is not far off.
		demands, now := draw()
		old := slices.Clone(demands)
		for i := range old {
			old[i].Gbps *= 0.5 + random.Float64()
		}
		for _, round := range rounds(old) {
			maps.Copy(routing.Programs, round)
		}
		change, all := rounds(demands), map[string]slicespec.Program{}
		for _, round := range change {
			maps.Copy(all, round)
		}
		limit := max(1, routing.mluWith(nil, now), routing.mluWith(all, now)) + 1e-6
		if routing.worstOf(all, now) > limit {
			atOnceOverloads++
		}
		for _, round := range change {
			// A block that goes alone is the last resort.
			if worst := routing.worstOf(round, now); worst > limit && len(round) > 1 {
				t.Errorf("seed %d: a link may reach %.3f, and the limit is %.3f", seed, worst, limit)
			}
			maps.Copy(routing.Programs, round)
		}
	}
	if atOnceOverloads == 0 {
		t.Error("no case needed an order")
	}
}
