// Package steer is a controller's BGP side: it holds a session to every device,
// discovers the graph, and programs routes in waves.
package steer

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/control/injector"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/lsdb"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
)

const (
	// patience is how many quiet times a gain waits at most, in a fabric that never falls quiet.
	patience = 10
	// handBackTime bounds the withdrawal in waves at a stop.
	handBackTime = 30 * time.Second
)

// Engine steers a fabric for one controller. It is safe for concurrent use.
type Engine struct {
	fabric   *settings.Fabric
	self     settings.Controller
	log      *slog.Logger
	sessions []*injector.Injector

	// held is what the devices have been sent, and basis the snapshot that the last plan was made from. Only Run uses them.
	held  [attr.NumFamilies]spf.Tables
	basis *lsdb.Snapshot

	mu     sync.Mutex
	db     *lsdb.DB
	orders Orders
	// urgent says that a plan is due now. Otherwise gains wait, since the first of them, until the last is old.
	urgent              bool
	firstGain, lastGain time.Time
	progress            Progress
	// cutOff says that there has been no session at all, so the fabric is to be discovered afresh.
	cutOff bool
	// goal is where the last plan leads. It is nil before the first.
	goal *goal
	// changed is closed and replaced at each change of the above.
	changed chan struct{}
}

// Orders is what to program.
type Orders struct {
	Intent intent.Intent
	// Hold keeps routes injected that plain BGP would find, since a backup's older ones lie beneath them.
	Hold bool
}

// New returns the engine of one of the fabric's controllers. It programs nothing before its first orders.
func New(fabric *settings.Fabric, controller int, log *slog.Logger) *Engine {
	e := &Engine{
		fabric: fabric, self: fabric.Controllers[controller], log: log, db: lsdb.New(fabric, controller),
		progress: Progress{Phase: Discovering}, cutOff: true, changed: make(chan struct{}),
	}
	for i, d := range fabric.Devices {
		id := settings.DeviceID(i)
		e.sessions = append(e.sessions, injector.New(injector.Config{
			Router: d.AddrPort(), Local: e.self.Address, ASN: d.ASN, RouterID: e.self.RouterID, Families: fabric.Families, Password: d.Password,
			HoldTime: time.Duration(fabric.Timers.Hold), Retry: time.Duration(fabric.Timers.Retry), Logger: log.With("device", d.Name),
			OnUp:     func(s bgp.SessionStatus) { e.up(id, s.Families) },
			OnUpdate: func(u *attr.Update) { e.receive(id, u) },
			OnDown:   func(error) { e.down(id) },
		}))
	}
	return e
}

// marker is the path of a beacon or a receipt.
func (e *Engine) marker(f attr.Family) attr.Set {
	return attr.Set{NextHop: e.fabric.Beacons.Discard(f).Addr(), LocalPref: e.self.LocalPref, HasLocalPref: true}
}

func (e *Engine) up(id settings.DeviceID, families []attr.Family) {
	e.change(func() {
		e.db.Up(id, attr.FamiliesOf(families...))
		for _, f := range families {
			e.sessions[id].Set(e.db.Beacon(id, f), e.marker(f))
		}
		e.note(lsdb.Gain)
	})
}

func (e *Engine) receive(id settings.DeviceID, u *attr.Update) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if news, confirmed := e.db.Receive(id, u); news != lsdb.Nothing || confirmed {
		e.note(news)
		e.broadcast()
	}
}

// down forgets the device's routes, since the fabric may be another by the time that it returns.
func (e *Engine) down(id settings.DeviceID) {
	e.change(func() {
		e.db.Down(id)
		e.sessions[id].Replace(nil)
		e.note(lsdb.Loss)
		e.cutOff = e.cutOff || !e.db.Connected()
	})
}

func (e *Engine) note(news lsdb.News) {
	switch {
	case news == lsdb.Loss && e.progress.Phase != Discovering:
		e.urgent = true
	case news != lsdb.Nothing:
		if e.lastGain = time.Now(); e.firstGain.IsZero() {
			e.firstGain = e.lastGain
		}
	}
}

// Order replaces the orders.
func (e *Engine) Order(o Orders) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if o.Intent.Revision != e.orders.Intent.Revision || e.orders.Hold && !o.Hold {
		e.urgent = e.urgent || e.progress.Phase != Discovering
		e.broadcast()
	}
	e.orders = o
}

func (e *Engine) change(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
	e.broadcast()
}

func (e *Engine) broadcast() {
	close(e.changed)
	e.changed = make(chan struct{})
}

// Changed returns a channel that the next change of the status or the database closes.
func (e *Engine) Changed() <-chan struct{} {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.changed
}

// await returns once the time that due gives has come, and reports whether ctx has lasted.
// It asks after each change, with the lock held. The zero time is never.
func (e *Engine) await(ctx context.Context, due func() time.Time) bool {
	for ctx.Err() == nil {
		e.mu.Lock()
		at, changed := due(), e.changed
		e.mu.Unlock()
		var alarm <-chan time.Time
		if !at.IsZero() {
			if time.Until(at) <= 0 {
				return true
			}
			alarm = time.After(time.Until(at))
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-alarm:
		}
	}
	return false
}

// Run steers until ctx ends. It then withdraws its routes in waves, and closes the sessions.
func (e *Engine) Run(ctx context.Context) {
	connected, disconnect := context.WithCancel(context.WithoutCancel(ctx))
	var sessions sync.WaitGroup
	defer sessions.Wait()
	defer disconnect()
	for _, s := range e.sessions {
		sessions.Go(func() { s.Run(connected) })
	}
	// A wave that has begun is seen through, so that the next plan can count on it.
	lasting, cancel := context.WithCancel(connected)
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(handBackTime, cancel) })()
	for e.await(ctx, e.planDue) {
		if e.takeCutOff() {
			e.discover(ctx)
		} else {
			e.program(lasting, false, func() bool { return e.urgent || ctx.Err() != nil })
		}
	}
	if e.basis != nil {
		e.program(lasting, true, func() bool { return lasting.Err() != nil })
	}
}

func (e *Engine) takeCutOff() (was bool) {
	e.change(func() {
		if was, e.cutOff = e.cutOff, false; was {
			e.progress.Phase, e.progress.Wave, e.progress.Waves, e.urgent, e.goal = Discovering, 0, 0, false, nil
		}
	})
	return was
}

// discover waits for the whole fabric, since routes for a part of it would override a backup's
// or plain BGP's better ones. The time for that runs from the first session.
func (e *Engine) discover(ctx context.Context) {
	var latest time.Time
	e.await(ctx, func() time.Time {
		switch {
		case e.db.Whole():
			return time.Now()
		case latest.IsZero() && e.db.Connected():
			latest = time.Now().Add(time.Duration(e.fabric.Timers.Startup))
		}
		return latest
	})
}

func (e *Engine) planDue() time.Time {
	quiet := time.Duration(e.fabric.Timers.Quiet)
	switch soon, latest := e.lastGain.Add(quiet), e.firstGain.Add(patience*quiet); {
	case e.cutOff:
		return time.Now()
	case e.orders.Intent.Revision == 0:
		return time.Time{}
	case e.urgent, e.progress.Phase == Discovering && e.firstGain.IsZero():
		return time.Now()
	case e.firstGain.IsZero():
		return time.Time{}
	case soon.Before(latest):
		return soon
	default:
		return latest
	}
}
