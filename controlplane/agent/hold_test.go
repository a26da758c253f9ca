package agent_test

import (
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/softswitch"
)

func TestWhileOnePeerStaysAwayTheOthersAreFollowed(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{}).start()
	for n := 1; n <= 3; n++ {
		r.connect(n).announce(0, prefixes(0, 10)).end()
	}
	r.awaitPhase(agentapi.Running)
	r.settle(30)
	r.stop()
	r.start()
	leaves := func(i int, ports string) {
		t.Helper()
		r.await("prefix "+prefix(i).String()+" to leave by "+ports, func() bool { return r.ports(i) == ports })
	}

	second := r.connect(2).announce(0, prefixes(0, 9)).end()
	third := r.connect(3).announce(0, prefixes(0, 5))
	leaves(9, "[1 3]")
	leaves(8, "[1 2 3]")

	r.check(second.Withdraw(prefixes(0, 1)...))
	leaves(0, "[1 3]")

	r.await("the third peer's paths", func() bool { return r.summary().RIB.Paths == 13 })
	r.check(third.Close())
	r.settle(8)
	leaves(0, "[1]")
	leaves(7, "[1 2]")
	if phase := r.system().Phase; phase != agentapi.Restarting {
		t.Errorf("the wait for the first peer is over: %s", phase)
	}
}
