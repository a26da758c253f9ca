package rollout

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/internal/gnmitree"
)

// grow lets a fabric with staged policy gain and lose switches. A switch's policy names its neighbours, so the plan's is
// another than the one that runs. Where the two treat every present neighbour alike, a wave stages it first.
func (s *stage) grow(ctx context.Context, now survey) error {
	_, plan, err := planfile.Read(s.plan.Request)
	if err != nil {
		return failure{err}
	}
	names := slices.DeleteFunc(s.Reachable(agentapi.Staging), func(name string) bool { return plan.Starts[name].Digest == "" || now.reports[name].Agent == nil })
	parts, err := agents.Collect(ctx, s.Pool, names, func(ctx context.Context, a agents.Agent) (state.Part, error) {
		start := plan.Starts[a.Name]
		return lacking(ctx, a, now.reports[a.Name].Agent, start, plan.Texts[start.Digest])
	})
	if err != nil {
		return failure{err}
	}
	wave := state.Wave{Name: "stage the policy for the plan's topology"}
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		if !parts[name].Empty() {
			wave.Changes = append(wave.Changes, state.Change{Devices: []string{name}, Part: parts[name]})
		}
	}
	if len(wave.Changes) > 0 {
		s.plan.Waves, s.plan.Added = append([]state.Wave{wave}, s.plan.Waves...), 1
	}
	return nil
}

// lacking returns what a switch can be given of the policy that a plan starts from, with no route changed.
func lacking(ctx context.Context, a agents.Agent, seen *agentapi.Overview, start state.Start, text string) (part state.Part, _ error) {
	present := slices.DeleteFunc(slices.Clone(seen.Sessions), func(s agentapi.Session) bool { return !s.Up })
	if len(present) == 0 && !start.Absent {
		return part, nil
	}
	part.RPAs = map[string]*json.RawMessage{}
	for _, d := range start.Weights {
		if _, has := seen.RPAs[d.Name]; !has && len(present) == 0 {
			document, err := json.Marshal(d)
			if err != nil {
				return part, err
			}
			part.RPAs[d.Name] = new(json.RawMessage(document))
		}
	}
	if seen.Policy.Digest == start.Digest {
		return part, nil
	}
	wanted, err := staged.Parse("the plan's policy", []byte(text))
	if err != nil {
		return part, err
	}
	var running *staged.Document
	if text, err = gnmitree.One[string](ctx, a, gnmitree.At(agentapi.StagedPath)); err == nil && text != "" {
		running, err = staged.Parse("its staged policy", []byte(text))
	}
	if err == nil && !slices.ContainsFunc(present, func(s agentapi.Session) bool { return !treatAlike(running, wanted, s.Peer) }) {
		part.Policy = &start.Digest
	}
	return part, err
}

func treatAlike(a, b *staged.Document, peer string) bool {
	return !slices.ContainsFunc(filter.States, func(state filter.State) bool {
		inA, outA := a.For(peer, state)
		inB, outB := b.For(peer, state)
		return !inA.Equal(inB) || !outA.Equal(outB)
	})
}

// policyOf returns the digest of the policy that a switch has when the plan's own waves begin, or go on.
func (s *stage) policyOf(name string, seen *agentapi.Overview) string {
	for _, wave := range s.plan.Waves[min(s.Wave, s.plan.Added):s.plan.Added] {
		for _, c := range wave.Changes {
			if c.Part.Policy != nil && slices.Contains(c.Devices, name) {
				return *c.Part.Policy
			}
		}
	}
	return seen.Policy.Digest
}
