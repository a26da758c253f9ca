package rollout

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
)

// keptRollouts is how many are listed, and can be rolled back.
const keptRollouts = 100

var validID = regexp.MustCompile(`^[a-z0-9-]{1,32}$`)

// ErrConflict is in the error for what another rollout stands in the way of.
var ErrConflict = errors.New("they cannot run at once")

// Submit stores a rollout, for the leader to take up.
func Submit(f *state.Fleet, tx *store.Txn, id, by string, request fleetapi.Request) error {
	if _, taken := f.Rollouts.Get(id); taken || !validID.MatchString(id) {
		return errors.New("a rollout needs a new id of up to 32 small letters, digits and hyphens")
	}
	if err := checkRequest(request); err != nil {
		return err
	}
	name, plan, err := planfile.Read(request)
	if err != nil {
		return err
	}
	if err := claim(f, id, &plan); err != nil {
		return err
	}
	r := fleetapi.Rollout{ID: id, Name: name, By: by, Started: time.Now().UTC(), Phase: fleetapi.Checking, Waves: progress(plan)}
	f.Plans.Put(tx, id, plan)
	f.Rollouts.Put(tx, id, r)
	verb := map[bool]string{false: "apply", true: "check"}[request.CheckOnly]
	f.Note(tx, fleetapi.Entry{By: by, Rollout: id, What: fmt.Sprintf("%s the plan %s", verb, name)})
	if ended := slices.DeleteFunc(f.History(), func(r fleetapi.Rollout) bool { return r.Phase.Active() }); len(ended) >= keptRollouts {
		oldest := ended[len(ended)-1].ID
		f.Rollouts.Delete(tx, oldest)
		f.Plans.Delete(tx, oldest)
		f.Undos.DeleteUnder(tx, oldest+"/")
	}
	f.SweepPolicies(tx)
	return nil
}

func progress(plan state.Plan) (waves []fleetapi.Wave) {
	for _, w := range plan.Waves {
		waves = append(waves, fleetapi.Wave{Name: w.Name, State: fleetapi.Pending, Devices: len(w.Devices()), Manual: w.Manual != ""})
	}
	return waves
}

func checkRequest(r fleetapi.Request) error {
	switch g := r.Gate; {
	case g.InStep < 0 || g.InStep > 1:
		return fmt.Errorf("the share in step is %v, and must be from 0 to 1", g.InStep)
	case g.Timeout < 0 || g.Soak < 0 || g.MaxUnreachable < 0 || r.Orders < 0:
		return errors.New("the timeout, the soak, the orders and the number that may be unreachable cannot be negative")
	case g.MaxLoss < 0 || g.MaxLoad < 0 || g.MaxDegraded < 0 || g.MaxVanished < 0:
		return errors.New("the limits of loss, load, and degraded and vanished prefixes cannot be negative")
	case g.MinVersion != "" && parseVersion(g.MinVersion) == nil:
		return fmt.Errorf("%q is not a version such as 1.2.3", g.MinVersion)
	}
	return nil
}

// claim walks the waves over the intent, to find what they touch and whether each switch would take them.
func claim(f *state.Fleet, id string, plan *state.Plan) error {
	plan.Claims = map[string]state.Claim{}
	return plan.Walk(f.Intents.Get, func(wave int, name string, intent fleetapi.Intent, part state.Part) error {
		if _, reserved := part.RPAs[state.TEName]; reserved {
			return fmt.Errorf("wave %d: the name %s is kept for traffic engineering", wave+1, state.TEName)
		}
		c := plan.Claims[name]
		c.Add(intent, part)
		plan.Claims[name] = c
		if err := f.CheckFree(name, id, c); err != nil {
			return fmt.Errorf("%w; %w", err, ErrConflict)
		}
		if err := state.CheckRPAs(state.With(intent, part)); err != nil {
			return fmt.Errorf("wave %d: %s would refuse it: %w", wave+1, name, err)
		}
		return nil
	})
}

// Steer carries out a command.
func Steer(f *state.Fleet, tx *store.Txn, id, by string, command fleetapi.Command) error {
	r, there := f.Rollouts.Get(id)
	switch active := r.Phase.Active(); {
	case !there:
		return fmt.Errorf("there is no rollout %q", id)
	case command == fleetapi.Pause && active && r.Paused == "":
		r.Paused, r.Waiting = "paused by "+by, ""
	case command == fleetapi.Resume && r.Paused != "":
		plan, _ := f.Plans.Get(id)
		r.Paused, r.Halted, r.Resumed = "", false, r.Phase == fleetapi.Running && !plan.Request.NoRehearsal
	case command == fleetapi.Abandon && active:
		enter(&r, fleetapi.Abandoned)
	case command == fleetapi.Rollback && (r.Phase == fleetapi.Checking || r.Phase == fleetapi.Running):
		enter(&r, fleetapi.RollingBack)
		r.Reason = "asked for by " + by
	case command == fleetapi.Rollback && (r.Phase == fleetapi.Done || r.Phase == fleetapi.Abandoned):
		if err := checkUndoable(f, r); err != nil {
			return err
		}
		enter(&r, fleetapi.RollingBack)
		r.Reason = "asked for by " + by
	case !slices.Contains([]fleetapi.Command{fleetapi.Pause, fleetapi.Resume, fleetapi.Rollback, fleetapi.Abandon}, command):
		return fmt.Errorf("%q is not pause, resume, rollback or abandon", command)
	default:
		return fmt.Errorf("rollout %s is %s, so it cannot %s", id, r.Status(), command)
	}
	f.Rollouts.Put(tx, id, r)
	f.Note(tx, fleetapi.Entry{By: by, Rollout: id, What: string(command)})
	return nil
}

// checkUndoable keeps the rollback of a rollout that has ended from undoing someone's later work.
func checkUndoable(f *state.Fleet, r fleetapi.Rollout) error {
	plan, _ := f.Plans.Get(r.ID)
	for _, name := range slices.Sorted(maps.Keys(plan.Claims)) {
		if err := f.CheckFree(name, r.ID, plan.Claims[name]); err != nil {
			return fmt.Errorf("%w; %w", err, ErrConflict)
		}
		intent, there := f.Intents.Get(name)
		for wave := r.Wave; wave >= 0 && there; wave-- {
			undo, _ := f.Undos.Get(state.UndoKey(r.ID, wave, name))
			if len(undo.After.Steps(intent)) > 0 && len(undo.Before.Steps(intent)) > 0 {
				return fmt.Errorf("what wave %d did to %s has been changed since; see \"headgate fleet log\"", wave+1, name)
			}
			intent = state.With(intent, undo.Before)
		}
	}
	return nil
}
