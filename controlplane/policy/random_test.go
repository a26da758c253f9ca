package policy

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/plan"
	"github.com/headgate/headgate/controlplane/policy/internal/verify"
)

var cases = flag.Uint64("cases", 6, "how many random programs to try")

const twoPods = `topology:
  nodes:
    - {name: rsw-1, count: 2, tier: 1}
    - {name: rsw-2, count: 2, tier: 1}
    - {name: fsw-1, count: 2, tier: 2, originate: []}
    - {name: fsw-2, count: 2, tier: 2, originate: []}
    - {name: ssw, count: 2, tier: 3, originate: []}
  links: [{a: rsw-1-*, b: fsw-1-*}, {a: rsw-2-*, b: fsw-2-*}, {a: fsw-*-1, b: ssw-1}, {a: fsw-*-2, b: ssw-2}]
`

// randomProgram has the policies X and Y, each of which reaches every rack. With valleys they also have paths through other racks.
func randomProgram(r *rand.Rand, valleys bool) string {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	text := `topology { t {
locations { R { regex-def: rsw* } F { regex-def: fsw* } S { regex-def: ssw* } F1 { regex-def: fsw.*.1 } F2 { regex-def: fsw.*.2 } R1 { regex-def: rsw.1 } }
tags { LIVE L, WARM W, DRAINED D, T }
base-paths { A { hops R -> F -> R -> F -> S -> F -> R } B { hops R -> F -> S -> F -> R -> F -> R }
C { hops R -> F -> R -> F -> R } } } }
policies {
`
	for _, name := range []string{"X", "Y"} {
		paths := strings.Split(pick("R -> F -> R", "R -> F1 -> R", "R -> F1 -> R,R -> ~F1 -> R")+","+
			pick("R -> F -> S -> F -> R", "R -> F2 -> S -> F -> R", "R -> F1 -> S -> F1 -> R,R -> F2 -> S -> F2 -> R", "R1 -> F -> S -> F -> R,~R1 -> F1 -> S -> F -> R"), ",")
		if valleys {
			paths = append(paths, pick("R -> F -> R -> F -> R", "R -> F1 -> R -> F -> S -> F -> R", "R -> F -> S -> F -> R -> F2 -> R"))
		}
		var block, chains []string
		for i, hops := range paths {
			block = append(block, fmt.Sprintf("path P%d %s", i, hops))
		}
		for when := range strings.SplitSeq(pick("", "(T),(~T)"), ",") {
			chain := ""
			for i, p := range r.Perm(len(paths)) {
				if i > 0 {
					chain += pick(" > ", " = ")
				}
				chain += fmt.Sprintf("P%d%s", p, when)
			}
			chains = append(chains, chain)
		}
		condition := pick("L or W", "L or W or D", "L or (W and T)")
		text += fmt.Sprintf("%s { origin { location R }\npropagation { prop-condition (%s) paths {\n%s\n} }\npreference {\n%s\n%s\n} }\n",
			name, condition, strings.Join(block, "\n"), strings.Join(chains, "\n"), pick("L > W > D", "L = W > D"))
	}
	return text + "}"
}

// The compiler goes by tags and the verifier by the switches that a route has crossed, so each checks the other.
func TestRandomProgramsVerify(t *testing.T) {
	t.Parallel()
	for seed := range *cases {
		dir, program := t.TempDir(), randomProgram(rand.New(rand.NewPCG(seed, 1)), true)
		src := Source{File: write(t, filepath.Join(dir, "p.rpl"), program), Topology: write(t, filepath.Join(dir, "t.yaml"), twoPods)}
		r, err := Verify(t.Context(), src, VerifyOptions{Failures: true})
		// These two are faults of the intent.
		ofCompiler := func(f verify.Finding) bool { return f.Kind != verify.Hidden && f.Kind != verify.Unsettled }
		if err != nil || r.Hops == 0 || slices.ContainsFunc(r.Findings, ofCompiler) {
			t.Fatalf("seed %d: %v\n%s\n%s", seed, err, r, program)
		}
	}
}

func TestRandomChangesLoseNothingInAnyOrder(t *testing.T) {
	t.Parallel()
	for seed := range *cases {
		dir, r := t.TempDir(), rand.New(rand.NewPCG(seed, 2))
		now, next := randomProgram(r, false), randomProgram(r, false)
		write(t, filepath.Join(dir, "now.rpl"), now)
		write(t, filepath.Join(dir, "next.rpl"), next)
		s, err := plan.Load(write(t, filepath.Join(dir, "plan.yaml"), twoPods+`
policy: {file: now.rpl, tag: [{nodes: rsw-*-1, policy: X}, {nodes: rsw-*-2, policy: Y, tags: T}]}
demands: [{from: rsw-*, to: rsw-*}]
steps:
  - tag: {nodes: rsw-1-1, policy: Y}
  - stage-policy: next.rpl
  - tag: {nodes: rsw-*-2, policy: X, tags: T}
checks: [check: no-loop, check: no-black-hole]`))
		must(t, err)
		result, err := s.Run(t.Context(), plan.Options{Orders: 8, Search: -1})
		must(t, err)
		for _, c := range result.Checks {
			// The phases promise no loss and no loop. Load can gather between them (seed 56), which the planner rightly reports.
			if !c.Passed && c.Name != "no-funnel" {
				t.Fatalf("seed %d:\n%s\n%s\n%s", seed, result, now, next)
			}
		}
	}
}
