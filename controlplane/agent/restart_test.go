package agent_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

const childConfigVariable = "HEADGATE_TEST_AGENT_CONFIG"

func TestMain(m *testing.M) {
	if path := os.Getenv(childConfigVariable); path != "" {
		if err := runChild(path); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	goleak.VerifyTestMain(m)
}

// runChild is an agent in a process of its own. It ends with its standard input.
func runChild(path string) error {
	config, err := agent.LoadConfig(path)
	if err != nil {
		return err
	}
	a, err := agent.New(config, agent.Options{})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	if err := json.NewEncoder(os.Stdout).Encode(a.Addresses()); err != nil {
		return err
	}
	return a.Run(ctx)
}

// spawn is start, for an agent that stop kills with SIGKILL.
func (r *rig) spawn() {
	r.Helper()
	child := exec.Command(os.Args[0])
	child.Env, child.Stderr = append(os.Environ(), childConfigVariable+"="+r.path), r.Output()
	_, err := child.StdinPipe()
	r.check(err)
	out, err := child.StdoutPipe()
	r.check(err)
	r.check(child.Start())
	r.stop = sync.OnceFunc(func() {
		r.check(child.Process.Kill())
		if err := child.Wait(); err == nil || !strings.Contains(err.Error(), "killed") {
			r.Errorf("the agent ended with %v", err)
		}
	})
	r.Cleanup(r.stop)
	var addresses agent.Addresses
	r.check(json.NewDecoder(out).Decode(&addresses))
	r.attach(addresses)
}

func (r *rig) awaitPhase(phase agentapi.Phase) {
	r.Helper()
	r.await("the phase "+string(phase), func() bool { return r.system().Phase == phase })
}

func TestARestartAfterSIGKILLWritesNothing(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{})
	feed := func() {
		r.connect(1).announce(100, prefixes(0, 300)).end()
		r.connect(2).announce(300, prefixes(0, 100)).announce(100, prefixes(100, 200)).end()
		r.connect(3).announce(700, prefixes(50, 150)).end()
		r.awaitPhase(agentapi.Running)
		r.settle(600)
	}
	r.spawn()
	feed()
	before, stop := r.usage(), r.flow(300)
	if before.Groups != 4 {
		t.Fatalf("the routes took %d groups, want 4", before.Groups)
	}
	r.stop()
	r.spawn()
	r.awaitPhase(agentapi.Restarting)
	feed()
	stop()
	if after := r.usage(); after != before {
		t.Errorf("the switch went from %+v to %+v", before, after)
	}
}

// restartWithTwoPeers leaves prefixes 0 to 9 on both peers and 10 to 19 on up2 alone.
func restartWithTwoPeers(t *testing.T, old, with string) *rig {
	t.Helper()
	r := newRig(t, 2, softswitch.Config{}).start()
	first := r.connect(1).announce(0, prefixes(0, 10)).end()
	r.connect(2).announce(0, prefixes(0, 20)).end()
	r.awaitPhase(agentapi.Running)
	r.settle(30)
	r.stop()
	<-first.Done()
	if err := first.Err(); strings.Contains(strings.ToLower(err.Error()), "cease") {
		t.Errorf("the agent stopped with %v, which makes its peers drop its routes", err)
	}
	r.edit(old, with)
	return r.start()
}

func TestARestartWaitsForASlowPeer(t *testing.T) {
	r := restartWithTwoPeers(t, "", "")
	stop := r.flow(15)
	fast := r.connect(1).announce(0, prefixes(0, 10)).announce(0, prefixes(30, 31)).end()
	slow := r.connect(2).announce(0, prefixes(0, 3))
	r.await("the paths", func() bool { return r.summary().RIB.Paths == 14 })
	r.await("the new prefix", func() bool { return r.forwards(prefix(30)) })
	if shared, own := r.ports(9), r.ports(19); shared != "[1 2]" || own != "[2]" || len(fast.heard()) > 0 {
		t.Errorf("before End-of-RIB, packets leave by %s and %s, and %v is advertised", shared, own, fast.heard())
	}
	r.contains(r.show(console.Console.ShowPeers), "Restarting")
	r.contains(r.showPrefix(19), "held")

	slow.announce(0, prefixes(3, 15)).end()
	r.await("the stale routes to go", func() bool { return !r.forwards(prefix(19)) })
	r.await("the advertisements", func() bool { return len(fast.heard()) >= 5 })
	stop()
}

func TestARestartGivesUpOnAPeerWhenItsTimerEnds(t *testing.T) {
	r := restartWithTwoPeers(t, "peers:", "end-of-rib-timeout: 2s\npeers:")
	r.connect(1).announce(0, prefixes(0, 10)).end()
	r.await("the absent peer's routes to go", func() bool { return r.ports(0) == "[1]" && !r.forwards(prefix(19)) })
}

func TestARestartWithAPortDownLeavesNoMemberOnIt(t *testing.T) {
	r := restartWithTwoPeers(t, "{id: 2,", "{id: 2, enabled: false,")
	stop := r.flow(10)
	r.await("the port to be left, before any peer is back", func() bool { return r.ports(0) == "[1]" })
	r.connect(1).announce(0, prefixes(0, 10)).end()
	r.connect(2).announce(0, prefixes(0, 20)).end()
	r.awaitPhase(agentapi.Running)
	r.settle(30)
	stop()
	if shared, own := r.ports(9), r.ports(19); shared != "[1]" || own != "[0]" || r.usage().Groups != 0 {
		t.Errorf("packets leave by %s and %s, and the switch has %d groups", shared, own, r.usage().Groups)
	}
}

func TestASwitchThatRebootsIsRefilled(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{}).start()
	r.connect(1).announce(0, prefixes(0, 10))
	r.connect(2).announce(0, prefixes(0, 10))
	r.settle(20)
	r.target.Restart()
	r.await("the routes", func() bool { return r.ports(9) == "[1 2]" })
}

func TestARestartWithOnlyConnectedRoutesWaitsForNoPeer(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{}).start()
	r.settle(0)
	r.stop()
	r.start().connect(1).announce(0, prefixes(0, 1))
	listener := r.connect(2)
	r.await("the advertisement", func() bool { return len(listener.heard()) == 1 })
}

func TestAForeignPipelineIsReplacedOnlyWhenTold(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{})
	other := testbed.Control(t, r.target.Address())
	foreign := proto.CloneOf(other.Pipeline())
	foreign.Cookie = nil
	foreign.P4Info.Tables = slices.DeleteFunc(foreign.P4Info.Tables, func(table *p4rt.Table) bool { return table.GetPreamble().GetAlias() == "ipv6_routes" })
	r.check(other.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, foreign))
	other.Close()

	config, err := agent.LoadConfig(r.path)
	r.check(err)
	refusing, err := agent.New(config, agent.Options{})
	r.check(err)
	if err := refusing.Run(t.Context()); !errors.Is(err, dataplane.ErrForeignPipeline) {
		t.Fatalf("got %v", err)
	}
	r.options.ReplacePipeline = true
	r.start().connect(1).announce(0, prefixes(0, 1))
	r.await("the route", func() bool { return r.forwards(prefix(0)) })
}
