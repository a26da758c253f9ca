package lab

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
)

// misrouted is the part of the example's flows that one slice of four loses. The flows are fixed, but the
// order of a group's members is not, and that moves a few of them.
const misrouted, misroutedMargin = 0.2545, 0.01

// slicesExample is the shipped scenario with other steps. Its limit on the time
// to recover is lifted, since a busy machine must not fail a test.
func slicesExample(tb testing.TB, probeInterval string, steps ...string) string {
	data, err := os.ReadFile("../../examples/scenarios/virtual-slices.yaml")
	if err != nil {
		tb.Fatal(err)
	}
	text := string(data)
	if steps != nil {
		head, _, _ := strings.Cut(text, "steps:\n")
		_, checks, _ := strings.Cut(text, "checks:\n")
		text = head + "steps: [" + strings.Join(steps, ", ") + "]\nchecks:\n" + checks
	}
	return strings.NewReplacer("probe-interval: 100ms", "probe-interval: "+probeInterval, "within: 1s", "within: 50s", "flows: 4000", "flows: 2000", "share: 28%", "share: 26.9%").Replace(text)
}

func TestProbesFindASliceThatMisroutes(t *testing.T) {
	t.Parallel()
	// While a slice is out for a slow heartbeat, the others have more than their quarter.
	text := strings.Replace(slicesExample(t, "300ms", "misroute: red", "mend: red", "restart: block-2"), "heartbeat-timeout: 2s", "heartbeat-timeout: 10s", 1)
	checks := run(t, text+"  - {name: healed, check: no-black-hole, when: settled}\n", Options{})
	expect(t, checks["healed"], 0, 0)
	expect(t, checks["follows-plan"], 2, 2)
}

// Running probes race the measurement of the loss, so here they start once it has been made.
func TestProbesEndAllOfTheLossOfASliceThatMisroutes(t *testing.T) {
	t.Parallel()
	s := load(t, slicesExample(t, "0s", "misroute: red")).file
	err := withFabric(t.Context(), s, Options{}, func(ctx context.Context, f *fabric) error {
		if err := f.play(ctx, scenario.NewJudge(s)); err != nil {
			return err
		}
		lost := func() float64 { return f.observe(moment{before: f.state.Load()}).Lost() }
		if before := lost(); math.Abs(before-misrouted) > misroutedMargin {
			t.Errorf("with no probes %v is lost, want %v", before, misrouted)
		}
		f.Slicing.ProbeInterval = 300 * time.Millisecond
		err := errors.Join(f.writeFabricFile(), f.each(f.all(), func(id topology.NodeID) error { return f.backing.reload(ctx, id) }), f.settle(ctx))
		if after := lost(); after != 0 {
			t.Errorf("with probes %v is lost", after)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestWithoutProbesASliceSuffersUntilItIsEvicted(t *testing.T) {
	t.Parallel()
	text := slicesExample(t, "0s", "misroute: red", "evict: red", "stop-slice: green", "{fail: {a: block-1, b: block-2}, excuse: [contained]}")
	text += "  - {name: healed, check: no-black-hole, after: evict red, when: settled}\n  - {name: back, check: follows-plan, after: evict red}\n"
	checks := run(t, text, Options{}, "follows-plan", "recovers")
	expect(t, checks["contained"], misrouted, misroutedMargin, `after "misroute red"`)
	expect(t, checks["recovers"], 60, 0, `still lost after "misroute red"`)
}

func TestFaultsInSlicing(t *testing.T) {
	for _, c := range [][3]string{
		{"evict: red", "evict: rde", `there is no slice "rde"; did you mean "red"?`},
		{"misroute: red", "mend: red", "the slice red has no fault"},
		{"budget: {", "budget: {groups: 8, ", "come to 33 groups"},
		{", within: 50s", "", "recovers needs a time"},
	} {
		path := t.TempDir() + "/s.yaml"
		if err := os.WriteFile(path, []byte(strings.Replace(slicesExample(t, "1s"), c[0], c[1], 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: %v, want %q", c[1], err, c[2])
		}
	}
}

// The time is from the operator's word, or from the fault where probes must
// find it, to the first measurement that loses nothing.
func BenchmarkRecovery(b *testing.B) {
	for name, text := range map[string]string{
		"evicted": strings.Replace(slicesExample(b, "0s", "misroute: red", "evict: red"), "check: recovers,", "check: recovers, after: misroute red,", 1),
		"probed":  slicesExample(b, "200ms", "misroute: red"),
	} {
		b.Run(name, func(b *testing.B) { benchmarkRecovery(b, text) })
	}
}

func benchmarkRecovery(b *testing.B, text string) {
	var worst float64
	for b.Loop() {
		r, err := load(b, text).Run(b.Context(), Options{})
		if err != nil {
			b.Fatal(err)
		}
		var least, most float64
		detail := r.Checks[slices.IndexFunc(r.Checks, func(c Check) bool { return c.Name == "recovers" })].Detail
		if _, err := fmt.Sscanf(detail, "the loss ended between %f and %f s", &least, &most); err != nil {
			b.Fatal(detail)
		}
		worst = max(worst, most)
	}
	b.ReportMetric(worst*1000, "worst-ms")
}

const smallMesh = `
budget: {quiet: 10ms}
slicing: {probe-interval: 0s, heartbeat-timeout: 1s, quota: {groups: 8, members: 256}, slices: [{name: red}, {name: green}]}
flows: 200
demands: [{from: block-1, to: block-2, rate: 250G}]
`

func TestASwitchRepairsALabelWithNoController(t *testing.T) {
	t.Parallel()
	for _, cuts := range []string{"{a: block-3, b: block-2}", "{a: [block-1, block-3], b: block-2}", "{a: [block-3, block-4], b: block-2}"} {
		run(t, "topology: {mesh: {blocks: 4, bandwidth: 100G}}"+smallMesh+"steps: [stop-slice: red, stop-slice: green, fail: "+cuts+", restore: "+cuts+"]", Options{})
	}
}

func TestSlicesLeaveADrainedBlock(t *testing.T) {
	t.Parallel()
	run(t, "topology: {mesh: {blocks: 4, bandwidth: 100G}}"+smallMesh+"steps: [drain: block-3, drain: block-2, undrain: block-2]\n"+
		"checks: [{check: max-share, nodes: block-3, share: 1%, after: drain block-3}]", Options{})
}

func TestADrainMovesSlicesWithNoController(t *testing.T) {
	t.Parallel()
	run(t, "topology: {mesh: {blocks: 4, bandwidth: 100G}}"+smallMesh+"steps: [stop-slice: red, stop-slice: green, drain: block-3]\n"+
		"checks: [{check: max-share, nodes: block-3, share: 1%, after: drain block-3}]", Options{})
}

func TestTheLastSliceIsLeftForBGPWhenItLosesPackets(t *testing.T) {
	t.Parallel()
	for _, mesh := range []string{"topology: {mesh: {blocks: 4, bandwidth: 100G}}", closMesh} {
		run(t, mesh+strings.Replace(smallMesh, "probe-interval: 0s", "probe-interval: 200ms", 1)+
			"steps: [{misroute: red, excuse: [no-black-hole]}, {misroute: green, excuse: [no-black-hole]}]\nchecks: [{check: no-black-hole, when: settled}]", Options{})
	}
}

const closMesh = "topology: {mesh: {blocks: 4, bandwidth: 100G, block: {leaves: 2, spines: 2}}}"

// With no demand measured, a pair would send all over its own two links.
func TestBlocksFollowAMeasuredDemand(t *testing.T) {
	t.Parallel()
	checks := run(t, closMesh+`
budget: {quiet: 10ms}
slicing: {demands: measured, window: 500ms, quota: {groups: 8, members: 256}, slices: [{name: red}, {name: green}]}
flows: 1000
demands: [{name: first, from: block-1, to: block-2, rate: 300G}, {name: second, from: block-3, to: block-1, rate: 1G}]
steps: [set-rates: {first: 0, second: 300G}]
checks:
  - {name: first, check: max-share, links: {a: block-1, b: block-2}, share: 25%, when: settled}
  - {name: second, check: max-share, links: {a: block-3, b: block-1}, share: 25%, when: settled}
  - check: follows-plan`, Options{})
	expect(t, checks["second"], 1.0/6, 0.05)
}

// Whole, the block would have a third of the traffic, and each of its spines a sixth.
func TestABlockThatHasLostLinksInsideIsSentLess(t *testing.T) {
	t.Parallel()
	checks := run(t, closMesh+strings.Replace(smallMesh, "flows: 200", "flows: 2000", 1)+`steps: [{name: cut, fail: {a: block-3-leaf-1, b: block-3-spine-*}}]
checks: [{check: max-share, nodes: block-3-spine-*, share: 14%, after: cut}]`, Options{})
	expect(t, checks["max-share"], 0.1, 0.03)
}

// The time is from the cut of a link that only transit traffic takes to the first measurement that loses nothing.
func BenchmarkTransitCut(b *testing.B) {
	for name, text := range map[string]string{
		"whole": "topology: {mesh: {blocks: 4, bandwidth: 100G}}" + smallMesh + "steps: [fail: {a: block-3, b: block-2}]",
		"clos":  closMesh + smallMesh + "steps: [fail: {a: block-3-spine-1, b: block-2-spine-1}]",
	} {
		b.Run(name, func(b *testing.B) { benchmarkRecovery(b, text+"\nchecks: [{check: recovers, within: 10s}]") })
	}
}

func TestADrainMovesTheSlicesFirst(t *testing.T) {
	t.Parallel()
	s := load(t, "topology: {mesh: {blocks: 4, bandwidth: 100G}}"+strings.Replace(smallMesh, "heartbeat-timeout: 1s", "heartbeat-timeout: 3s", 1)).file
	err := withFabric(t.Context(), s, Options{}, func(ctx context.Context, f *fabric) error {
		firstHops := func() int {
			p, err := gnmitree.One[slicespec.Program](ctx, f.nodes[0].api.Load(), gnmitree.At(slicespec.ProgramPath).Keyed("name", "red"))
			if err != nil {
				t.Fatal(err)
			}
			return len(p.Entry(f.Slicing.Label(f.Slicing.Slice("red"), f.Slicing.Block("block-2"))).Start)
		}
		if err := f.settle(ctx); err != nil {
			return err
		}
		before, err := firstHops(), gnmitree.Update(ctx, f.nodes[2].api.Load(), gnmitree.At(agentapi.DrainedPath), true)
		if after := firstHops(); before != 3 || after != 2 {
			t.Errorf("block-1 had %d ways to block-2, and %d once block-3 was drained", before, after)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestSlicesLeaveADrainedLink(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"", "stop-slice: red, stop-slice: green, "} {
		run(t, "topology: {mesh: {blocks: 4, bandwidth: 100G}}"+smallMesh+"steps: ["+first+"{name: link, drain-link: {a: block-3, b: block-2}}]\n"+
			"checks: [{check: max-share, links: {a: block-3, b: block-2}, share: 1%, after: link}]", Options{})
	}
}
