package agent

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// recordedPlane is the data plane, with what it is asked for noted for the budget tuner.
type recordedPlane struct {
	*dataplane.Plane
	recorder *recording.Recorder // nil records nothing
}

// Apply keeps the paths of the routes, which must not change afterwards.
func (p recordedPlane) Apply(owner fib.Owner, routes []fib.Route) []fib.Refusal {
	refusals := p.Plane.Apply(owner, routes)
	if p.recorder == nil {
		return refusals
	}
	refused := map[fib.Key]bool{}
	for _, r := range refusals {
		refused[r.Key] = true
	}
	p.recorder.Record(recording.Event{Routes: slices.DeleteFunc(slices.Clone(routes), func(r fib.Route) bool { return refused[r.Key] })})
	return refusals
}

func (p recordedPlane) SetNextHopUp(h fib.NextHop, up bool) {
	p.Plane.SetNextHopUp(h, up)
	p.recorder.Record(recording.Event{NextHop: &h, Up: up})
}

func (p recordedPlane) SetPortUp(port fib.Port, up bool) {
	p.Plane.SetPortUp(port, up)
	p.recorder.Record(recording.Event{Port: &port, Up: up})
}

// openRecording refuses a file that is wrongly chosen, but lets no full disk keep the switch from routing.
func (a *Agent) openRecording(c *agentconf.Config) (err error) {
	if c.Record.File == "" {
		return nil
	}
	a.plane.recorder, err = recording.NewRecorder(c.Record.File, int64(c.Record.MaxMegabytes)*1e6)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) {
		a.log.Error("nothing is recorded until the next start; routing goes on", "error", err)
		return nil
	}
	return err
}

// record outlives any failure of the recording, which routing does not need.
func (a *Agent) record(ctx context.Context) error {
	if a.plane.recorder == nil {
		return nil
	}
	if err := a.plane.recorder.Run(ctx); err != nil {
		a.log.Error("the recording has stopped; routing goes on", "error", err)
	}
	return nil
}
