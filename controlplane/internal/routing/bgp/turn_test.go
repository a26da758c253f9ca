package bgp

import (
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

func TestKeepalivesDoNotWaitForTheRIB(t *testing.T) {
	r := start(t, hub("hold-time: 3"))
	peer := r.call(1)
	peer.establish(openOf(1))
	r.awaitState(1, Established)
	r.lockInTurn()
	defer r.unlockTurn()
	// The writer now waits for the lock, as it does in a storm.
	r.peers[0].established.wake.Raise()
	for keepalives := 0; keepalives < 2; {
		kind, _, err := peer.read()
		must(t, err)
		if kind == wire.TypeKeepalive {
			keepalives++
			peer.send(wire.Keepalive())
		}
	}
}

func TestFailuresDoNotQueueBehindRoutineWork(t *testing.T) {
	r := startWithFIB(t, hub("", "", ""), Cold)
	var peers []*neighbor
	for n := byte(1); n <= 3; n++ {
		peers = append(peers, r.connect(n))
		must(t, peers[n-1].Announce(via(n), manyNLRI(100)...))
	}
	r.awaitPaths(300)
	r.fib.takeCalls()
	r.turns.take()
	must(t, peers[0].Close())
	must(t, peers[1].Close())
	var calls []string
	await(t, "both are masked", func() bool {
		calls = append(calls, r.fib.takeCalls()...)
		return len(calls) == 2
	})
	if paths := r.Summary().Paths; paths != 300 {
		t.Errorf("%v came after some of the table was walked: %d paths are left", calls, paths)
	}
	r.turns.pass()
	r.awaitPaths(100)
}
