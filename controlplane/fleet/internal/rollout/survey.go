package rollout

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/snapshot"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// survey is the whole fleet as it is now, by switch.
type survey struct {
	reports map[string]state.Report
	// local is the RPAs that others have put there.
	local map[string][]rpa.Document
}

func (s *stage) survey(ctx context.Context) (survey, error) {
	now := survey{maps.Collect(s.Fleet.Reports.All()), map[string][]rpa.Document{}}
	var mu sync.Mutex
	err := s.Each(ctx, s.Reachable(agentapi.Fencing), func(ctx context.Context, a agents.Agent) error {
		o, err := gnmitree.One[agentapi.Overview](ctx, a, gnmitree.At(agentapi.OverviewPath))
		if err != nil {
			return err
		}
		rpas, err := gnmitree.All[agentapi.RPA](ctx, a, gnmitree.At(agentapi.RPAsPath))
		mu.Lock()
		defer mu.Unlock()
		now.reports[a.Name] = state.Report{Reachable: true, Agent: &o}
		for _, r := range rpas {
			if r.Owner != s.Fleet.Owner() {
				now.local[a.Name] = append(now.local[a.Name], r.Document)
			}
		}
		return err
	})
	if err != nil {
		return now, failure{err}
	}
	return now, nil
}

// checkPolicies wants each switch to run what the plan's phases were compiled to follow.
func (s *stage) checkPolicies(now survey) error {
	for _, name := range slices.Sorted(maps.Keys(s.plan.Runs)) {
		if seen := now.reports[name].Agent; seen != nil && s.policyOf(name, seen) != s.plan.Runs[name] {
			return failure{planfile.OtherPolicy(name, seen.Policy.Digest, s.plan.Runs[name])}
		}
	}
	return nil
}

// checkUndrains refuses a wave that would change nothing, since the drain that it is to end is not the controller's.
func (s *stage) checkUndrains(now survey) error {
	for i, wave := range s.plan.Waves {
		for _, c := range wave.Changes {
			for _, name := range c.Devices {
				seen := now.reports[name].Agent
				if c.Part.Drained != nil && !*c.Part.Drained && seen != nil && seen.Drained && !slices.Equal(seen.DrainedBy, []string{s.Fleet.Owner()}) {
					return failure{fmt.Errorf("wave %d undrains %s, which its own file or someone else has drained; drain it with \"headgate fleet drain\", and end the other drain", i+1, name)}
				}
			}
		}
	}
	return nil
}

// checkBeside walks the waves beside the RPAs that are not ours.
func (s *stage) checkBeside(local map[string][]rpa.Document) error {
	err := s.plan.Walk(s.Fleet.Intents.Get, func(wave int, name string, intent fleetapi.Intent, part state.Part) error {
		if len(local[name]) == 0 {
			return nil
		}
		for _, d := range local[name] {
			if _, named := part.RPAs[d.Name]; named {
				return fmt.Errorf("wave %d: %s has an RPA named %s that is not the controller's", wave+1, name, d.Name)
			}
		}
		ours, err := state.Documents(state.With(intent, part))
		if err == nil {
			_, err = rpa.Compile(append(ours, local[name]...)...)
		}
		if err != nil {
			return fmt.Errorf("wave %d: %s would refuse it: %w", wave+1, name, err)
		}
		return nil
	})
	if err != nil {
		return failure{err}
	}
	return nil
}

// rehearse also gives the plan what the planner expects of each wave, and holds the fabric to what it expects now.
func (s *stage) rehearse(ctx context.Context, now survey) (string, error) {
	live := planfile.Live{Switches: map[string]snapshot.Switch{}, Steered: map[string]bool{}}
	for name, intent := range s.Fleet.Intents.All() {
		documents, err := state.Documents(state.With(intent, state.Part{RPAs: map[string]*json.RawMessage{state.TEName: nil}}))
		if err != nil {
			return "", failure{err}
		}
		if report := now.reports[name]; report.Agent != nil && report.Reachable {
			sw := snapshot.Switch{Overview: *report.Agent, Documents: append(documents, now.local[name]...)}
			sw.Policy.Digest = s.policyOf(name, report.Agent)
			live.Switches[name], live.Steered[name] = sw, intent.RPAs[state.TEName] != nil
		}
	}
	if len(s.Reachable(agentapi.Snapshots)) > 0 {
		var err error
		if live.Snapshot, err = snapshot.Take(ctx, s.Pool); err != nil {
			return "", failure{err}
		}
	}
	first := max(s.Wave, s.plan.Added)
	outcome, err := planfile.Rehearse(ctx, s.plan.Request, live, first-s.plan.Added)
	if err != nil {
		return "", failure{err}
	}
	s.plan.Waves = slices.Clone(s.plan.Waves)
	for i, foreseen := range outcome.Waves {
		wave := &s.plan.Waves[first+i]
		demanded := slices.DeleteFunc(slices.Clone(wave.Expect), func(x state.Expectation) bool { return !x.Demanded })
		wave.Expect, wave.Loses, wave.Foreseen = slices.Concat(demanded, foreseen.Expect), foreseen.Loses, foreseen.Foreseen
	}
	if err := s.await(ctx, func() error { return s.inspect(ctx, nil, outcome.Before) }); failed(err) {
		return "", failure{fmt.Errorf("the fabric is not as the planner has it: %w", err)}
	} else if err != nil {
		return "", err
	}
	return outcome.Summary, nil
}
