package fleet_test

import (
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// watchedFleet is fleetOf with one log of all the agents.
func (o operator) watchedFleet(names ...string) (map[string]*node, *transcript) {
	nodes, log := map[string]*node{}, new(transcript)
	for _, name := range names {
		nodes[name] = newNode(o.tb, name)
		nodes[name].options.Logger = log.logger().With("node", name)
		o.add(nodes[name].start())
	}
	o.awaitReady(names...)
	return nodes, log
}

// wantOrder compares all that the agents did with the RPA p, in order: +a for an apply on a, and -a for a removal.
func wantOrder(tb testing.TB, log *transcript, want string) {
	tb.Helper()
	var got []string
	for _, m := range regexp.MustCompile(`msg="RPA (applied|removed)" node=(\w+) rpa=p\b`).FindAllStringSubmatch(log.String(), -1) {
		got = append(got, map[string]string{"applied": "+", "removed": "-"}[m[1]]+m[2])
	}
	if strings.Join(got, " ") != want {
		tb.Errorf("the agents did %v, want %s", got, want)
	}
}

const shortTimeout = rpa.Duration(3 * time.Second)

func TestAFailedCheckRollsBackInReverseOrder(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	nodes, log := r.watchedFleet("a", "b", "c")
	must(t, r.putRPA("b", "p", "10.1.0.0/16", "before"))
	nodes["b"].awaitRPAs("p=before")
	request := planFor("p", "10.1.0.0/16", "a", "b", "drain: a", "c")
	request.Gate.Timeout, request.Expect = shortTimeout, []fleetapi.RouteCheck{{Devices: "c", Prefix: netip.MustParsePrefix("10.1.0.0/16"), NextHops: 2}}
	wantWords(t, r.expect(r.start(request), "rolled-back").Reason, "wave 4", "c: 10.1.0.0/16 has 0 next hops")
	wantOrder(t, log, "+b +a +b +c -c +b -a")
	if nodes["b"].rpas() != "p=before" || nodes["a"].drained() {
		t.Errorf("b has %q, and a is drained: %t", nodes["b"].rpas(), nodes["a"].drained())
	}

	request.Require = request.Expect
	wantWords(t, r.expect(r.start(request), "refused").Reason, "c: 10.1.0.0/16 has 0 next hops")
	_, err := nodes["c"].agent.ApplyRPA(document(t, rpaText("local", "10.1.0.0/16", "")), agent.RPAOptions{})
	must(t, err)
	wantWords(t, r.expect(r.start(planFor("p", "10.1.0.0/16", "a", "c")), "refused").Reason, "wave 2: c would refuse it")
	wantOrder(t, log, "+b +a +b +c -c +b -a")
}

func TestPauseConflictsAndTheRecord(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	nodes, log := r.watchedFleet("a", "b", "c")
	request := planFor("p", "10.1.0.0/16 le 24", "a", "b")
	request.Stepwise = true
	id := r.start(request)
	r.expect(id, "paused (running)")

	for _, other := range []fleetapi.Request{planFor("q", "10.1.2.0/24", "b"), planFor("p", "10.2.0.0/16", "b"), planFor("q", "10.2.0.0/16", "drain: b")} {
		_, err := r.Start(t.Context(), other)
		wantError(t, err, "cannot run at once")
	}
	wantError(t, r.putRPA("b", "q", "10.1.2.0/24", ""), "cannot run at once")
	wantError(t, gnmitree.Delete(t.Context(), r, gnmitree.At(fleetapi.DevicesPath).Keyed("name", "b")), "cannot run at once")
	r.expect(r.start(planFor("elsewhere", "10.1.2.0/24", "c")), "done")
	r.expect(r.start(planFor("other", "10.2.0.0/16", "b")), "done")

	r.steer(id, fleetapi.Resume)
	r.expect(id, "paused (running)")
	nodes["b"].stop()
	r.steer(id, fleetapi.Resume)
	r.awaitRollout(id, "the wave to wait", func(r fleetapi.Rollout) bool { return strings.Contains(r.Waiting, "b is unreachable") })
	r.steer(id, fleetapi.Pause)
	nodes["b"].start().awaitRPAs("other p")
	r.awaitState(fleetapi.InStep, "b")
	r.expect(id, "paused (running)")
	r.steer(id, fleetapi.Resume)
	r.expect(id, "done")
	wantError(t, r.Command(t.Context(), id, fleetapi.Pause), "is done")

	must(t, r.putRPA("a", "p", "10.1.0.0/16", "later"))
	wantError(t, r.Command(t.Context(), id, fleetapi.Rollback), "has been changed since")
	nodes["a"].awaitRPAs("p=later")
	must(t, r.putRPA("a", "p", "10.1.0.0/16 le 24", ""))
	nodes["a"].awaitRPAs("p")
	r.steer(id, fleetapi.Rollback)
	r.expect(id, "rolled-back")
	wantOrder(t, log, "+a +b +a +a -b -a")

	record, err := gnmitree.All[fleetapi.Entry](t.Context(), r, gnmitree.At(fleetapi.RecordPath))
	must(t, err)
	var story []string
	for _, e := range record {
		if e.Rollout == id && len(e.Devices) > 0 {
			story = append(story, e.Devices[0]+" "+e.What[strings.LastIndex(e.What, ": ")+2:])
		}
	}
	if got := strings.Join(story, "; "); got != "a add RPA p; b add RPA p; b remove RPA p; a remove RPA p" {
		t.Errorf("the record has %s", got)
	}
}

func TestWavesAreGatedOnTheShareInStep(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	nodes, log := r.watchedFleet("a", "b", "c")
	nodes["b"].stop()
	r.awaitState(fleetapi.Unreachable, "b")
	request := planFor("p", "10.1.0.0/16", "a, b", "c")
	request.Gate = fleetapi.Gate{InStep: 0.6, Timeout: shortTimeout}
	wantWords(t, r.expect(r.start(request), "refused").Reason, "1 of the fleet cannot be reached")

	// Two of three pass the precondition, and one of two does not pass the wave.
	request.Gate.MaxUnreachable = 1
	wantWords(t, r.expect(r.start(request), "rolled-back").Reason, "1 of 2 switches are in step, and 2 must be")
	request.Gate.InStep = 0.5
	r.expect(r.start(request), "done")
	nodes["b"].start().awaitRPAs("p")
	wantOrder(t, log, "+a -a +a +c +b")
}

func TestARollbackWaitsForPeopleAndKeepsItsOrder(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	nodes, log := r.watchedFleet("a", "b", "c")
	request := planFor("p", "10.1.0.0/16", "a", "remove: e", "b", "restart: e", "c")
	request.Gate.Timeout = shortTimeout
	id := r.start(request)
	wantWords(t, r.expect(id, "paused (running)").Paused, "remove e")
	r.steer(id, fleetapi.Resume)
	r.expect(id, "paused (running)")

	// b has the RPA and cannot be told to drop it, so a must keep it too.
	nodes["b"].stop()
	r.steer(id, fleetapi.Rollback)
	wantWords(t, r.expect(id, "paused (rolling-back)").Paused, "wave 4", "for people to undo")
	r.steer(id, fleetapi.Resume)
	wantWords(t, r.expect(id, "paused (rolling-back)").Paused, "wave 3", "b is unreachable")
	wantOrder(t, log, "+a +b")
	r.flag("b", "maintenance", true)
	r.steer(id, fleetapi.Resume)
	wantWords(t, r.expect(id, "paused (rolling-back)").Paused, "wave 2")
	r.steer(id, fleetapi.Resume)
	r.expect(id, "rolled-back")
	nodes["b"].start().awaitRPAs("")
	wantOrder(t, log, "+a +b -a -b")
}

func TestASwitchThatPeopleHaveRemovedIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	nodes := r.fleetOf("a", "b")
	id := r.start(planFor("p", "10.1.0.0/16", "a", "remove: a", "b"))
	r.expect(id, "paused (running)")
	nodes["a"].stop()
	r.awaitState(fleetapi.Unreachable, "a")
	r.steer(id, fleetapi.Resume)
	r.expect(id, "done")
}
