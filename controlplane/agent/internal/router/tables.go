package router

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"syscall"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// tables is the data plane as [routing.Tables], with what it is asked for noted for the budget tuner.
type tables struct {
	*dataplane.Plane
	recorder *recording.Recorder // nil records nothing
	log      *slog.Logger
}

// newTables refuses a recording's file that is wrongly chosen, but lets no full disk keep the switch from routing.
func newTables(s *settings.Settings, plane *dataplane.Plane, log *slog.Logger) (*tables, error) {
	t := &tables{Plane: plane, log: log}
	if s.Record.File == "" {
		return t, nil
	}
	recorder, err := recording.NewRecorder(s.Record.File, int64(s.Record.MaxMegabytes)*1e6, s.Profile.Name)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) {
		log.Error("nothing is recorded until the next start; routing goes on", "error", err)
		return t, nil
	}
	t.recorder = recorder
	return t, err
}

func (t *tables) Apply(routes []fib.Route) {
	if refusals := t.Plane.Apply(routing.Owner, routes); len(refusals) > 0 {
		t.log.Warn("the data plane refused routes", "count", len(refusals), "first", refusals[0].Key.String(), "error", refusals[0].Err)
		routes = slices.DeleteFunc(slices.Clone(routes), func(r fib.Route) bool { return r.Validate() != nil })
	}
	t.recorder.Record(recording.Event{Routes: routes})
}

func (t *tables) SetNextHopUp(h fib.NextHop, up bool) {
	t.Plane.SetNextHopUp(h, up)
	t.recorder.Record(recording.Event{NextHop: &h, Up: up})
}

func (t *tables) SetPortUp(port fib.Port, up bool) {
	t.Plane.SetPortUp(port, up)
	t.recorder.Record(recording.Event{Port: &port, Up: up})
}

func (t *tables) TakePresence() []fib.Presence { return t.Plane.TakePresence(routing.Owner) }

// SetSlices replaces the slice sets.
func (r *Router) SetSlices(sets []fib.SliceSet) error {
	err := r.Plane.SetSlices(sets)
	if err == nil {
		r.tables.recorder.Record(recording.Event{Slices: &sets})
	}
	return err
}

// Record outlives any failure of the recording, which routing does not need.
func (r *Router) Record(ctx context.Context) {
	if r.tables.recorder == nil {
		return
	}
	if err := r.tables.recorder.Run(ctx); err != nil {
		r.log.Error("the recording has stopped; routing goes on", "error", err)
	}
}
