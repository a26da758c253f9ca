package lab

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/plan"
)

// verdicts returns the checks that fail in the lab, and in the planner.
func verdicts(tb testing.TB, text string) (inLab, inPlan []string) {
	tb.Helper()
	s := load(tb, text)
	result, err := s.Run(tb.Context(), Options{})
	if err != nil {
		tb.Fatal(err)
	}
	planned, err := plan.Load(s.path)
	if err != nil {
		tb.Fatal(err)
	}
	rehearsed, err := planned.Run(tb.Context(), plan.Options{Orders: 8, Search: -1})
	if err != nil {
		tb.Fatal(err)
	}
	for _, c := range result.Checks {
		if !c.Passed {
			inLab = append(inLab, c.Name)
		}
	}
	for _, c := range rehearsed.Checks {
		if !c.Passed {
			inPlan = append(inPlan, c.Name)
		}
	}
	return inLab, inPlan
}

func twoLeaves(links string) string {
	return "topology:\n  nodes: [{name: leaf, count: 2, tier: 1}, {name: spine, count: 2, tier: 2, asn: 65000, originate: []}]\n" +
		"  links: [" + links + "]\nbudget: {quiet: 10ms}\nflows: 400\n"
}

func TestTheLabAndThePlannerGiveTheRightVerdict(t *testing.T) {
	const across, bundles = "demands: [{from: leaf-1, to: leaf-2}]\n", "{a: leaf-*, b: spine-*, count: 2, bundle: true, bandwidth: 100G}"
	plain := twoLeaves("{a: leaf-*, b: spine-*}")
	program, err := filepath.Abs("../../examples/p4/compiled/direct")
	if err != nil {
		t.Fatal(err)
	}
	mapping := filepath.Join(t.TempDir(), "mapping.yaml")
	if err := os.WriteFile(mapping, []byte("ipv4: {table: routes, match: {hdr.ipv4.dst: $prefix}, drop: {action: drop}, next-hop: {action: forward, params: {port: $port, mac: $mac}}}"), 0o600); err != nil {
		t.Fatal(err)
	}
	// Only the planner has these checks built in. The first spine to come back takes all, and one next hop of two is a degraded route.
	plannerAlso := map[string]string{"a check looks only at the end": " no-funnel", "a program has no groups": " tables-fit"}
	for name, c := range map[string]struct{ text, failing string }{
		"an undrained switch is pulled": {plain + across + "steps: [remove: spine-1]", "no-black-hole"},
		"the file excuses that":         {plain + across + "steps: [{remove: spine-1, excuse: no-black-hole}]", ""},
		"a drained one is pulled":       {plain + "steps: [drain: spine-1, remove: spine-1]", ""},
		"a cable is cut":                {plain + "steps: [fail: {a: leaf-1, b: spine-1}]", ""},
		"the last one is cut":           {plain + "steps: [fail: {a: leaf-1, b: spine-*}]", "no-black-hole"},
		"a check looks only at the end": {
			plain + across + "steps: [drain: spine-*, remove: spine-*, add: spine-*]\nchecks: [{name: end, check: no-black-hole, after: add spine-*}]", "no-black-hole",
		},
		"leaves send to themselves": {
			plain + "demands: [{from: leaf-*, to: leaf-*}]\nsteps: [drain: spine-1]\nchecks: [{check: max-share, nodes: spine-*, share: 70%}]", "max-share",
		},
		"one pod of five has a switch drained": {
			"topology: {fabric: {pods: 5, racks: 1, planes: 2, spines: 1, backbone: 1}}\nbudget: {quiet: 10ms}\nflows: 50\ndemands: [{from: rsw-*, to: 0.0.0.0/0}]\nsteps: [drain: fsw-1-1]", "",
		},
		"a bundle loses a member and its weight": {
			twoLeaves(bundles) + across + "steps: [{name: cut, fail: {a: leaf-1, b: spine-1, parallel: 1}}]\n" +
				"checks: [{check: max-share, nodes: spine-1, share: 45%, after: cut}, {name: rest, check: max-share, nodes: spine-2, share: 80%, after: cut}]", "",
		},
		"a bundle goes and comes back": {
			twoLeaves(bundles) + across + "steps: [fail: {a: leaf-1, b: spine-1}, restore: {a: leaf-1, b: spine-1, parallel: 2}, restart: leaf-1, fail: {a: leaf-1, b: spine-2}]", "",
		},
		"a program has no groups": {
			plain + across + fmt.Sprintf("programs: [{nodes: leaf-1, p4info: %s.p4info.txtpb, device-config: %[1]s.json, mapping: %s}]\n", program, mapping) +
				"checks: [{check: max-share, nodes: spine-*, share: 70%}]", "max-share",
		},
	} {
		t.Run(name, func(t *testing.T) {
			if inLab, inPlan := verdicts(t, c.text); strings.Join(inLab, " ") != c.failing || strings.Join(inPlan, " ") != c.failing+plannerAlso[name] {
				t.Errorf("the lab fails %q and the planner %q, where %q should fail", inLab, inPlan, c.failing)
			}
		})
	}
}

// randomChange takes spines out of a random fabric, soundly or with a fault that loses traffic.
func randomChange(seed uint64) (text string, faulty bool) {
	random := rand.New(rand.NewPCG(seed, 0))
	spines := 2 + random.IntN(3)
	text = fmt.Sprintf("topology:\n  nodes: [{name: leaf, count: %d, tier: 1}, {name: spine, count: %d, tier: 2, asn: 65000, originate: []}]\n"+
		"  links: [{a: leaf-*, b: spine-*, count: %d, bundle: %t}]\nbudget: {quiet: 10ms}\nflows: 200\nrpas: [{name: mute, route-filter: [{name: f, peers: {names: [leaf-1*]}, in: {allow: [192.0.2.0/24]}}]}]\nsteps:\n",
		2+random.IntN(3), spines, 1+random.IntN(2), random.IntN(2) == 0)
	for _, n := range random.Perm(spines)[:1+random.IntN(spines-1)] {
		text += strings.ReplaceAll([]string{
			"  - drain: S\n", "  - drain: S\n  - remove: S\n", "  - fail: {a: leaf-1, b: S}\n  - restore: {a: leaf-1, b: S}\n  - drain: S\n", "  - drain: S\n  - undrain: S\n",
		}[random.IntN(4)], "S", fmt.Sprint("spine-", n+1))
	}
	faults := []string{"  - fail: {a: leaf-2, b: spine-*}\n", "  - apply-rpa: {name: mute, nodes: spine-*}\n", "  - remove: spine-*\n"}
	if faulty = random.IntN(2) == 0; faulty {
		// It comes before the removals, which it would repeat.
		text = strings.ReplaceAll(text, "  - remove: ", "  - undrain: ") + faults[random.IntN(len(faults))]
	}
	return text, faulty
}

func holdAgainstEachOther(tb testing.TB, seed uint64) {
	text, faulty := randomChange(seed)
	inLab, inPlan := verdicts(tb, text)
	if slices.Contains(inLab, "no-black-hole") != faulty || slices.Contains(inPlan, "no-black-hole") != faulty || !faulty && len(inLab)+len(inPlan) > 0 {
		tb.Errorf("seed %d, with a fault: %t. The lab fails %q, and the planner %q:\n%s", seed, faulty, inLab, inPlan, text)
	}
}

func TestRandomChangesAreJudgedAlike(t *testing.T) {
	for seed := range uint64(10) {
		holdAgainstEachOther(t, seed)
	}
}

func BenchmarkRandomChanges(b *testing.B) {
	for seed := uint64(0); b.Loop(); seed++ {
		holdAgainstEachOther(b, seed)
	}
}
