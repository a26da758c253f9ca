// Package target runs a data plane for the SAI objects, and waits for its switch.
package target

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

const owner fib.Owner = "sai"

// patience is how long a switch may take no update before it counts as stuck.
const patience = 30 * time.Second

// Target is a running data plane.
type Target struct {
	*dataplane.Plane
	log  *slog.Logger
	stop context.CancelFunc
	// ended is closed when the plane has stopped, for the reason in err.
	ended chan struct{}
	err   error
}

// Connect waits until the switch has been read, and takes it over: the routes
// that it holds are deleted.
func Connect(ctx context.Context, cfg dataplane.Config, timeout time.Duration) (*Target, error) {
	plane, err := dataplane.New(cfg)
	if err != nil {
		return nil, err
	}
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	t := &Target{Plane: plane, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), stop: stop, ended: make(chan struct{})}
	go func() {
		defer close(t.ended)
		defer func() {
			// In the C library a panic would end someone else's process.
			if cause := recover(); cause != nil {
				t.err = fmt.Errorf("the data plane failed unexpectedly: %v\n%s", cause, debug.Stack())
			}
		}()
		t.err = plane.Run(running)
	}()
	select {
	case <-plane.Adopted():
		if err = t.empty(ctx); err == nil {
			return t, nil
		}
	case <-t.ended:
		err = t.err
	case <-ctx.Done():
		err = ctx.Err()
	case <-time.After(timeout):
		err = fmt.Errorf("the target %s was not ready within %v: %s", cfg.Address, timeout, plane.Status().Problem)
	}
	t.Close()
	return nil, err
}

// empty waits until what was found is gone, since its room is not free before.
func (t *Target) empty(ctx context.Context) (err error) {
	if t.Release(); slices.ContainsFunc(t.Resources(), func(r fib.Resource) bool { return r.Used > 0 }) {
		_, err = t.Settle(ctx)
	}
	return err
}

// Err says why the plane has stopped for good, or is nil while it runs.
func (t *Target) Err() error {
	select {
	case <-t.ended:
		return t.err
	default:
		return nil
	}
}

// Close leaves the switch forwarding as it is.
func (t *Target) Close() {
	t.stop()
	<-t.ended
}

// Apply passes routes on. The objects have checked them, so a refusal is our own fault.
func (t *Target) Apply(routes []fib.Route) {
	// The plane keeps old news until it is taken.
	t.TakePresence(owner)
	for _, r := range t.Plane.Apply(owner, routes) {
		t.log.Error("the data plane refused a route", "route", r.Key.String(), "cause", r.Err)
	}
}

// SetInterfaces passes the routed ports on.
func (t *Target) SetInterfaces(interfaces []fib.Interface) {
	if err := t.Plane.SetInterfaces(interfaces); err != nil {
		t.log.Error("the data plane refused the interfaces", "cause", err)
	}
}

// Capacity is the least of the budget, the target's stated size, and what its refusals have shown.
func (t *Target) Capacity(name fib.ResourceName) int {
	return fib.Summary{Resources: t.Resources()}.Resource(name).Capacity
}

// Free counts the groups that are wanted as used, whether they are written yet or not.
func (t *Target) Free(name fib.ResourceName) int {
	s := t.Status()
	r := s.Resource(name)
	if name == fib.Groups {
		r.Used = max(r.Used, s.WantedGroups)
	}
	return r.Capacity - r.Used
}

func (t *Target) written(want fib.Presence) bool {
	s, _ := t.Route(want.Key)
	return s.Installed == want.Installed
}

// Await waits until the switch is as wanted. It does not wait for a target that
// is away, which the plane brings up to date when it returns.
func (t *Target) Await(wanted []fib.Presence, giveUp func() bool) (pending []fib.Presence) {
	// A refusal is no news of the plane's, and so has to be looked for.
	poll := time.NewTicker(2 * time.Millisecond)
	defer poll.Stop()
	heard := make(map[fib.Key]bool, len(wanted))
	done := func(want fib.Presence) bool {
		// Asking about a route costs several times as much as hearing of it.
		installed, ok := heard[want.Key]
		return ok && installed == want.Installed || t.written(want)
	}
	for progress := time.Now(); ; {
		for _, news := range t.TakePresence(owner) {
			heard[news.Key], progress = news.Installed, time.Now()
		}
		for len(wanted) > 0 && done(wanted[0]) {
			wanted = wanted[1:]
		}
		switch {
		case len(wanted) == 0:
			return nil
		case giveUp():
			return slices.DeleteFunc(wanted, done)
		case !t.Link().Primary:
			return nil
		case time.Since(progress) > patience:
			t.log.Error("the target does not take an entry", "entry", wanted[0].Key.String(), "waited", patience.String())
			return slices.DeleteFunc(wanted, done)
		}
		select {
		case <-t.Changed():
		case <-poll.C:
		}
	}
}

// Settle waits until nothing is left to write.
func (t *Target) Settle(ctx context.Context) (dataplane.Status, error) {
	var taken uint64
	for progress := time.Now(); ; {
		began := time.Now()
		s := t.Status()
		if s.Updates-s.Refused != taken {
			taken, progress = s.Updates-s.Refused, began
		}
		if s.Settled {
			return s, nil
		} else if time.Since(progress) > patience {
			return s, errors.New("the target has stopped taking updates: " + cmp.Or(s.Problem, "it refuses them"))
		}
		select {
		case <-ctx.Done():
			return s, ctx.Err()
		case <-t.ended:
			return s, t.err
		// Status holds up the writer for a time that grows with the routes.
		case <-time.After(2*time.Millisecond + 10*time.Since(began)):
		}
	}
}
