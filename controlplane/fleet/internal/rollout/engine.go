// Package rollout takes plans through their checks and waves, and back. All of
// its progress is in the store, so any leader goes on where the last one stopped.
package rollout

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/wait"
)

// Engine runs the rollouts of a fleet. Only one leads at a time.
type Engine struct {
	agents.Pool
	Log *slog.Logger

	// baselines is by rollout.
	baselines *sync.Map
}

// Lead runs every rollout that has not ended, until ctx ends.
func (e Engine) Lead(ctx context.Context, term *store.Term) {
	var (
		tasks   sync.WaitGroup
		running sync.Map
	)
	defer tasks.Wait()
	e.baselines = new(sync.Map)
	for {
		changed := e.Fleet.Changed()
		for id, r := range e.Fleet.Rollouts.All() {
			if r.Phase != fleetapi.Running {
				e.baselines.Delete(id)
			}
			if !r.Phase.Active() || r.Paused != "" {
				continue
			}
			if _, taken := running.LoadOrStore(id, true); !taken {
				tasks.Go(func() {
					defer running.Delete(id)
					e.drive(ctx, term, id)
				})
			}
		}
		if !wait.Until(ctx, changed, time.Second) { // one may have been resumed just as its task ended
			return
		}
	}
}

// stage is the work on a rollout while its phase and wave stay as they are.
type stage struct {
	Engine
	term *store.Term
	fleetapi.Rollout
	plan state.Plan
	// calm has the switches that have been seen settled. A large fabric is never so all at once.
	calm sync.Map
}

var errMoved = errors.New("the rollout has moved on")

func (e Engine) drive(ctx context.Context, term *store.Term, id string) {
	for ctx.Err() == nil {
		s := stage{Engine: e, term: term}
		if s.Rollout, _ = e.Fleet.Rollouts.Get(id); !s.Phase.Active() || s.Paused != "" {
			return
		}
		s.plan, _ = e.Fleet.Plans.Get(id)
		if err := s.run(ctx); err != nil && !errors.Is(err, errMoved) && ctx.Err() == nil {
			e.Log.Error("a rollout is held up", "rollout", id, "error", err)
			wait.For(ctx, time.Second)
		}
	}
}

func (s *stage) run(ctx context.Context) error {
	switch s.Phase {
	case fleetapi.Checking:
		return s.check(ctx)
	case fleetapi.Running:
		return s.advance(ctx)
	default:
		return s.retreat(ctx)
	}
}

// current returns the rollout as it is now, unless a command has ended this stage.
func (s *stage) current() (fleetapi.Rollout, error) {
	r, _ := s.Fleet.Rollouts.Get(s.ID)
	if r.Phase != s.Phase || r.Wave != s.Wave || r.Paused != "" {
		return r, errMoved
	}
	r.Waves = slices.Clone(r.Waves)
	return r, nil
}

// amend changes the rollout, and with it whatever else edit writes, only while this stage and this leader last.
func (s *stage) amend(ctx context.Context, edit func(*store.Txn, *fleetapi.Rollout) error) error {
	return s.Fleet.Update(ctx, s.term, func(tx *store.Txn) error {
		r, err := s.current()
		if err == nil {
			err = edit(tx, &r)
		}
		s.Fleet.Rollouts.Put(tx, s.ID, r)
		return err
	})
}

func (s *stage) note(tx *store.Txn, devices []string, format string, args ...any) {
	s.Fleet.Note(tx, fleetapi.Entry{By: s.By, Rollout: s.ID, Devices: devices, What: fmt.Sprintf(format, args...)})
}

func enter(r *fleetapi.Rollout, phase fleetapi.Phase) {
	r.Phase, r.Paused, r.Waiting, r.Ended, r.Halted, r.Resumed = phase, "", "", time.Time{}, false, false
	if !phase.Active() {
		r.Ended = time.Now().UTC()
	}
}

// turn refuses the rollout, or turns it back.
func (s *stage) turn(ctx context.Context, phase fleetapi.Phase, reason error) error {
	err := s.amend(ctx, func(tx *store.Txn, r *fleetapi.Rollout) error {
		enter(r, phase)
		r.Reason = reason.Error()
		s.note(tx, nil, "%s: %v", phase, reason)
		return nil
	})
	if err == nil {
		s.Log.Warn("a rollout has failed a check", "rollout", s.ID, "name", s.Name, "phase", phase, "reason", reason)
	}
	return err
}

func (s *stage) title() string { return fmt.Sprintf("wave %d (%s)", s.Wave+1, s.Waves[s.Wave].Name) }
