package agent

import (
	"context"
	"net"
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

// speak runs BGP, and releases the routes found in the switch once the peers
// have said what they want (RFC 4724 section 4.1).
func (a *Agent) speak(ctx context.Context) error {
	start := a.awaitSwitch(ctx)
	if ctx.Err() != nil {
		return nil //nolint:nilerr // being stopped is not a failure
	}
	if start == bgp.ForwardingKept {
		a.phase.Store(agentapi.Restarting)
	} else {
		a.phase.Store(agentapi.Converging)
	}
	done := make(chan error, 1)
	go func() { done <- a.speaker.Run(ctx, start) }()
	select {
	case err := <-done:
		return err
	case <-a.speaker.Converged():
	}
	if ctx.Err() == nil {
		a.plane.Release()
		a.phase.Store(agentapi.Running)
		a.log.Info("converged: every peer has sent its table, or the wait for them is over")
	}
	return <-done
}

func (a *Agent) awaitSwitch(ctx context.Context) bgp.Start {
	for waited := time.Duration(0); waited < slowTargetWait; waited += absentTargetWait {
		select {
		case <-ctx.Done():
			return bgp.Cold
		case <-a.plane.Adopted():
			return a.judgeSwitch()
		case <-time.After(absentTargetWait):
		}
		if !a.targetListens(ctx) {
			break
		}
	}
	a.log.Warn("starting BGP without the switch; learned routes are advertised once they are in it", "problem", a.plane.Status().Problem)
	return bgp.Cold
}

// judgeSwitch starts cold where the switch holds only connected routes: there
// is then nothing to wait for the peers about.
func (a *Agent) judgeSwitch() bgp.Start {
	held := a.plane.Status().Held
	for _, r := range a.bridge.wiring.Load().connected {
		if status, _ := a.plane.Route(r.Key); status.Reason == fib.Held {
			held--
		}
	}
	if held <= 0 {
		a.plane.Release()
		return bgp.Cold
	}
	a.log.Info("the switch kept its routes; holding them until the peers have sent theirs", "routes", held)
	return bgp.ForwardingKept
}

// targetListens tells a switch that is slow from one that is not there.
func (a *Agent) targetListens(ctx context.Context) bool {
	dialer := net.Dialer{Timeout: absentTargetWait}
	conn, err := dialer.DialContext(ctx, "tcp", a.now.Load().Target.Address)
	if err == nil {
		conn.Close()
	}
	return err == nil
}
