package agent_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/softswitch"
)

func TestAStandbyTakesOverWithNoLossAndNoFight(t *testing.T) {
	first := newRig(t, 2, softswitch.Config{})
	first.edit("target: {", "target: {election-id: 2, take-over-after: 50ms, ")
	second := &rig{T: t, target: first.target, path: filepath.Join(t.TempDir(), "agent.yaml"), config: first.config}
	second.edit("election-id: 2", "election-id: 1")
	feed := func(r *rig) {
		r.connect(1).announce(100, prefixes(0, 100)).end()
		r.connect(2).announce(300, prefixes(0, 50)).end()
		r.awaitPhase(agentapi.Running)
		r.settle(150)
	}
	standBy := func(r *rig) {
		r.spawn()
		r.await("it to stand by", func() bool {
			target := get[agentapi.Target](r, agentapi.TargetPath)
			return target.Connected && !target.Primary
		})
	}
	first.spawn()
	feed(first)
	before, stop := first.usage(), first.flow(100)
	for primary, standby, round := first, second, 0; round < 3; primary, standby, round = standby, primary, round+1 {
		standBy(standby)
		if !get[agentapi.Target](primary, agentapi.TargetPath).Primary {
			t.Fatalf("in round %d the primary was deposed", round)
		}
		primary.stop()
		standby.awaitPhase(agentapi.Restarting)
		feed(standby)
	}
	stop()
	if after := first.usage(); after != before {
		t.Errorf("the switch went from %+v to %+v", before, after)
	}
}

func TestAStandbyNeedsATime(t *testing.T) {
	_, err := agent.ParseConfig("agent.yaml", []byte("asn: 1\nrouter-id: 10.0.0.1\ntarget: {take-over-after: 0}\n"))
	if err == nil || !strings.Contains(err.Error(), "target.take-over-after: must be from 10ms to 1h") {
		t.Errorf("got %v", err)
	}
}
