package rollout

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-semver/semver"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/wait"
	"github.com/headgate/headgate/rpa"
)

// healthPatience lets a passing state pass, such as that just after an election.
const healthPatience = 20 * time.Second

// check holds the fleet to the preconditions, and rehearses. It changes no intent.
func (s *stage) check(ctx context.Context) error {
	names := slices.Sorted(maps.Keys(s.plan.Claims))
	err := s.awaitHealth(ctx, names)
	var now survey
	if err == nil {
		now, err = s.survey(ctx)
	}
	if err == nil {
		err = s.grow(ctx, now)
	}
	if err == nil {
		err = cmp.Or(s.checkPolicies(now), s.checkUndrains(now), s.checkBeside(now.local))
		s.noteMissing(now)
	}
	summary := "none was asked for"
	if err == nil && !s.plan.Request.NoRehearsal {
		if err = s.show(ctx, 0, "rehearsing"); err == nil {
			summary, err = s.rehearse(ctx, now)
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
		r.Rehearsal, r.Waves = summary, progress(s.plan)
		enter(r, fleetapi.Running)
		if err := claim(s.Fleet, s.ID, &s.plan); err != nil { // a wave may have been added
			enter(r, fleetapi.Refused)
			r.Reason = err.Error()
			s.note(tx, nil, "%s: %v", r.Phase, err)
		} else if s.plan.Request.CheckOnly {
			enter(r, fleetapi.Checked)
		}
		s.Fleet.Plans.Put(tx, s.ID, s.plan)
		return nil
	})
}

// recheck rehearses the waves that are left, since the fabric may have changed during a pause. If that fails, the rollout stays where it is.
func (s *stage) recheck(ctx context.Context) error {
	var now survey
	var summary string
	err := s.show(ctx, 0, "rehearsing")
	if err == nil {
		now, err = s.survey(ctx)
	}
	if err == nil {
		summary, err = s.rehearse(ctx, now)
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case failed(err):
		return s.halt(ctx, s.Waves[s.Wave].State, fmt.Sprintf("%s may not begin: %v; mend that and resume, or roll back", s.title(), err))
	case err != nil:
		return err
	}
	return s.amend(ctx, func(tx *store.Txn, r *fleetapi.Rollout) error {
		r.Rehearsal, r.Resumed, r.Waiting = summary, false, ""
		s.Fleet.Plans.Put(tx, s.ID, s.plan)
		return nil
	})
}

func (s *stage) awaitHealth(ctx context.Context, names []string) error {
	return s.await(ctx, func() error {
		lacking := s.health(ctx, names)
		if err := s.checkAgents(names); err != nil {
			return failure{err}
		}
		return lacking
	})
}

// await looks until nothing is lacking, or the look fails, or its patience ends.
func (s *stage) await(ctx context.Context, look func() error) error {
	patience := healthPatience
	if timeout := time.Duration(s.plan.Request.Gate.Timeout); timeout > 0 {
		patience = min(patience, timeout)
	}
	for deadline := time.Now().Add(patience); ; {
		began := time.Now()
		lacking := look()
		if lacking == nil || failed(lacking) {
			return lacking
		} else if began.After(deadline) {
			return failure{lacking}
		}
		if err := s.show(ctx, 0, lacking.Error()); err != nil {
			return err
		}
		wait.For(ctx, max(lookInterval, time.Since(began)))
	}
}

func (s *stage) health(ctx context.Context, names []string) error {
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
func (s *stage) checkAgents(names []string) error {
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
	need(agentapi.Staging, part.State != nil || part.Policy != nil)
	documents, _ := state.Documents(state.With(fleetapi.Intent{}, part)) // they were checked when the plan came
	for _, d := range documents {
		need(agentapi.PathSelection, len(d.PathSelection) > 0)
		need(agentapi.RouteAttribute, len(d.RouteAttribute) > 0)
		need(agentapi.RouteFilter, len(d.RouteFilter) > 0)
		need(agentapi.LinkDrain, slices.ContainsFunc(d.RouteFilter, func(f rpa.RouteFilter) bool { return f.Drain }))
	}
	return features
}
