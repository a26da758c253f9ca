package console

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/planrequest"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/plan"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
)

type (
	// Request is a plan and how it is to be rolled out; docs/reference/api.md lists its fields.
	Request = fleetapi.Request
	// RouteCheck wants a Prefix on some Devices with at least so many NextHops, or with 0 not at all.
	RouteCheck = fleetapi.RouteCheck
	// Command is "pause", "resume", "rollback" or "abandon".
	Command = fleetapi.Command
)

// LoadPlan checks a plan file, and returns a request for it.
// An intent is compiled first.
func LoadPlan(path string) (Request, error) {
	data, err := textfile.Read(path)
	if err == nil && scenario.IsIntent(data) {
		data, err = plan.Compile(path)
	}
	if err != nil {
		return Request{}, err
	}
	return planrequest.Of(path, data)
}

// Apply starts a rollout and, with wait, follows it until it ends or pauses. One that is refused or rolled back is an error.
func (c Console) Apply(ctx context.Context, r Request, wait bool) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		id, err := s.Start(ctx, r)
		if err != nil {
			return err
		}
		return s.follow(ctx, id, wait, fleetapi.Done)
	})
}

// Steer gives a command to a rollout: that of the id or, with "", the only one that has not ended.
func (c Console) Steer(ctx context.Context, id string, command Command, wait bool) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		rollouts, err := s.rollouts(ctx)
		if err != nil {
			return err
		}
		if active := slices.DeleteFunc(rollouts, func(r fleetapi.Rollout) bool { return !r.Phase.Active() }); id == "" && len(active) == 1 {
			id = active[0].ID
		} else if id == "" {
			return problem.BadInput(fmt.Errorf("%d rollouts are under way, so give the id of one; \"headgate fleet status\" lists them", len(active)))
		}
		if err := s.Command(ctx, id, command); err != nil {
			return err
		}
		r, err := gnmitree.One[fleetapi.Rollout](ctx, s, fleetapi.RolloutPath(id))
		if err != nil {
			return err
		}
		goal := fleetapi.Done
		switch {
		case command == fleetapi.Abandon:
			goal = fleetapi.Abandoned
		case command == fleetapi.Rollback || r.Phase == fleetapi.RollingBack:
			goal = fleetapi.RolledBack
		}
		return s.follow(ctx, id, wait && command != fleetapi.Pause, goal)
	})
}

func (s session) rollouts(ctx context.Context) ([]fleetapi.Rollout, error) {
	rollouts, err := gnmitree.All[fleetapi.Rollout](ctx, s, gnmitree.At(fleetapi.RolloutsPath))
	slices.SortFunc(rollouts, func(a, b fleetapi.Rollout) int { return a.Started.Compare(b.Started) })
	return rollouts, err
}

func (s session) follow(ctx context.Context, id string, wait bool, goal fleetapi.Phase) (err error) {
	var r fleetapi.Rollout
	if wait {
		r, err = s.Follow(ctx, id, s.narrator())
	} else {
		r, err = gnmitree.One[fleetapi.Rollout](ctx, s, fleetapi.RolloutPath(id))
	}
	if ctx.Err() != nil {
		return fmt.Errorf("rollout %s goes on without this command; \"headgate fleet pause %[1]s\" holds it", id)
	} else if err != nil {
		return err
	}
	err = answer(s, r, func() error {
		linef(s.Out, "Rollout %s (%s) is %s.", r.ID, r.Name, r.Status())
		if r.Paused != "" && (!wait || !r.Halted) {
			linef(s.Out, "%s", r.Paused)
		}
		return nil
	})
	turnedBack := r.Phase == fleetapi.RollingBack || r.Phase == fleetapi.RolledBack
	switch {
	case err != nil || !wait:
		return err
	case r.Halted:
		return errors.New(plainLines(r.Paused))
	case r.Phase == fleetapi.Refused || turnedBack && goal != fleetapi.RolledBack:
		return errors.New(plainLines(r.Reason))
	case r.Phase == fleetapi.Abandoned && goal != r.Phase:
		return errors.New("it was abandoned")
	}
	return nil
}

// narrator returns a function that prints what is new of a rollout.
func (s session) narrator() func(fleetapi.Rollout) {
	said, movingAt := map[string]string{}, time.Now()
	say := func(topic, format string, args ...any) {
		if line := fmt.Sprintf(format, args...); said[topic] != line {
			said[topic] = line
			linef(s.Progress, "%s", line)
		}
	}
	return func(r fleetapi.Rollout) {
		say("start", "rollout %s: %s, %s", r.ID, r.Name, texttable.Count(len(r.Waves), "wave"))
		if r.Rehearsal != "" {
			say("rehearsal", "rehearsal: %s", r.Rehearsal)
		}
		order := slices.All(r.Waves)
		if r.Phase == fleetapi.RollingBack || r.Phase == fleetapi.RolledBack {
			say("reason", "rolling back: %s", r.Reason)
			order = slices.Backward(r.Waves)
		}
		for i, w := range order {
			if w.State != fleetapi.Pending && w.State != fleetapi.Next {
				say(fmt.Sprint(i), "%2d. %s: %s", i+1, w.Name, progressOf(w))
			}
		}
		if r.Waiting == "" {
			movingAt = time.Now()
		} else if time.Since(movingAt) > time.Second { // a moment's wait is no news
			movingAt = time.Now()
			say("waiting", "    %s", r.Waiting)
		}
	}
}

func progressOf(w fleetapi.Wave) string {
	switch {
	case w.Manual:
		return fmt.Sprintf("%s, by hand", w.State)
	case w.State == fleetapi.Pending || w.State == fleetapi.Next:
		return string(w.State)
	}
	return fmt.Sprintf("%s, %d of %d in step", w.State, w.InStep, w.Devices)
}
