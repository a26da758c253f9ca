package router

import (
	"cmp"
	"context"
	"net"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
)

// How long BGP waits to learn what the switch holds. Its first OPEN must say
// whether forwarding was kept, and a wrong "no" makes peers drop our routes.
const (
	absentTargetWait = 2 * time.Second
	slowTargetWait   = 60 * time.Second
)

// Speak runs BGP, and releases the routes found in the switch once the peers
// have said what they want (RFC 4724 section 4.1).
func (r *Router) Speak(ctx context.Context) error {
	start := r.awaitSwitch(ctx)
	if ctx.Err() != nil {
		return nil //nolint:nilerr // being stopped is not a failure
	}
	if start == bgp.ForwardingKept {
		r.phase.Store(agentapi.Restarting)
	} else {
		r.phase.Store(agentapi.Converging)
	}
	done := make(chan error, 1)
	go func() { done <- r.speakAndWatch(ctx, start) }()
	awaited := []<-chan struct{}{r.Speaker.Converged()}
	if start == bgp.ForwardingKept {
		// Where another daemon stays away its routes stay, as they do while the agent runs.
		awaited = append(awaited, r.replays...)
	}
	for _, told := range awaited {
		select {
		case err := <-done:
			return err
		case <-told:
		}
	}
	if ctx.Err() == nil {
		r.release()
		r.phase.Store(agentapi.Running)
		r.log.Info("converged: every peer has sent its table, or the wait for them is over")
	}
	return <-done
}

// HoldRoutes keeps those that were found in the switch until done is called. It is called before [Router.Speak].
func (r *Router) HoldRoutes() (done func()) {
	replay := make(chan struct{})
	r.replays = append(r.replays, replay)
	return sync.OnceFunc(func() { close(replay) })
}

func (r *Router) awaitSwitch(ctx context.Context) bgp.Start {
	for waited := time.Duration(0); r.standby || waited < slowTargetWait; waited += absentTargetWait {
		select {
		case <-ctx.Done():
			return bgp.Cold
		case <-r.Plane.Adopted():
			return r.judgeSwitch()
		case <-time.After(absentTargetWait):
		}
		if !r.standby && !r.targetListens(ctx) {
			break
		}
	}
	r.log.Warn("starting BGP without the switch; learned routes are advertised once they are in it", "problem", r.Plane.Status().Problem)
	return bgp.Cold
}

// judgeSwitch starts cold where the switch holds only connected routes: there
// is then nothing to wait for the peers about.
func (r *Router) judgeSwitch() bgp.Start {
	held := r.Plane.Status().Held
	for _, route := range r.Links().Connected {
		if status, _ := r.Plane.Route(route.Key); status.Reason == fib.Held {
			held--
		}
	}
	if held <= 0 {
		r.release()
		return bgp.Cold
	}
	r.log.Info("the switch kept its routes; holding them until the peers have sent theirs", "routes", held)
	return bgp.ForwardingKept
}

// targetListens tells a switch that is slow from one that is not there.
func (r *Router) targetListens(ctx context.Context) bool {
	dialer := net.Dialer{Timeout: absentTargetWait}
	conn, err := dialer.DialContext(ctx, "tcp", r.target)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

func (r *Router) release() {
	r.Plane.Release()
	r.tables.recorder.Release()
}

// Phase says how far the start has got.
func (r *Router) Phase() agentapi.Phase {
	phase, _ := r.phase.Load().(agentapi.Phase)
	return cmp.Or(phase, agentapi.Starting)
}
