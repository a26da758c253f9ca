//go:build interop

package te_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/te"
)

// lp writes the problem of the least MLU or, where a ceiling is given, that of
// the least part of the traffic in transit under it. A variable is a path's share.
func (m model) lp(ceiling float64) string {
	var objective, rows strings.Builder
	terms, all := map[pair]string{}, 0.0
	for _, p := range m.pairs {
		all += m.demand[p]
	}
	for i, p := range m.pairs {
		fmt.Fprintf(&rows, "pair%d:", i)
		for j, path := range m.paths(p) {
			fmt.Fprintf(&rows, " + x%d_%d\n", i, j)
			for _, e := range path {
				terms[e] += fmt.Sprintf(" + %.17g x%d_%d\n", m.demand[p]/m.capacity[e], i, j)
			}
			if len(path) == 2 {
				fmt.Fprintf(&objective, " + %.17g x%d_%d\n", m.demand[p]/all, i, j)
			}
		}
		rows.WriteString(" = 1\n")
	}
	for i, e := range m.edges {
		fmt.Fprintf(&rows, "edge%d: %s - mlu <= 0\n", i, terms[e])
	}
	if ceiling == 0 {
		return fmt.Sprintf("Minimize\nobj: mlu\nSubject To\n%sEnd\n", &rows)
	}
	return fmt.Sprintf("Minimize\nobj: %s\nSubject To\n%sceiling: mlu <= %.17g\nEnd\n", &objective, &rows, ceiling)
}

func clp(t *testing.T, problem string) float64 {
	t.Helper()
	path := filepath.Join(t.TempDir(), "problem.lp")
	if err := os.WriteFile(path, []byte(problem), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), "clp", path, "-primalT", "1e-9", "-dualT", "1e-9", "-solve").CombinedOutput()
	found := regexp.MustCompile(`Optimal objective (\S+)`).FindSubmatch(out)
	if err != nil || found == nil {
		t.Fatalf("clp, of Debian's coinor-clp: %v\n%s", err, out)
	}
	optimum, err := strconv.ParseFloat(string(found[1]), 64)
	if err != nil {
		t.Fatal(err)
	}
	return optimum
}

func TestAgreesWithClp(t *testing.T) {
	for seed := range 20 {
		w := ragged(seed, 6+seed/2, float64(seed%4)/2)
		checkOptimal(t, solve(t, w, te.Options{}), clp(t, newModel(w.Links, w.Demands).lp(0)), 0.001)
	}
}

func TestTransitIsNearClpsLeast(t *testing.T) {
	for _, radixes := range [][]int{{256}, {256, 512}} {
		for _, pattern := range []te.Pattern{te.Uniform, te.Gravity, te.Spikes} {
			w := generate(t, 20, pattern, radixes...)
			s, m := solve(t, w, te.Options{}), newModel(w.Links, w.Demands)
			checkOptimal(t, s, clp(t, m.lp(0)), 0.001)
			least := clp(t, m.lp(s.MLU))
			t.Logf("%s on radix %v: %.2f%% of the traffic is in transit, and the least is %.2f%%", pattern, radixes, 100*s.Transit, 100*least)
			if s.Transit > least+0.005 {
				t.Error("that is too much")
			}
		}
	}
}
