package rollout

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
)

// failure is a check that did not hold, as against trouble of the controller's own.
type failure struct{ error }

func failed(err error) bool {
	_, is := errors.AsType[failure](err)
	return is
}

// advance takes one wave through its gate.
func (s *stage) advance(ctx context.Context) error {
	wave := s.plan.Waves[s.Wave]
	at := s.Waves[s.Wave].State
	if wave.Manual == "" && s.plan.Request.Stepwise && at == fleetapi.Pending {
		return s.hold(ctx, fleetapi.Next, s.title()+" is next; resume to begin it")
	}
	if s.Resumed && at != fleetapi.Begun {
		return s.recheck(ctx)
	}
	w, err := s.measure(ctx)
	if err == nil && wave.Manual != "" && at == fleetapi.Pending {
		return s.hold(ctx, fleetapi.Begun, fmt.Sprintf("wave %d is for people: %s; then resume", s.Wave+1, wave.Manual))
	}
	if err == nil {
		if err = s.verify(ctx, wave.Signs, false); failed(err) {
			return s.halt(ctx, fleetapi.Begun, fmt.Sprintf("wave %d has not been done: %v; %s, and resume", s.Wave+1, err, wave.Manual))
		}
	}
	if err == nil {
		err = s.write(ctx, wave)
	}
	if err == nil {
		err = s.gate(ctx, s.watching(w, s.passes))
	}
	if failed(err) {
		return s.turn(ctx, fleetapi.RollingBack, fmt.Errorf("%s: %w", s.title(), err))
	} else if err != nil {
		return err
	}
	return s.amend(ctx, func(tx *store.Txn, r *fleetapi.Rollout) error {
		r.Waves[r.Wave].State, r.Waiting = fleetapi.Passed, ""
		if r.Wave < len(r.Waves)-1 {
			r.Wave++
			return nil
		}
		enter(r, fleetapi.Done)
		s.note(tx, nil, "done")
		return nil
	})
}

// retreat undoes one wave. The last comes off first, which is the safe order of the plan read backwards.
func (s *stage) retreat(ctx context.Context) error {
	wave, was := s.plan.Waves[s.Wave], s.Waves[s.Wave].State
	begun := was != fleetapi.Pending && was != fleetapi.Next
	if wave.Manual != "" && begun && was != fleetapi.Undoing {
		return s.hold(ctx, fleetapi.Undoing, fmt.Sprintf("wave %d is for people to undo, if it was done: %s; then resume", s.Wave+1, wave.Manual))
	}
	if begun {
		if err := s.verify(ctx, wave.Signs, true); failed(err) {
			return s.halt(ctx, fleetapi.Undoing, fmt.Sprintf("wave %d has not been undone: %v; undo it, and resume", s.Wave+1, err))
		} else if err != nil {
			return err
		}
		err := s.undo(ctx, wave)
		if err == nil {
			err = s.gate(ctx, s.undone)
		}
		if failed(err) {
			// To go on would break the order.
			return s.hold(ctx, fleetapi.Undoing, fmt.Sprintf("%s cannot be undone: %v; mend that or put the switch in maintenance, and resume", s.title(), err))
		} else if err != nil {
			return err
		}
	}
	return s.amend(ctx, func(tx *store.Txn, r *fleetapi.Rollout) error {
		if r.Waiting = ""; begun {
			r.Waves[r.Wave].State = fleetapi.Undone
		}
		if r.Wave > 0 {
			r.Wave--
			return nil
		}
		enter(r, fleetapi.RolledBack)
		s.note(tx, nil, "rolled back")
		return nil
	})
}

// hold pauses as the plan says.
func (s *stage) hold(ctx context.Context, at fleetapi.WaveState, why string) error {
	return s.pause(ctx, at, why, false)
}

// halt pauses since a check has refused a resume.
func (s *stage) halt(ctx context.Context, at fleetapi.WaveState, why string) error {
	s.Log.Warn("a rollout may not go on", "rollout", s.ID, "name", s.Name, "reason", why)
	return s.pause(ctx, at, why, true)
}

func (s *stage) pause(ctx context.Context, at fleetapi.WaveState, why string, halted bool) error {
	return s.amend(ctx, func(tx *store.Txn, r *fleetapi.Rollout) error {
		r.Waves[r.Wave].State, r.Paused, r.Waiting, r.Halted = at, why, "", halted
		s.note(tx, nil, "paused: %s", why)
		return nil
	})
}

// write puts a wave into the intent. Each switch's change and its undo are stored together, so none is made twice.
func (s *stage) write(ctx context.Context, wave state.Wave) error {
	parts, now := wave.Parts(), time.Now()
	var texts map[string]string
	if slices.ContainsFunc(wave.Changes, func(c state.Change) bool { return c.Part.Policy != nil }) {
		_, plan, err := planfile.Read(s.plan.Request)
		if texts = plan.Texts; err != nil {
			return failure{err}
		}
	}
	stored := map[string]*store.Txn{}
	return s.inBatches(ctx, fleetapi.Begun, s.title(), slices.Sorted(maps.Keys(parts)), func(tx *store.Txn, name string, intent fleetapi.Intent) (state.Part, error) {
		key := state.UndoKey(s.ID, s.Wave, name)
		if _, done := s.Fleet.Undos.Get(key); done {
			return state.Part{}, nil
		}
		part, err := parts[name].Pinned(now)
		if part = state.Changed(intent, state.With(intent, part)); !part.Empty() {
			s.Fleet.Undos.Put(tx, key, state.Undo{Before: state.PartOf(intent, part), After: part})
		}
		if part.Policy == nil || err != nil {
			return part, err
		}
		if _, there := s.Fleet.Policies.Get(*part.Policy); !there && stored[*part.Policy] != tx {
			if texts[*part.Policy] == "" {
				return part, errors.New("this controller compiles the policy otherwise than the one that began the rollout")
			}
			s.Fleet.Policies.Put(tx, *part.Policy, state.PackPolicy(texts[*part.Policy]))
			stored[*part.Policy] = tx
		}
		return part, nil
	})
}

func (s *stage) undo(ctx context.Context, wave state.Wave) error {
	return s.inBatches(ctx, fleetapi.Undoing, "undoing "+s.title(), wave.Devices(), func(_ *store.Txn, name string, intent fleetapi.Intent) (state.Part, error) {
		undo, _ := s.Fleet.Undos.Get(state.UndoKey(s.ID, s.Wave, name))
		return state.Changed(intent, state.With(intent, undo.Before)), nil
	})
}

// inBatches lays a part over the intent of each switch, in as many transactions as that takes.
func (s *stage) inBatches(
	ctx context.Context, at fleetapi.WaveState, title string, names []string,
	partFor func(*store.Txn, string, fleetapi.Intent) (state.Part, error),
) error {
	for first := true; first || len(names) > 0; first = false {
		taken := 0
		err := s.amend(ctx, func(tx *store.Txn, r *fleetapi.Rollout) error {
			r.Waves[r.Wave].State = at
			var story state.Story
			for taken = 0; taken < len(names) && !tx.Full(); taken++ {
				name := names[taken]
				intent, there := s.Fleet.Intents.Get(name)
				if !there {
					continue
				}
				part, err := partFor(tx, name, intent)
				if err == nil && part.Empty() {
					continue
				}
				next := state.With(intent, part)
				if err := errors.Join(err, state.CheckRPAs(next)); err != nil {
					return failure{fmt.Errorf("%s would refuse it: %w", name, err)}
				}
				s.Fleet.Intents.Put(tx, name, next)
				story.Add(name, state.Words(part.Steps(intent))...)
			}
			if len(story.Devices) > 0 {
				s.note(tx, story.Devices, "%s: %s", title, story)
			}
			return nil
		})
		if err != nil {
			return err
		}
		names = names[taken:]
	}
	return nil
}
