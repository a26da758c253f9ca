package lab

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fewFlows keeps the tests short. An even split of two then has a standard
// deviation of 2.9 points, and every limit is five or more of them away.
const fewFlows = "flows: 300\n"

func load(tb testing.TB, text string) *Scenario {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "test.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	s, err := Load(path)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

// example returns a shipped scenario, in which each pair of edits has replaced some text.
func example(t *testing.T, name string, edits ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("../../examples/scenarios", name+".yaml"))
	if err != nil {
		t.Fatal(err)
	}
	text := string(data) + fewFlows
	for edit := range slices.Chunk(edits, 2) {
		if strings.Count(text, edit[0]) != 1 {
			t.Fatalf("%s does not have %q once", name, edit[0])
		}
		text = strings.Replace(text, edit[0], edit[1], 1)
	}
	return text
}

// run returns the checks by name, once exactly the named ones have failed.
func run(t *testing.T, text string, o Options, failing ...string) map[string]Check {
	t.Helper()
	r, err := load(t, text).Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	checks := map[string]Check{}
	var failed []string
	for _, c := range r.Checks {
		if checks[c.Name] = c; !c.Passed {
			failed = append(failed, c.Name)
		}
	}
	if !slices.Equal(failed, failing) || r.Passed != (len(failing) == 0) {
		t.Fatalf("want only %q to fail:\n%v", failing, r)
	}
	return checks
}

func expect(t *testing.T, c Check, worst, margin float64, words ...string) {
	t.Helper()
	if math.Abs(c.Worst-worst) > margin || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(c.Detail, w) }) {
		t.Errorf("%s: %v, %s\nwant %v ± %v, and %q", c.Name, c.Worst, c.Detail, worst, margin, words)
	}
}

func TestTheFirstRouterIsAFunnelOnlyWithoutRPAs(t *testing.T) {
	t.Parallel()
	text := example(t, "first-router")
	expect(t, run(t, text, Options{})["no-funnel"], 0.25, 0.15)
	expect(t, run(t, text, Options{WithoutRPA: true}, "no-funnel")["no-funnel"], 1, 1e-9, `new-fa-1 carried 100.0% of the traffic after "add new-fa-1"`)
}

func TestTheLastRouterIsAFunnelOnlyWithoutRPAs(t *testing.T) {
	t.Parallel()
	text := example(t, "last-router")
	expect(t, run(t, text, Options{})["no-funnel"], 0.25, 0.13)
	expect(t, run(t, text, Options{WithoutRPA: true}, "no-funnel")["no-funnel"], 0.5, 0.15, "fadu-4-1 carried")
}

func TestGroupsExplodeOnlyWithoutTheRPAAndStayInTheBudget(t *testing.T) {
	t.Parallel()
	text := example(t, "group-explosion", "count: 100", "count: 40")
	if c := run(t, text, Options{})["within-budget"]; *c.PeakWantedGroups != 1 || c.Worst != 1 {
		t.Errorf("with the RPA: %s", c.Detail)
	}
	if c := run(t, text, Options{WithoutRPA: true})["within-budget"]; *c.PeakWantedGroups <= 8 || c.Worst < 1 {
		t.Errorf("without the RPA: %s", c.Detail)
	}
}

func TestAdvertisingTheBestPathMakesALastingLoop(t *testing.T) {
	t.Parallel()
	expect(t, run(t, example(t, "least-preferred"), Options{})["both-used"], 0.5, 0.15)

	var progress strings.Builder
	unsafe := example(t, "least-preferred", "        path-sets:", "        unsafe: {advertise-best-path: true}\n        path-sets:")
	checks := run(t, unsafe, Options{Progress: &progress}, "no-loop")
	expect(t, checks["no-loop"], 0.25, 0.13, `r-6 > r-5 > r-6, loop) after "split"`)
	if !strings.Contains(progress.String(), "warning: ") {
		t.Errorf("no warning in:\n%s", &progress)
	}
}

func TestRollingOutNearestFirstMakesAFunnel(t *testing.T) {
	t.Parallel()
	expect(t, run(t, example(t, "rollout-order"), Options{})["no-funnel"], 0.5, 0.15)

	wrong := example(t, "rollout-order", "steps:\n", "steps:\n  - {name: too soon, apply-rpa: {name: any-length, nodes: fa-1}}\n")
	expect(t, run(t, wrong, Options{}, "no-funnel")["no-funnel"], 1, 1e-9, `fa-2 carried 100.0% of the traffic after "too soon"`)
}

func TestAWarmFIBForARouteNeverAdvertisedMakesABlackHole(t *testing.T) {
	t.Parallel()
	run(t, example(t, "warm-fib"), Options{})

	unsafe := example(t, "warm-fib", "        native-minimum:", "        unsafe: {install-never-advertised: true}\n        native-minimum:")
	expect(t, run(t, unsafe, Options{}, "no-black-hole")["no-black-hole"], 1, 1e-9, `> fa-3, no route) after "originate`)
}
