package rollout

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-semver/semver"

	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/store"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// healthPatience lets a passing state pass, such as that just after an election.
const healthPatience = 20 * time.Second

// check holds the fleet to the preconditions, and rehearses. It changes no intent.
func (s stage) check(ctx context.Context) error {
	names := slices.Sorted(maps.Keys(s.plan.Claims))
	err := s.awaitHealth(ctx, names)
	var local map[string][]rpa.Document
	if err == nil {
		local, err = s.checkLocalRPAs(ctx, names)
	}
	summary := "none was asked for"
	if err == nil && !s.plan.Request.NoRehearsal {
		if err = s.show(ctx, 0, "rehearsing"); err == nil {
			summary, err = s.rehearse(ctx, &s.plan, names, local)
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case failed(err):
		return s.turn(ctx, fleetapi.Refused, err)
	case err != nil:
		return err
	}
	return s.amend(ctx, func(tx *store.Txn, r *fleetapi.Rollout) error {
		r.Rehearsal = summary
		if enter(r, fleetapi.Running); s.plan.Request.CheckOnly {
			enter(r, fleetapi.Checked)
		}
		s.Fleet.Plans.Put(tx, s.ID, s.plan)
		return nil
	})
}

// rehearse also gives the plan what the planner expects of each wave, and holds the fabric to what it expects now.
func (s stage) rehearse(ctx context.Context, plan *state.Plan, names []string, local map[string][]rpa.Document) (string, error) {
	live := planfile.Live{Links: s.Fleet.Links(), Switches: map[string]planfile.Switch{}}
	for name, d := range s.Fleet.Devices {
		documents, err := state.Documents(state.With(d.Intended, state.Part{RPAs: map[string]*json.RawMessage{state.TEName: nil}}))
		if err != nil {
			return "", failure{err}
		}
		if d.Current.Agent != nil {
			live.Switches[name] = planfile.Switch{Drained: d.Current.Agent.Drained, RPAs: append(documents, local[name]...), Steered: d.Intended.RPAs[state.TEName] != nil}
		}
	}
	outcome, err := planfile.Rehearse(ctx, plan.Request, live)
	if err != nil {
		return "", failure{err}
	}
	plan.Before, plan.Waves = slices.Concat(plan.Before, outcome.Before), slices.Clone(plan.Waves)
	for i := range plan.Waves {
		plan.Waves[i].Expect = slices.Concat(plan.Waves[i].Expect, outcome.After[i])
	}
	s.plan = *plan
	if err := s.awaitHealth(ctx, names); failed(err) {
		return "", failure{fmt.Errorf("the fabric is not as the planner has it: %w", err)}
	} else if err != nil {
		return "", err
	}
	return outcome.Summary, nil
}

func (s stage) awaitHealth(ctx context.Context, names []string) error {
	patience := healthPatience
	if timeout := time.Duration(s.plan.Request.Gate.Timeout); timeout > 0 {
		patience = min(patience, timeout)
	}
	for deadline := time.Now().Add(patience); ; {
		began := time.Now()
		lacking := s.health(ctx, names)
		if err := s.checkAgents(names); err != nil {
			return failure{err}
		} else if lacking == nil {
			return nil
		} else if began.After(deadline) {
			return failure{lacking}
		}
		if err := s.show(ctx, 0, lacking.Error()); err != nil {
			return err
		}
		store.Pause(ctx, max(lookInterval, time.Since(began)))
	}
}

func (s stage) health(ctx context.Context, names []string) error {
	var lost []fleetapi.Device
	for _, d := range s.Fleet.Devices {
		if d.Current.State == fleetapi.Unreachable || d.Current.State == fleetapi.Unknown {
			lost = append(lost, d)
		}
	}
	if most := s.plan.Request.Gate.MaxUnreachable; len(lost) > most {
		return fmt.Errorf("%d of the fleet cannot be reached, and at most %d may be so: %s", len(lost), most, describe(lost[0]))
	}
	ready, err := s.share(names, inMaintenance)
	if err != nil {
		return err
	}
	return s.inspect(ctx, ready, s.plan.Before)
}

// checkAgents finds one that is too old, by what it last said of itself.
func (s stage) checkAgents(names []string) error {
	needs := map[string][]agentapi.Feature{}
	for _, wave := range s.plan.Waves {
		for _, c := range wave.Changes {
			features := featuresOf(c.Part)
			for _, name := range c.Devices {
				needs[name] = append(needs[name], features...)
			}
		}
	}
	least := parseVersion(s.plan.Request.Gate.MinVersion)
	for _, name := range names {
		report, _ := s.Fleet.Reports.Get(name)
		if report.Agent == nil {
			continue
		}
		for _, feature := range needs[name] {
			if !slices.Contains(report.Agent.Features, feature) {
				return fmt.Errorf("the agent of %s (version %q) is too old: it lacks the feature %s", name, report.Agent.Version, feature)
			}
		}
		if has := parseVersion(report.Agent.Version); least != nil && (has == nil || has.LessThan(*least)) {
			return fmt.Errorf("the agent of %s has version %q, and must have at least %s", name, report.Agent.Version, least)
		}
	}
	return nil
}

// parseVersion returns nil for what is no version, such as that of a developer's build.
func parseVersion(text string) *semver.Version {
	version, _ := semver.NewVersion(strings.TrimPrefix(text, "v"))
	return version
}

func featuresOf(part state.Part) []agentapi.Feature {
	features := []agentapi.Feature{agentapi.Fencing}
	need := func(f agentapi.Feature, needed bool) {
		if needed {
			features = append(features, f)
		}
	}
	need(agentapi.Draining, part.Drained != nil)
	documents, _ := state.Documents(state.With(fleetapi.Intent{}, part)) // they were checked when the plan came
	for _, d := range documents {
		need(agentapi.PathSelection, len(d.PathSelection) > 0)
		need(agentapi.RouteAttribute, len(d.RouteAttribute) > 0)
		need(agentapi.RouteFilter, len(d.RouteFilter) > 0)
	}
	return features
}

// checkLocalRPAs walks the waves beside the RPAs that others have put on the switches, and returns those, of the whole fleet.
func (s stage) checkLocalRPAs(ctx context.Context, names []string) (map[string][]rpa.Document, error) {
	local, err := s.localRPAs(ctx)
	if err != nil {
		return nil, failure{err}
	}
	intents := map[string]fleetapi.Intent{}
	for _, name := range names {
		intents[name], _ = s.Fleet.Intents.Get(name)
	}
	for i, wave := range s.plan.Waves {
		for name, part := range wave.Parts() {
			if len(local[name]) == 0 {
				continue
			}
			for _, d := range local[name] {
				if _, named := part.RPAs[d.Name]; named {
					return nil, failure{fmt.Errorf("wave %d: %s has an RPA named %s that is not the controller's", i+1, name, d.Name)}
				}
			}
			intents[name] = state.With(intents[name], part)
			ours, err := state.Documents(intents[name])
			if err == nil {
				_, err = rpa.Compile(append(ours, local[name]...)...)
			}
			if err != nil {
				return nil, failure{fmt.Errorf("wave %d: %s would refuse it: %w", i+1, name, err)}
			}
		}
	}
	return local, nil
}

func (s stage) localRPAs(ctx context.Context) (map[string][]rpa.Document, error) {
	var holders []string
	for name, report := range s.Fleet.Reports.All() {
		if report.Reachable && slices.ContainsFunc(slices.Collect(maps.Values(report.Agent.RPAs)), func(m agentapi.RPAMark) bool { return m.Owner != s.Fleet.Owner() }) {
			holders = append(holders, name)
		}
	}
	found := make([][]rpa.Document, len(holders))
	err := s.each(ctx, holders, func(ctx context.Context, a agent) error {
		i, _ := slices.BinarySearch(holders, a.name)
		return gnmitree.Each(ctx, a, gnmitree.At(agentapi.RPAsPath), func(r agentapi.RPA) error {
			if r.Owner != s.Fleet.Owner() {
				found[i] = append(found[i], r.Document)
			}
			return nil
		})
	})
	local := map[string][]rpa.Document{}
	for i, name := range holders {
		local[name] = found[i]
	}
	return local, err
}
