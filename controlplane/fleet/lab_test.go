package fleet_test

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

func scenarioOf(tb testing.TB, text string) *lab.Scenario {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "test.yaml")
	must(tb, os.WriteFile(path, []byte(text), 0o600))
	s, err := lab.Load(path)
	must(tb, err)
	return s
}

func TestTheMigrationsRunThroughTheController(t *testing.T) {
	t.Parallel()
	for name, record := range map[string][]string{"first-router": {"add RPA equalize", "remove RPA equalize"}, "last-router": {"add RPA enough-uplinks", "(drain ssw-*-1): drain"}} {
		t.Run(name, func(t *testing.T) { // one at a time, since they are all the work that these tests have
			text, err := os.ReadFile("../../examples/scenarios/" + name + ".yaml")
			must(t, err)
			r := startController(t, fleet.Config{})
			result, err := scenarioOf(t, string(text)+"flows: 300\n").Run(t.Context(), lab.Options{Controller: r.API})
			if must(t, err); !result.Passed {
				t.Error(result)
			}
			wantWords(t, result.String(), "no packet was lost")
			wantWords(t, r.page("/"), append(record, "<td>done")...)
		})
	}
}

const leavesAndSpines = `
topology:
  nodes:
    - {name: leaf, count: 2, tier: 1}
    - {name: spine, count: 4, tier: 2, asn: 65200, originate: []}
  links: [{a: leaf-*, b: spine-*}]
budget: {quiet: 50ms}
flows: 300
demands: [{from: leaf-1, to: leaf-2}]
`

// weights sends leaf-1's traffic to the spines that match.
func weights(spines string) string {
	return `{name: w, route-attribute: [{name: s, destination: {prefixes: ["10.0.0.0/8 le 24"]}, unmatched: unused, weights: [{signatures: [{peers: {names: ["` + spines + `"]}}], weight: 1}]}]}`
}

type writerFunc func(line string)

func (f writerFunc) Write(p []byte) (int, error) {
	f(string(p))
	return len(p), nil
}

func TestTheFabricReroutesWithEveryControllerDead(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	onceUp := writerFunc(func(line string) {
		if strings.Contains(line, "is up") {
			r.expect(r.start(fleetapi.Request{NoRehearsal: true, Plan: leavesAndSpines + "rpas: [" + weights("spine-[12]") + "]\nsteps: [apply-rpa: {name: w, nodes: leaf-1}]"}), "done")
			r.stop()
		}
	})
	result, err := scenarioOf(t, leavesAndSpines+`
steps: [{name: cut, fail: {a: spine-1, b: leaf-2}}]
checks:
  - {check: no-black-hole, when: settled}
  - {name: the-rpa-holds, check: max-share, nodes: "spine-[134]", share: 1%, after: cut}
`).Run(t.Context(), lab.Options{Controller: r.API, WithoutRPA: true, Progress: onceUp})
	if must(t, err); !result.Passed || !strings.Contains(r.log.String(), "controller stopped") {
		t.Error(result)
	}
}

// up leaves a lab running, with its switches in the fleet.
func (r *rig) up(text string) lab.Remote { return r.run(scenarioOf(r.tb, text)) }

func (r *rig) run(s *lab.Scenario) lab.Remote {
	listener, err := net.Listen("tcp", anyPort)
	must(r.tb, err)
	remote := lab.Remote(listener.Addr().String())
	var ready atomic.Bool
	testbed.Background(r.tb, func(ctx context.Context) error {
		return s.Up(ctx, lab.Options{}, listener, func(string) { ready.Store(true) })
	})
	await(r.tb, "the lab to be up", ready.Load)
	devices, err := remote.Inventory(r.tb.Context())
	must(r.tb, err)
	must(r.tb, r.Add(r.tb.Context(), devices))
	for _, d := range devices {
		r.awaitState(fleetapi.InStep, d.Name)
	}
	return remote
}

// awaitSpines waits until packets from leaf-1 to leaf-2 cross exactly these.
func awaitSpines(t *testing.T, remote lab.Remote, want string) {
	t.Helper()
	await(t, "traffic on "+want, func() bool {
		trace, err := remote.Trace(t.Context(), "leaf-1", "leaf-2")
		must(t, err)
		var spines []string
		for _, p := range trace.Paths {
			spines = append(spines, p.Switches[min(1, len(p.Switches)-1)])
		}
		return strings.Join(slices.Compact(spines), " ") == want && trace.Arrived == trace.Flows
	})
}

func TestTheRehearsalIsOfTheLiveFabric(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	remote := r.up(leavesAndSpines + "steps: [fail: {a: spine-4, b: leaf-2}]")
	request := fleetapi.Request{Orders: 2, Plan: leavesAndSpines + `
steps: [drain: spine-1]
removal: [undrain: spine-1]
checks:
  - {name: no-funnel, check: max-share, nodes: spine-*, share: 60%}
  - {name: idle, check: max-share, nodes: spine-1, share: 1%, after: drain spine-1}`}

	// With either the dead link or the drain unknown to it, the planner would find two spines left.
	r.flag("spine-2", "drained", true)
	wantWords(t, r.expect(r.start(request), "refused").Reason, "the rehearsal fails no-funnel", "spine-3 carried 100.0%")
	r.flag("spine-2", "drained", false)
	awaitSpines(t, remote, "spine-1 spine-2 spine-3")

	r.expect(r.start(fleetapi.Request{Orders: 2, CheckOnly: true, Plan: leavesAndSpines + `
steps: [{fail: {a: leaf-1, b: spine-1}, excuse: no-black-hole}]
checks: [check: no-black-hole]`}), "checked")

	other := request
	other.Plan = strings.Replace(other.Plan, "count: 4", "count: 3", 1)
	wantWords(t, r.expect(r.start(other), "refused").Reason, "link from leaf-1 to spine-4 that the plan's topology lacks")

	wantWords(t, r.expect(r.start(request), "done").Rehearsal, "passed in 2 orders")
	awaitSpines(t, remote, "spine-2 spine-3")
	removal := request
	removal.Removal = true
	r.expect(r.start(removal), "done")

	// A change behind the controller's back, during a pause, is found by the rehearsal on resume.
	request.Stepwise, request.Gate.Timeout = true, shortTimeout
	id := r.start(request)
	r.expect(id, "paused (running)")
	leaf, err := agentapi.Dial(t.Context(), r.device("leaf-1").Intended.Address, nil)
	must(t, err)
	defer leaf.Close()
	_, err = leaf.ApplyRPA(t.Context(), document(t, weights("spine-[13]")), agentapi.RPAOptions{})
	must(t, err)
	wantError(t, r.console().Steer(t.Context(), id, fleetapi.Resume, true), "wave 1 (drain spine-1) may not begin: the rehearsal fails no-funnel")
	r.steer(id, fleetapi.Rollback)
	r.expect(id, "rolled-back")
	awaitSpines(t, remote, "spine-1 spine-3")
	wantWords(t, r.expect(r.start(request), "refused").Reason, "the rehearsal fails no-funnel")
}

func TestWeightsFollowTheFabricAndExpireWithTheController(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	remote := r.up(leavesAndSpines)
	intent := fleetapi.TEIntent{From: []string{"leaf-1"}, To: []string{"leaf-2"}, ExpiresAfter: rpa.Duration(3 * time.Second)}
	intent.Destination = document(t, weights("*")).RouteAttribute[0].Destination
	intent.Gbps = []fleetapi.LinkSpeed{{A: "spine-4", B: "leaf-2", Gbps: 25}}
	must(t, gnmitree.Update(t.Context(), r, gnmitree.At("te/intended"), intent))
	status := func() fleetapi.TEStatus {
		te, err := gnmitree.One[fleetapi.TE](t.Context(), r, gnmitree.At(fleetapi.TEPath))
		must(t, err)
		return te.Current
	}
	await(t, "weights", func() bool { return status().Switches > 0 })
	first := status()
	if first.MLU > first.ECMPMLU/3 {
		t.Errorf("the weights do not spare the slow link: %+v", first)
	}
	await(t, "the weights to be renewed", func() bool { return status().Expires.After(first.Expires) })
	r.flag("spine-1", "maintenance", true)
	awaitSpines(t, remote, "spine-2 spine-3 spine-4")
	r.stop()
	awaitSpines(t, remote, "spine-1 spine-2 spine-3 spine-4")
}
