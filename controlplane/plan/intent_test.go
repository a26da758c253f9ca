package plan

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
)

func compiled(t *testing.T, text string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "intent.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	data, err := Compile(path)
	return string(data), err
}

func mustCompile(t *testing.T, text string) string {
	t.Helper()
	plan, err := compiled(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestCompiledPlansPassAndNeedTheirRPAs(t *testing.T) {
	for name, failing := range map[string]string{"equalize": "no-funnel", "decommission": "no-funnel", "maintain": "peak-groups", "prefer": "backup-idle"} {
		t.Run(name, func(t *testing.T) {
			plan := mustCompile(t, example(t, "plans/"+name))
			run(t, plan, few)
			run(t, plan, withoutRPA(few), failing)
		})
	}
}

func TestADecommissionLosesNothingWhereTheOtherSpineHasFailed(t *testing.T) {
	run(t, example(t, "plans/decommission"), Options{Replay: "0@ssw-1-2"})
}

func TestAFilterStopsWhatItDoesNotList(t *testing.T) {
	run(t, mustCompile(t, example(t, "plans/filter")), few)
	got := run(t, example(t, "plans/filter", "le 23", "le 22"), few, "no-black-hole").Checks[1].Trace
	if got.Statement != "filter-2/boundary" {
		t.Errorf("%+v", got)
	}
}

func TestWavesGoOnFarthestFirstAndComeOffNearestFirst(t *testing.T) {
	s, err := scenario.Parse("plan.yaml", []byte(mustCompile(t, example(t, "plans/equalize"))))
	if err != nil {
		t.Fatal(err)
	}
	tiers := map[scenario.Verb][]int{}
	for _, step := range s.Steps {
		a := step.Actions[0]
		tiers[a.Verb] = append(tiers[a.Verb], s.Nodes[a.Nodes[0]].Tier)
	}
	if !slices.Equal(tiers[scenario.ApplyRPA], []int{1, 2, 3}) || !slices.Equal(tiers[scenario.RemoveRPA], []int{3, 2, 1}) {
		t.Errorf("%v", tiers)
	}
}

func TestAPreferenceFunnelsWithoutItsScaffold(t *testing.T) {
	lines := strings.Split(mustCompile(t, example(t, "plans/prefer")), "\n")
	lines = slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, "nodes: [fsw-") })
	run(t, strings.Join(lines, "\n"), few, "spines-even")
}

func TestMaintenanceWeightsAreThoseThatBGPEndsWith(t *testing.T) {
	// After the drain uu-4 has 100G of the 700G that are left.
	text := example(t, "plans/maintain", "{check: peak-groups, nodes: du, groups: 2}", `{check: max-share, nodes: uu-4, share: 15%, after: "3", when: settled}`)
	check(t, run(t, text, few), "max-share", 1.0/7)
	check(t, run(t, text, withoutRPA(few)), "max-share", 1.0/7)
}

func TestPatternsSelectExactlyTheirSwitches(t *testing.T) {
	const text = `---
intent: {decommission: {switches: [a-1-1, a-2-1, "true", b-*]}}
topology:
  nodes:
    - {name: top, originate: [{prefix: 0.0.0.0/0}]}
    - {name: "true"}
    - {name: a-1, count: 2}
    - {name: a-2, count: 2}
    - {name: a-x-y-1}
    - {name: b, count: 3}
  links: [{a: top, b: [a-*, b-*, "true"], count: 2}]
`
	s, err := scenario.Parse("plan.yaml", []byte(mustCompile(t, text)))
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, id := range s.Steps[len(s.Steps)-1].Actions[0].Nodes {
		names = append(names, s.Nodes[id].Name)
	}
	if got := strings.Join(names, " "); got != "a-1-1 a-2-1 true b-1 b-2 b-3" {
		t.Error(got)
	}
}

func TestFaultsOfAnIntentHaveTheirLine(t *testing.T) {
	const head = "topology:\n  fabric: {pods: 1, racks: 1, planes: 2, spines: 2, grids: 1, backbone: 1}\n  frr: ssw-2-2\nintent:\n  "
	for tail, want := range map[string]string{
		"name: x":                                                                 "needs exactly one of",
		"decomission: {}":                                                         `:5:3: intent: unknown key "decomission"`,
		"equalize: {add: fadu-*}":                                                 ":5:19: intent.equalize.add: fadu-1-1 is there already",
		"decommission: {switches: fadu-1-1}":                                      "ssw-1-1 would be left with no way",
		"decommission: {switches: [s*2, fa*2]}":                                   "ssw-2-2 would need an RPA, and it runs FRR",
		"maintain: {switches: nobody}":                                            `no switch matches "nobody"`,
		"prefer: {primary: fadu-1-1, backup: fadu-1-2}":                           "no switch is cabled to both",
		"prefer: {primary: fsw-1-1, backup: fsw-1-2, min-next-hops: 2}":           "has only 1 to the primary",
		"filter: {at: rsw-*, peers: fsw-*}":                                       "needs in, out or both",
		"filter: {at: rsw-*, peers: eb-1, in: []}":                                "none of them is cabled",
		"maintain: {switches: eb-1}\n  destination: {prefixes: [192.0.2.0/24]}":   ":6:",
		"maintain: {switches: fsw-1-1}\nsteps: [{drain: eb-1}]":                   ":6:",
		"maintain: {switches: fsw-1-1}\n  name: a b":                              "intent.name",
		"maintain: {switches: fsw-1-1}\n\ndemands: [{from: nobody, to: rsw-1-1}]": ":7:",
	} {
		if _, err := compiled(t, head+tail); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", tail, want, err)
		}
	}
}

func TestEachDestinationIsProtected(t *testing.T) {
	const text = `
topology:
  nodes:
    - {name: rack, tier: 1, originate: [{prefix: 10.1.0.0/24}]}
    - {name: old, count: 2, tier: 2, originate: []}
    - {name: new, count: 2, tier: 2, originate: []}
    - {name: edge, tier: 3, originate: []}
    - {name: eb, tier: 4, originate: [{prefix: 0.0.0.0/0}]}
  links: [{a: rack, b: [old-*, new-*]}, {a: old-*, b: edge}, {a: [edge, new-*], b: eb}]
  absent: new-*
checks: [{check: max-share, nodes: new-*, share: 65%}]
intent:
  destination: {prefixes: [0.0.0.0/0, 10.1.0.0/24]}
  equalize: {add: new-*, retire: [old-*, edge]}
`
	for _, demand := range []string{"{from: rack, to: 0.0.0.0/0}", "{from: eb, to: rack}"} {
		run(t, text+"demands: ["+demand+"]", few)
	}
}

// Each is a funnel, or a ripple, for traffic that an RPA for the first destination alone would not hold.
func TestEveryKindProtectsEveryDestination(t *testing.T) {
	const both = "  destination: {prefixes: [0.0.0.0/0, 10.128.0.0/16 le 24]}\n"
	const pods = `
topology:
  nodes:
    - {name: a, count: 2, tier: 1}
    - {name: b, count: 2, tier: 1}
    - {name: fa, tier: 2, originate: []}
    - {name: fb, tier: 2, originate: []}
    - {name: old, count: 4, tier: 3, originate: []}
    - {name: new, count: 4, tier: 3, originate: []}
    - {name: top, tier: 4, originate: [{prefix: 0.0.0.0/0}]}
  links:
    - {a: a-*, b: fa}
    - {a: b-*, b: fb}
    - {a: [fa, top], b: old-*}
    - {a: [fa, fb], b: new-*}
`
	for name, c := range map[string]struct{ text, failing string }{
		"equalize between pods": {
			pods + "    - {a: fb, b: top}\n  absent: new-*\ndemands: [{from: a-*, to: b-*}]\nchecks: [{check: max-share, nodes: new-*, share: 45%}]\nintent:\n" +
				"  destination: {prefixes: [10.128.0.0/16 le 24]}\n  equalize: {add: new-*}\n", "max-share",
		},
		"prefer": {
			pods + "    - {a: fb, b: old-*}\n    - {a: top, b: new-*}\ndemands: [{from: a-*, to: [b-*, 0.0.0.0/0]}, {from: top, to: a-*}]\nchecks: [{check: max-share, nodes: new-*, share: 1%, after: LAST, when: settled}]\nintent:\n" +
				both + "  prefer: {primary: old-*, backup: new-*}\n", "max-share",
		},
		"decommission": {
			"topology: {fabric: {pods: 1, racks: 2, planes: 4, spines: 2, grids: 1, backbone: 1}}\ndemands: [{from: eb-1, to: rsw-*}]\n" +
				"checks: [{check: max-share, nodes: ssw-*, share: 38%}]\nintent:\n" + both + "  decommission: {switches: [ssw-*-1, fadu-*-1]}\n", "",
		},
		"maintain": {
			"topology: {fabric: {pods: 2, racks: 2, planes: 2, spines: 2, backbone: 1}}\ndemands: [{from: rsw-1-*, to: rsw-2-*}]\n" +
				"checks: [{check: max-share, nodes: ssw-*, share: 35%, after: LAST, when: settled}]\nintent:\n" + both + "  maintain: {switches: ssw-1-1}\n", "max-share",
		},
	} {
		t.Run(name, func(t *testing.T) {
			plan := mustCompile(t, strings.Replace(c.text, "LAST", "1", 1))
			_, steps, _ := strings.Cut(plan, "\nsteps:")
			steps, _, _ = strings.Cut(steps, "\nremoval:")
			plan = strings.Replace(plan, "after: 1,", fmt.Sprintf("after: %d,", strings.Count(steps, "\n  - ")), 1)
			if !strings.Contains(plan, "destination: {prefixes: [\"10.128.") {
				t.Errorf("no RPA is for the racks:\n%s", plan)
			}
			if run(t, plan, few); c.failing != "" {
				run(t, plan, withoutRPA(few), c.failing)
			}
		})
	}
}

func TestAPlanNamesPeersAsTheirFilesDo(t *testing.T) {
	agents, err := filepath.Abs("../../examples/configs/agents")
	if err != nil {
		t.Fatal(err)
	}
	text := fmt.Sprintf("topology:\n  configs: %s\n  nodes: [{name: leaf-*, tier: 1}, {name: spine-*, tier: 2}]\n  links: [{a: leaf-1, b: spine-2}]\n"+
		"demands: [{from: leaf-1, to: leaf-2}]\nchecks: [{check: max-share, nodes: spine-2, share: 1%%, after: 1}]\n"+
		"intent: {destination: {prefixes: [10.2.0.0/24, \"2001:db8:2::/64\"]}, prefer: {primary: spine-1, backup: spine-2}}\n", agents)
	run(t, mustCompile(t, text), few)
}
