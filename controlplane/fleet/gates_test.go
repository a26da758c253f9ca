package fleet_test

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/fleet/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/planrequest"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
	"github.com/headgate/headgate/rpa"
)

func (r *rig) console() console.Console {
	return console.Console{Controllers: []string{r.API}, Out: io.Discard, Progress: io.Discard}
}

func TestARolloutThatLosesTrafficTurnsBack(t *testing.T) {
	t.Parallel()
	const loss, unnamed = "rollout-loss", "rollout-unnamed-prefix"
	ends := map[string][2]string{loss: {"leaf", "203.0.113.1"}, unnamed: {"leaf-1", "10.9.0.1"}, unnamed + " as planned": {"leaf-1", "10.2.0.1"}}
	for name, c := range map[string]struct {
		plan             string
		idle, unforeseen bool
		want, reason     string
	}{
		"drops":              {plan: loss, unforeseen: true, want: "rolled-back", reason: "traffic is lost: spare-2 dropped"},
		"probes":             {plan: loss, idle: true, unforeseen: true, want: "rolled-back", reason: "spare-2 drops it as discarded, on the way leaf > spine > spare-2"},
		"a vanished prefix":  {plan: unnamed, idle: true, unforeseen: true, want: "rolled-back", reason: "10.9.0.0/24 is gone from leaf-1, spine"},
		"a rehearsal":        {plan: unnamed, idle: true, want: "refused", reason: "10.9.0.1"},
		"a drain as planned": {plan: loss, want: "done"},
		"a list as planned":  {plan: unnamed, want: "done"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			request, err := console.LoadPlan(filepath.Join("testdata", c.plan+".yaml"))
			must(t, err)
			request.Orders, request.NoRehearsal, request.Gate.Soak = 1, c.unforeseen, rpa.Duration(500*time.Millisecond)
			fabric, _, _ := strings.Cut(request.Plan, "steps:")
			way, planned := ends[c.plan+" as planned"]
			if c.want != "done" || !planned {
				way = ends[c.plan]
			}
			if c.want != "done" {
				live, err := os.ReadFile(filepath.Join("testdata", c.plan+"-live.yaml"))
				must(t, err)
				fabric = string(live)
			}
			r := startController(t, fleet.Config{})
			remote := r.up(fabric + "flows: 50\n")
			if !c.idle {
				keepTracing(t, remote, way[0], way[1])
			}
			wantWords(t, r.expect(r.start(request), c.want).Reason, c.reason)
			await(t, "all flows to arrive", func() bool {
				trace, err := remote.Trace(t.Context(), way[0], way[1])
				return err == nil && trace.Arrived == trace.Flows
			})
		})
	}
}

func TestADrainThatWouldCutTheFabricIsRefused(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	remote, operator, ctx := r.up(leavesAndSpines), r.console(), t.Context()
	const cut = "that would cut the fabric: leaf-1 would have no way to 10.128.1.0/24"
	wantError(t, operator.SetDrained(ctx, []string{"spine-*"}, true, time.Minute), cut)
	wantError(t, operator.SetState(ctx, []string{"spine-*"}, filter.Warm, time.Minute), cut)
	must(t, operator.SetDrained(ctx, []string{"spine-[12]"}, true, time.Minute))
	must(t, operator.SetLinkDrained(ctx, "leaf-2", "spine-3", true, time.Minute))
	awaitSpines(t, remote, "spine-4")
	wantError(t, operator.SetLinkDrained(ctx, "leaf-1", "spine-4", true, time.Minute), cut)
	wantError(t, operator.SetDrained(ctx, []string{"spine-4"}, true, time.Minute), cut)
	wantError(t, operator.SetLinkDrained(ctx, "leaf-1", "leaf-2", true, time.Minute), `no switch "leaf-1" with a peer "leaf-2"`)
	must(t, operator.SetLinkDrained(ctx, "spine-3", "leaf-2", false, time.Minute))
	awaitSpines(t, remote, "spine-3 spine-4")
	operator.Force = true
	must(t, operator.SetDrained(ctx, []string{"spine-*"}, true, time.Minute))
	awaitSpines(t, remote, "spine-1 spine-2 spine-3 spine-4")
}

func TestALinkIsDrainedAndThenSeenToBePulled(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	remote := r.up(leavesAndSpines)
	id := r.start(fleetapi.Request{Orders: 1, Gate: fleetapi.Gate{Timeout: shortTimeout}, Plan: leavesAndSpines + `
steps:
  - drain-link: {a: leaf-2, b: spine-1}
  - fail: {a: leaf-2, b: spine-1}
checks: [check: no-black-hole]`})
	wantWords(t, r.expect(id, "paused (running)").Paused, "wave 2 is for people: fail leaf-2 > spine-1")
	awaitSpines(t, remote, "spine-2 spine-3 spine-4")
	wantError(t, r.console().Steer(t.Context(), id, fleetapi.Resume, true), "wave 2 has not been done: leaf-2: its session with spine-1 is still up")

	must(t, gnmitree.Update(t.Context(), r.agent("leaf-2"), agentapi.PeerMember("spine-1", agentapi.ShutMember), true))
	r.steer(id, fleetapi.Resume)
	r.expect(id, "done")

	r.steer(id, fleetapi.Rollback)
	r.expect(id, "paused (rolling-back)")
	wantError(t, r.console().Steer(t.Context(), id, fleetapi.Resume, true), "wave 2 has not been undone: leaf-2: its session with spine-1 is not up")
}

func TestAWaveThatOverloadsAPortTurnsBack(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// The traces make about 1 Mbit/s, and the way by the spare has a hundredth of that.
	for name, text := range map[string]string{
		"leaf": `asn: 65001, router-id: 10.255.0.1, peers: [{name: main, address: 10.0.1.1, asn: 65002}, {name: spare, address: 10.0.2.1, asn: 65003, import: last}],
			policies: [{name: last, terms: [set: {local-pref: 50}]}],
			ports: [{id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.0/31]}, {id: 2, name: thin, speed: 10k, mac: "02:00:00:00:01:02", addresses: [10.0.2.0/31]}]`,
		"main": `asn: 65002, router-id: 10.255.0.2, peers: [{name: leaf, address: 10.0.1.0, asn: 65001}], originate: [{prefix: 0.0.0.0/0, discard: true}],
			ports: [{id: 1, mac: "02:00:00:00:02:01", addresses: [10.0.1.1/31]}]`,
		"spare": `asn: 65003, router-id: 10.255.0.3, peers: [{name: leaf, address: 10.0.2.0, asn: 65001}], originate: [{prefix: 0.0.0.0/0, discard: true}],
			ports: [{id: 1, mac: "02:00:00:00:03:01", addresses: [10.0.2.1/31]}]`,
	} {
		must(t, os.WriteFile(filepath.Join(dir, name+".yaml"), []byte("{name: "+name+", "+strings.ReplaceAll(text, "\t", " ")+"}"), 0o600))
	}
	fabric := "topology: {configs: " + dir + "}\nbudget: {quiet: 10ms}\nflows: 20\n"
	r := startController(t, fleet.Config{})
	keepTracing(t, r.up(fabric), "leaf", "203.0.113.1")
	request, err := planrequest.Of("plan.yaml", []byte(fabric+"steps: [drain: main]"))
	must(t, err)
	request.Orders, request.Gate.Soak = 1, rpa.Duration(time.Second)
	wantWords(t, r.expect(r.start(request), "rolled-back").Reason, "a port is overloaded: leaf sends at", "of the speed of port thin (2)")

	must(t, gnmitree.Update(t.Context(), r.agent("spare"), gnmitree.At(agentapi.DrainedPath), true))
	request.Plan = fabric + "start: [drain: spare]\nsteps: [undrain: spare]"
	wantWords(t, r.expect(r.start(request), "refused").Reason, "wave 1 undrains spare, which its own file or someone else has drained")
}

func keepTracing(t *testing.T, remote lab.Remote, from, to string) {
	testbed.Background(t, func(ctx context.Context) error {
		for wait.For(ctx, 50*time.Millisecond) {
			if _, err := remote.Trace(ctx, from, to); err != nil && ctx.Err() == nil {
				return err
			}
		}
		return nil
	})
}

func TestARolloutGoesOnBesideEgressControl(t *testing.T) {
	t.Parallel()
	const fabric = `
topology:
  nodes:
    - {name: edge, originate: []}
    - {name: isp, originate: [{prefix: 198.51.100.0/29, count: 4}]}
    - {name: transit, originate: []}
  links: [{a: edge, b: [isp, transit]}, {a: transit, b: isp}]
budget: {quiet: 10ms}
flows: 20
egress: {router: edge, cycle: 250ms, exits: [{to: isp, capacity: 10G}, {to: transit, capacity: 100G}]}
demands: [{from: edge, to: isp, rate: 20G}]
`
	r := startController(t, fleet.Config{})
	remote := r.up(fabric)
	edge := r.agent("edge")
	await(t, "an override", func() bool { return strings.Contains(liveRoutes(t, edge), "(egress)") })
	done := r.expect(r.start(fleetapi.Request{Orders: 1, Plan: fabric + "steps: [drain-link: {a: edge, b: isp}]\nchecks: [check: relieved]"}), "done")
	wantWords(t, done.Rehearsal, "of the live snapshot")
	trace, err := remote.Trace(t.Context(), "edge", "isp")
	must(t, err)
	wantWords(t, trace.String(), "100.0%  accepted  edge > transit > isp")
}
