package dataplane

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/internal/wait"
)

// soonestAudit spaces the audits that the switch's answers ask for, and the
// attempts to delete what a failure left behind.
const soonestAudit = time.Second

// aclLinger is how long an old ACL stays, for the packets that are still on their way to it.
const aclLinger = 100 * time.Millisecond

// lastSetupRetry ends the back-off for a setup that was refused.
const lastSetupRetry = time.Minute

// A writer drives the switch for one session. It alone writes, one batch at a
// time; reads and plans run beside it, so that they never hold up a write.
type writer struct {
	*Plane
	rec    *reconcile.Reconciler
	target *counted
	log    *slog.Logger

	tasks   sync.WaitGroup
	lastJob atomic.Pointer[budget.Job]
	// stormBegan has the counters read at once.
	stormBegan wait.Signal
	storming   bool

	audit     *reconcile.Audit
	auditRead chan error
	auditedAt time.Time
	auditAt   time.Time
	// suspicious says that the switch may hold routes that are not in the record, which only a whole Read shows.
	suspicious bool
	sweepAt    time.Time
	learned    map[fib.ResourceName]int
	// tooWide is the number of next hops that was last warned of.
	tooWide int

	// setupPause is 0 unless the setup is to be tried again, at setupAt.
	setupPause time.Duration
	setupAt    time.Time
	// switchedAt is when an ACL may last have given way to another.
	switchedAt time.Time
}

func (w *writer) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer w.tasks.Wait()
	defer cancel()
	w.auditRead, w.learned, w.stormBegan = make(chan error, 1), map[fib.ResourceName]int{}, wait.NewSignal()
	if err := w.adopt(ctx); err != nil {
		return err
	}
	w.tasks.Go(func() { w.measure(ctx) })
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		wait, err := w.step(ctx)
		if err != nil {
			return err
		}
		timer.Reset(wait)
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case err := <-w.auditRead:
			if err == nil {
				err = w.endAudit(ctx)
			}
			if err != nil {
				return err
			}
		case <-w.work:
		case <-timer.C:
		}
	}
}

// adopt reads the switch, and starts the record afresh from it.
func (w *writer) adopt(ctx context.Context) error {
	if err := cmp.Or(w.setUp(ctx), w.readStations(ctx)); err != nil {
		return err
	}
	found, err := w.rec.Read(ctx)
	if err != nil {
		return err
	}
	w.locked(func(now budget.Time) {
		w.core.SetSizes(now, w.rec.Sizes)
		w.core.Adopt(now, w.rec.Adopt(found))
		if len(w.core.InstalledClasses()) > 0 {
			w.core.AwaitTraffic(now + 2*w.cfg.TrafficInterval)
		}
	})
	if w.setLink(true, true, "") {
		w.log.Info("connected to the target", "routes", len(found.Routes), "groups", len(found.Groups))
	}
	select {
	case <-w.adopted:
	default:
		close(w.adopted)
	}
	w.auditedAt = time.Now()
	w.auditAt, w.suspicious = w.auditedAt.Add(w.cfg.AuditInterval), false
	return nil
}

func (w *writer) setUp(ctx context.Context) error {
	var setup reconcile.Setup
	w.locked(func(budget.Time) { setup, w.setupNew, w.settingUp = w.setup, false, true })
	defer w.locked(func(budget.Time) { w.settingUp = false })
	setup.Settled = time.Since(w.switchedAt) >= aclLinger
	refused, err := w.rec.SetUp(ctx, setup)
	w.switchedAt = time.Now()
	if err != nil {
		return err
	}
	w.noteSetup()
	if refused == nil {
		w.setupPause = 0
		if w.rec.KeepsOldACLs() {
			w.setupPause, w.setupAt = aclLinger, w.switchedAt.Add(aclLinger)
		}
		return nil
	}
	w.setupPause = min(max(soonestAudit, 2*w.setupPause), lastSetupRetry)
	w.setupAt = time.Now().Add(w.setupPause)
	w.log.Error("the switch is not wholly set up", "cause", oneLine(refused), "retry_in", w.setupPause)
	return nil
}

// noteSetup logs a change, since the traps for addresses are refused outside setUp.
func (w *writer) noteSetup() {
	switch fault := w.rec.Fault(); {
	case !w.refusals.setSetup(fault):
	case fault != nil:
		w.log.Error("not ready: forwarding or BGP depends on a refused entry", "cause", fault)
	default:
		w.log.Info("the target has taken the entries that it refused")
	}
}

// step writes at most one batch, and returns how long to wait for the next.
func (w *writer) step(ctx context.Context) (time.Duration, error) {
	if w.audit == nil && !time.Now().Before(w.auditAt) {
		w.beginAudit(ctx)
	}
	var batch []budget.Op
	var wait time.Duration
	var maxMembers, hops, groupSize int
	var setupNew bool
	w.locked(func(now budget.Time) {
		w.plan(ctx, w.core.Plan(now))
		batch, maxMembers, setupNew = w.core.Next(now), w.core.MaxMembers(), w.setupNew
		wait = w.core.Deadline() - now
		if w.core.Storming() && !w.storming {
			w.stormBegan.Raise()
		}
		w.storming = w.core.Storming()
		hops, groupSize = w.core.TooWide()
	})
	w.noteWidth(hops, groupSize)
	if setupNew || w.setupPause > 0 && !time.Now().Before(w.setupAt) {
		if err := w.setUp(ctx); err != nil {
			return 0, err
		}
	}
	if w.setupPause > 0 {
		wait = min(wait, time.Until(w.setupAt))
	}
	if more, err := w.writeStations(ctx); err != nil {
		return 0, err
	} else if more {
		wait = 0
	}
	if len(batch) == 0 && (!w.rec.Leftovers() || time.Now().Before(w.sweepAt)) {
		if w.rec.Leftovers() {
			wait = min(wait, time.Until(w.sweepAt))
		}
		if w.audit == nil {
			wait = min(wait, time.Until(w.auditAt))
		}
		return wait, nil
	}
	return 0, w.write(ctx, batch, maxMembers)
}

func (w *writer) write(ctx context.Context, batch []budget.Op, maxMembers int) error {
	if w.audit != nil {
		w.audit.Exempt(batch)
	}
	if err := w.rec.Execute(ctx, batch, maxMembers); err != nil {
		return err
	}
	w.sweepAt = time.Now().Add(soonestAudit)
	w.noteDrift()
	w.noteSetup()
	w.refusals.wrote(time.Now(), batch, w.target.lastRefusal)
	w.locked(func(now budget.Time) {
		w.core.Done(now, batch)
		w.core.Reuse(batch)
		for _, r := range w.core.Resources() {
			if old, known := w.learned[r.Name]; r.Learned && (!known || old != r.Capacity) {
				w.learned[r.Name] = r.Capacity
				// Another's entries may be what fills it.
				w.suspicious = w.suspicious || r.Name != fib.Groups && r.Name != fib.Members
				w.log.Warn("the target holds less than it says; keeping within what it took", "resource", r.Name, "capacity", r.Capacity)
			}
		}
	})
	return nil
}

func (w *writer) plan(ctx context.Context, job *budget.Job) {
	if job == nil {
		return
	}
	w.lastJob.Store(job)
	w.tasks.Go(func() {
		job.Run(func() bool { return ctx.Err() != nil || w.lastJob.Load() != job })
		w.change(func(now budget.Time) {
			if ctx.Err() != nil {
				w.core.Abandon(job)
			}
			w.core.Planned(now, job)
		})
	})
}

// noteDrift brings the next audit forward if the switch has answered as if it held something else.
func (w *writer) noteDrift() {
	if w.rec.Drifted() {
		w.auditAt, w.suspicious = w.auditedAt.Add(soonestAudit), true
	}
}

func (w *writer) beginAudit(ctx context.Context) {
	var use []fib.Resource
	w.locked(func(budget.Time) {
		w.audit, use = w.rec.NewAudit(w.core.InstalledObjects(), record{w.Plane}), w.core.Resources()
	})
	if !w.suspicious {
		w.audit.InPieces(use)
	}
	w.suspicious = false
	w.tasks.Go(func() { w.auditRead <- w.audit.Read(ctx) })
}

func (w *writer) endAudit(ctx context.Context) error {
	drift, rewrites := w.audit.Drift(), w.audit.Rewrites()
	w.audit, w.auditedAt = nil, time.Now()
	w.auditAt = w.auditedAt.Add(w.cfg.AuditInterval)
	if w.suspicious {
		w.auditAt = w.auditedAt.Add(min(soonestAudit, w.cfg.AuditInterval))
	}
	if drift == "" {
		if err := w.rewrite(ctx, rewrites); err != nil {
			return err
		}
		return cmp.Or(w.setUp(ctx), w.readStations(ctx))
	}
	w.log.Warn("the switch was changed behind our back; repairing it", "first_difference", drift)
	w.locked(func(budget.Time) { w.link.Repairs++ })
	return w.adopt(ctx)
}

// rewrite puts right what an audit could not read. A route that is missing is refused, which is drift.
func (w *writer) rewrite(ctx context.Context, batch []budget.Op) error {
	if len(batch) == 0 {
		return nil
	}
	var maxMembers int
	w.locked(func(budget.Time) { maxMembers = w.core.MaxMembers() })
	err := w.rec.Execute(ctx, batch, maxMembers)
	w.noteDrift()
	return err
}

// measure feeds the class counters to the budget. Without them it goes by route counts.
func (w *writer) measure(ctx context.Context) {
	var before map[budget.ID]uint64
	var beforeAt time.Time
	var problem string
	for {
		var classes []budget.ID
		var every time.Duration
		began := time.Now()
		w.locked(func(budget.Time) {
			classes, every = w.core.InstalledClasses(), w.core.MeasureEvery(w.cfg.TrafficInterval)
		})
		total, err := w.rec.ClassBytes(ctx, classes)
		if err == nil {
			at, sent := time.Now(), map[budget.ID]uint64{}
			for id, n := range total {
				if old, ok := before[id]; ok && n >= old {
					sent[id] = n - old
				}
			}
			w.change(func(now budget.Time) { w.core.Measure(now, sent, at.Sub(beforeAt)) })
			before, beforeAt, problem = total, at, ""
		} else if ctx.Err() == nil && err.Error() != problem {
			problem = err.Error()
			w.log.Warn("the class counters could not be read", "cause", err)
		}
		// Even in a storm, the switch is left most of its time for writes.
		rest := min(3*time.Since(began), w.cfg.TrafficInterval-time.Since(began))
		if !wait.For(ctx, rest) || !wait.Until(ctx, w.stormBegan, every-time.Since(began)) {
			return
		}
	}
}
