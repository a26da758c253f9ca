package rollout

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/wait"
)

const (
	defaultTimeout = 2 * time.Minute
	soakInterval   = time.Second
	lookInterval   = 50 * time.Millisecond
)

// gate waits until a look finds nothing wrong for the whole of the soak. A look counts the wave's switches that are in step.
func (s *stage) gate(ctx context.Context, look func(context.Context) (inStep int, lacking error)) error {
	g := s.plan.Request.Gate
	timeout := cmp.Or(time.Duration(g.Timeout), defaultTimeout)
	var goodSince time.Time
	for deadline := time.Now().Add(timeout); ; {
		began := time.Now()
		count, lacking := look(ctx)
		waiting := ""
		if lacking != nil {
			goodSince, waiting = time.Time{}, lacking.Error()
		} else if goodSince.IsZero() {
			goodSince = began
		}
		switch err := s.show(ctx, count, waiting); {
		case err != nil:
			return err
		case failed(lacking):
			return lacking
		case lacking == nil && began.Sub(goodSince) >= time.Duration(g.Soak):
			return nil
		case lacking != nil && began.After(deadline):
			return failure{fmt.Errorf("after %v, %w", timeout, lacking)}
		}
		pause := max(lookInterval, time.Since(began)) // looking asks agents, so it gets half of the time at most
		if lacking == nil {
			pause = max(pause, min(soakInterval, time.Duration(g.Soak)-time.Since(goodSince)))
		}
		if !wait.For(ctx, pause) {
			return ctx.Err()
		}
	}
}

// show stores the progress, where it is news.
func (s *stage) show(ctx context.Context, inStep int, waiting string) error {
	if r, err := s.current(); err != nil || r.Waves[r.Wave].InStep == inStep && r.Waiting == waiting {
		return cmp.Or(ctx.Err(), err)
	}
	return s.amend(ctx, func(_ *store.Txn, r *fleetapi.Rollout) error {
		r.Waves[r.Wave].InStep, r.Waiting = inStep, waiting
		return nil
	})
}

// passes holds the waves before to their share too, since a switch of theirs may have been wiped since.
func (s *stage) passes(ctx context.Context) (int, error) {
	wave := s.plan.Waves[s.Wave]
	names := wave.Devices()
	gone := func(d fleetapi.Device) bool { return slices.Contains(wave.Gone, d.Name) }
	ready, err := s.share(names, func(d fleetapi.Device) bool { return inMaintenance(d) || gone(d) })
	for i := 0; i < s.Wave && err == nil; i++ {
		if _, err = s.share(s.plan.Waves[i].Devices(), func(d fleetapi.Device) bool {
			_, counted := slices.BinarySearch(names, d.Name)
			return counted || d.Current.State == fleetapi.Maintenance || gone(d)
		}); err != nil {
			err = fmt.Errorf("in wave %d, %w", i+1, err)
		}
	}
	if err == nil {
		err = s.inspect(ctx, ready, wave.Expect)
	}
	return len(ready), err
}

// undone need not wait for a switch that was lost before the wave could reach it.
func (s *stage) undone(ctx context.Context) (int, error) {
	ready, err := s.share(s.plan.Waves[s.Wave].Devices(), func(d fleetapi.Device) bool {
		report, _ := s.Fleet.Reports.Get(d.Name)
		_, revision := s.Fleet.Intents.Row(d.Name)
		untouched := report.Revision == revision && !report.Unsure && len(d.Current.Differences) == 0
		return inMaintenance(d) || revision == 0 || d.Current.State != fleetapi.Unknown && untouched
	})
	if err == nil {
		err = s.Each(ctx, ready, func(ctx context.Context, a agents.Agent) error { return s.settled(ctx, a, false) })
	}
	return len(ready), err
}

// inStep overlooks weights of traffic engineering that are being renewed.
func inStep(d fleetapi.Device) bool {
	renewing := []fleetapi.Difference{{Op: fleetapi.ReplaceRPA, RPA: state.TEName}}
	return d.Current.State == fleetapi.InStep || d.Current.State == fleetapi.OutOfStep && slices.Equal(d.Current.Differences, renewing)
}

// inMaintenance goes by the operator's word alone: that a switch is to be drained does not show that it was.
func inMaintenance(d fleetapi.Device) bool {
	return d.Intended.Maintenance && d.Current.State == fleetapi.Maintenance
}

// share returns the switches that are in step, and an error if they are too few of those that are not excused.
func (s *stage) share(names []string, excused func(fleetapi.Device) bool) (ready []string, err error) {
	var behind []fleetapi.Device
	for _, name := range names {
		if d, _ := s.Fleet.Device(name); inStep(d) {
			ready = append(ready, name)
		} else if !excused(d) {
			behind = append(behind, d)
		}
	}
	all := len(ready) + len(behind)
	const slack = 1e-9 // 0.7 × 10 is a hair above 7
	if needed := int(math.Ceil(cmp.Or(s.plan.Request.Gate.InStep, 1)*float64(all) - slack)); len(ready) < needed {
		err = fmt.Errorf("%d of %d switches are in step, and %d must be: %s", len(ready), all, needed, describe(behind[0]))
	}
	return ready, err
}

func describe(d fleetapi.Device) string {
	if d.Intended.Address == "" {
		return d.Name + " is not in the fleet"
	}
	text := fmt.Sprintf("%s is %s", d.Name, d.Current.State)
	if d.Current.State == fleetapi.Maintenance {
		text = d.Name + " is unreachable"
	}
	if why := cmp.Or(d.Current.Problem, strings.Join(state.Words(d.Current.Differences), ", ")); why != "" {
		text += " (" + why + ")"
	}
	return text
}
