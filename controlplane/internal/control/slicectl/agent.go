package slicectl

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// A view is a switch as it was last seen. One that stops answering is taken to
// go on forwarding, as a switch does while its agent restarts.
type view struct {
	known, live bool
	sw          slicespec.Switch
	status      slicespec.Status
	program     slicespec.Program
}

func (v view) installed() bool { return len(v.status.Missing)+len(v.status.Pending) == 0 }

// holds says that the switch has installed just this program.
func (v view) holds(p slicespec.Program) bool {
	return v.installed() && slices.EqualFunc(v.program.Labels, p.Labels, slicespec.Entry.Equal)
}

// An agent is the connection to one switch. Each has a goroutine, so that a slow one holds up no other.
type agent struct {
	c     *Controller
	place slicespec.Place
	poke  wait.Signal

	client                      *agentapi.Client
	problem, refusal, uncounted string

	mu    sync.Mutex
	view  view
	tried bool
	// outgoing is to be sent, provided that the switch still has the program that it follows.
	outgoing *slicespec.Program
	follows  slicespec.Digest
}

func (a *agent) latest() (_ view, tried bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.view, a.tried
}

func (a *agent) send(p slicespec.Program, follows slicespec.Digest) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.outgoing, a.follows = &p, follows
	a.poke.Raise()
}

// soonest is the first wait for a switch that has labels to install. Each wait is twice the last.
const soonest = 10 * time.Millisecond

func (a *agent) run(ctx context.Context) {
	defer a.hangUp()
	pause := soonest
	var firstCount, lastCount time.Time
	for ctx.Err() == nil {
		before, _ := a.latest()
		v, err := a.exchange(ctx, before)
		a.report(ctx, err)
		measuring := err == nil && a.c.Meter != nil && a.place.Stage != slicespec.Spine
		if due := time.Now().Truncate(a.c.interval()); measuring && due != lastCount {
			a.count(ctx, due)
			firstCount, lastCount = cmp.Or(firstCount, time.Now()), due
		}
		changed := !reflect.DeepEqual(v, before)
		a.mu.Lock()
		// A first plan with no demands would send all traffic straight.
		a.view, a.tried = v, a.tried || !measuring || lastCount.Sub(firstCount) >= a.c.interval()/2
		a.mu.Unlock()
		pause = min(2*pause, a.c.interval())
		if changed || !before.known {
			a.c.news.Raise()
		}
		if changed && !v.installed() {
			pause = soonest
		}
		poke := a.poke
		if a.refusal != "" {
			poke, pause = nil, a.c.interval()
		}
		if measuring {
			wait.Until(ctx, poke, min(pause, a.c.until(0)))
		} else {
			wait.Until(ctx, poke, pause)
		}
	}
}

func (a *agent) hangUp() {
	if a.client != nil {
		a.client.Close()
		a.client = nil
	}
}

func (a *agent) report(ctx context.Context, err error) {
	problem := ""
	if err != nil {
		problem = status.Convert(err).Message()
		a.hangUp()
	}
	if problem != "" && problem != a.problem && ctx.Err() == nil {
		a.c.Logger.Warn("a switch is out of reach", "switch", a.place.Name, "cause", problem)
	} else if problem == "" && a.problem != "" {
		a.c.Logger.Info("a switch is back", "switch", a.place.Name)
	}
	a.problem = problem
}

// patience is how long one exchange may take.
const patience = 10 * time.Second

// exchange sends a heartbeat and any new program, and reads what has changed.
func (a *agent) exchange(ctx context.Context, old view) (_ view, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	old.live = false
	if a.client == nil {
		if a.client, err = a.c.Dial(ctx, a.place); err != nil {
			return old, err
		}
	}
	name, v := a.c.Slice.Name, old
	entry, program := gnmitree.At(slicespec.StatusPath).Keyed("name", name), gnmitree.At(slicespec.ProgramPath).Keyed("name", name)
	if err := gnmitree.Update(ctx, a.client, entry.Child(slicespec.HeartbeatMember), true); err != nil {
		return old, err
	}
	if err := a.deliver(ctx, program, &v); err != nil {
		return old, err
	}
	if v.status, err = gnmitree.One[slicespec.Status](ctx, a.client, entry); err == nil && cmp.Or(v.status.Sight, v.status.Switch) != slicespec.DigestOf(v.sw) {
		v.sw, err = gnmitree.One[slicespec.Switch](ctx, a.client, gnmitree.At(slicespec.SwitchPath))
	}
	if err == nil && v.status.Program != slicespec.DigestOf(v.program) {
		v.program, err = gnmitree.One[slicespec.Program](ctx, a.client, program)
	}
	switch {
	case err != nil:
		return old, err
	case v.sw.Name() != a.place.Name:
		return old, errors.New("the agent at its address is that of " + v.sw.Name())
	case !v.status.Ready:
		return old, errors.New("its agent is not driving the switch")
	}
	// Current comes and goes with every update of BGP's, which is no news.
	v.known, v.live, v.status.Current = true, true, false
	return v, nil
}

// count feeds the meter. It leaves a fault of the connection for the next exchange to find.
func (a *agent) count(ctx context.Context, due time.Time) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	t, err := gnmitree.One[slicespec.Traffic](ctx, a.client, gnmitree.At(slicespec.TrafficPath))
	if err != nil {
		t.Problem = status.Convert(err).Message()
	}
	if t.Problem == "" {
		a.c.Meter.Note(a.place, due, t)
	} else if t.Problem != a.uncounted && ctx.Err() == nil {
		a.c.Logger.Warn("a switch's traffic is not measured", "switch", a.place.Name, "cause", t.Problem)
	}
	a.uncounted = t.Problem
}

func (a *agent) deliver(ctx context.Context, at gnmitree.Path, v *view) error {
	a.mu.Lock()
	p, follows := a.outgoing, a.follows
	a.outgoing = nil
	a.mu.Unlock()
	if p == nil || follows != v.status.Program {
		return nil
	}
	switch err := gnmitree.Update(ctx, a.client, at, p); status.Code(err) {
	case codes.OK:
		v.program, a.refusal = *p, ""
	case codes.InvalidArgument, codes.ResourceExhausted, codes.FailedPrecondition:
		if refusal := status.Convert(err).Message(); refusal != a.refusal {
			a.refusal = refusal
			a.c.Logger.Error("a switch refused the program", "switch", a.place.Name, "cause", refusal)
		}
	default:
		return err
	}
	return nil
}
