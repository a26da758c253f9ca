package lab

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
)

func egressExample(tb testing.TB, edits ...string) string {
	data, err := os.ReadFile("../../examples/scenarios/egress.yaml")
	if err != nil {
		tb.Fatal(err)
	}
	return strings.NewReplacer(edits...).Replace(string(data))
}

func TestTheControllerRelievesAPeeringAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	text := egressExample(t, "flows: 2000", "flows: 1000", "checks:", "  - start-egress: edge\nchecks:")
	text += "  - {name: overridden, check: plain-bgp, at: start-egress edge}\n"
	checks := run(t, text, Options{}, "overridden")
	expect(t, checks["relieved"], 2, 0, "an overload of 200.0% was relieved")
	expect(t, checks["overrides-go"], 0, 0, "edge > isp carried 50.0%")
	expect(t, checks["fails-safe"], 0, 0, "edge > isp carried 200.0%")
	expect(t, checks["overridden"], 19, 0, "carried 89.")
}

func TestAnOverloadWithNoRoomElsewhereFails(t *testing.T) {
	t.Parallel()
	head, _, _ := strings.Cut(egressExample(t, "capacity: 100G", "capacity: 2G", "flows: 2000\n", fewFlows), "steps:")
	checks := run(t, head+"steps: [{scale-demands: 4}]\nchecks: [{check: relieved}]\n", Options{}, "relieved")
	expect(t, checks["relieved"], 3, 0, "cycles gone, edge > isp carried 18")
}

func TestFaultsInEgress(t *testing.T) {
	for _, c := range [][3]string{
		{"router: edge", "router: '*'", "egress.router: it must name one switch"},
		{"{a: edge, b: [isp, transit]}", "{a: edge, b: isp}", "edge has no link to transit"},
		{"{a: edge, b: [isp, transit]}", "{a: edge, b: [isp, transit], bandwidth: 1G}", "give it only a capacity"},
		{"to: transit,", "to: isp,", "isp has a capacity already"},
		{"cycle: 1s", "cycle: 1ms", "must be from 250ms"},
		{"scale-demands: 1", "scale-demands: 4", "have that scale already"},
		{"scale-demands: 1", "scale-demands: 0", "must be from 0.1 to 10"},
		{"kill-egress", "start-egress", "the controller is running"},
		{"kill-egress: edge", "kill-egress: isp", "is that of edge"},
		{"kill-egress", "restart", "cannot follow an agent"},
		{"at: night", "at: nihgt", `did you mean "night"?`},
		{", at: night", "", `plain-bgp needs "at"`},
	} {
		path := t.TempDir() + "/s.yaml"
		if err := os.WriteFile(path, []byte(egressExample(t, c[0], c[1])), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: %v, want %q", c[1], err, c[2])
		}
	}
	if _, err := load(t, egressExample(t)).Run(t.Context(), Options{Target: BMv2}); !errors.Is(err, errRefused) {
		t.Errorf("on bmv2: %v", err)
	}
}

func BenchmarkRelief(b *testing.B) {
	var worst float64
	for b.Loop() {
		r, err := load(b, egressExample(b)).Run(b.Context(), Options{})
		if err != nil || !r.Passed {
			b.Fatal(r, err)
		}
		worst = max(worst, r.Checks[slices.IndexFunc(r.Checks, func(c Check) bool { return c.Name == "relieved" })].Worst)
	}
	b.ReportMetric(worst, "worst-cycles")
}
