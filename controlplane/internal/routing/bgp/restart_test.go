package bgp

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

func TestHelperKeepsRoutesUntilEndOfRIB(t *testing.T) {
	r := startWithFIB(t, hub(""), Cold)
	c := r.connect(1, graceful)
	must(t, c.Announce(via(1), manyNLRI(3)...))
	r.awaitPaths(3)
	r.fib.takeCalls()
	c.Abort()
	await(t, "stale paths", func() bool { return r.peer(1).Stale == 3 })

	c = r.connect(1, graceful)
	must(t, c.Announce(via(1), manyNLRI(2)...))
	await(t, "two fresh paths", func() bool { return r.peer(1).Stale == 1 })
	if calls := r.fib.takeCalls(); calls != nil {
		t.Errorf("the restart reached the FIB: %v", calls)
	}
	must(t, c.EndOfRIB())
	r.awaitPaths(2)
	must(t, c.Close()) // a NOTIFICATION is no restart
	r.awaitPaths(0)
}

func TestHelperGivesUpAfterTheRestartTime(t *testing.T) {
	t.Parallel()
	r := start(t, hub(""))
	c := r.connect(1, func(cfg *ClientConfig) { cfg.RestartTime = time.Second })
	must(t, c.Announce(via(1), manyNLRI(3)...))
	r.awaitPaths(3)
	c.Abort()
	r.awaitPaths(0)
}

func TestPeerRestartsUnnoticed(t *testing.T) {
	r := start(t, hub(""))
	old := r.connect(1, graceful)
	must(t, old.Announce(via(1), manyNLRI(3)...))
	r.awaitPaths(3)
	r.connect(1, graceful)
	if err := old.awaitEnd(t); errors.As(err, new(*wire.Notification)) {
		t.Errorf("the old session ended with %v", err)
	}
	if p := r.peer(1); p.State != Established || p.Stale != 3 {
		t.Errorf("after the new session: %+v", p)
	}
}

func TestRestartingSpeakerDefers(t *testing.T) {
	r := startWithFIB(t, hub("", "", "", "disabled: true"), ForwardingKept)
	s, o := r.call(3), openOf(3)
	if got := s.establish(o).Restart; !got.Restarting || got.Forwarding != attr.AllFamilies {
		t.Errorf("our OPEN says %+v", got)
	}
	s.send(new(wire.Encoder).AppendEndOfRIB(new(wire.Encoder).AppendEndOfRIB(nil, attr.IPv4), attr.IPv6))
	slow, sink := r.connect(1, graceful), r.connect(2, graceful)
	must(t, sink.EndOfRIB())
	must(t, slow.Announce(via(1), nlri("192.0.2.0/24", "198.51.100.0/24")...))
	r.awaitPaths(2)
	r.SetInstalled([]netip.Prefix{prefix("192.0.2.0/24")}, nil)
	if isClosed(r.Converged()) || r.peer(2).UpdatesSent != 0 {
		t.Fatal("the speaker did not wait for the slow peer")
	}
	must(t, slow.EndOfRIB())
	await(t, "convergence", func() bool { return isClosed(r.Converged()) })
	r.SetInstalled([]netip.Prefix{prefix("198.51.100.0/24")}, nil)
	sink.await(t, "both routes before End-of-RIB", func() bool { return sink.endOfRIB != 0 && sink.atEndOfRIB == 2 })
}

func TestColdStartClaimsNoForwardingState(t *testing.T) {
	r := start(t, hub("", "graceful-restart: false"))
	if got := r.call(1).establish(openOf(1)).Restart; !got.Capable || got.Restarting || got.Forwarding != 0 {
		t.Errorf("our OPEN says %+v", got)
	}
	if got := r.call(2).establish(openOf(2)).Restart; got.Capable {
		t.Errorf("with graceful restart off, our OPEN says %+v", got)
	}
}

func TestExit(t *testing.T) {
	for _, exit := range []Exit{ExitGraceful, ExitCease} {
		r := start(t, hub("", ""))
		helper, plain := r.connect(1, graceful), r.connect(2)
		r.SetExit(exit)
		r.stop()
		wantCode(t, plain.awaitEnd(t), wire.Shutdown)
		if err := helper.awaitEnd(t); exit == ExitCease {
			wantCode(t, err, wire.Shutdown)
		} else if errors.As(err, new(*wire.Notification)) {
			t.Errorf("a graceful exit ended with %v", err)
		}
	}
}
