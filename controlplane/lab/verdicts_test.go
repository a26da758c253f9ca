package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/plan"
)

// failures has the detail of each check that fails, after its name and a colon.
type failures []string

func (f failures) String() string {
	var names []string
	for _, line := range f {
		name, _, _ := strings.Cut(line, ":")
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

// verdicts returns the checks that fail in the lab, and in the planner.
func verdicts(tb testing.TB, s *Scenario) (inLab, inPlan failures) {
	tb.Helper()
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
			inLab = append(inLab, c.Name+": "+c.Detail)
		}
	}
	for _, c := range rehearsed.Checks {
		if !c.Passed {
			inPlan = append(inPlan, c.Name+": "+c.Detail)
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
	// The first spine to come back takes all, in a state that the lab does not wait in.
	plannerAlso := map[string]string{"a check looks only at the end": " no-funnel"}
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
				"checks: [{check: max-share, nodes: spine-*, share: 70%}]", "max-share tables-fit",
		},
		"two pods have one plane left in common": {
			"topology: {fabric: {pods: 2, racks: 1, planes: 3, spines: 1}}\nbudget: {quiet: 10ms}\nflows: 50\nsteps: [drain: fsw-1-2, drain: fsw-2-3]", "",
		},
		"nothing has a prefix":  {"topology: {nodes: [{name: a, count: 2, originate: []}], links: [{a: a-1, b: a-2}]}\nsteps: [remove: a-1]", "no-loop no-black-hole"},
		"a switch halts":        {plain + "steps: [halt: spine-1, remove: spine-1]", ""},
		"the last one halts":    {plain + "steps: [halt: spine-1, halt: spine-2]", "no-black-hole"},
		"the hold time is long": {plain + across + "steps: [halt: spine-1]\nchecks: [{check: recovers, within: 50s}]", "recovers"},
		"BFD is quick":          {plain + across + "deploy: {bfd: true}\nsteps: [halt: spine-1]\nchecks: [{check: recovers, within: 50s}]", ""},
		"a link is overloaded":  {twoLeaves("{a: leaf-*, b: spine-*, bandwidth: 10G}") + "demands: [{from: leaf-1, to: leaf-2, rate: 15G}]\nsteps: [drain: spine-1]", "no-overload"},
		"links are just full":   {twoLeaves("{a: leaf-*, b: spine-*, bandwidth: 10G}") + "demands: [{from: leaf-1, to: leaf-2, rate: 20G}]", ""},
		"a new switch draws all": {
			"topology:\n  nodes: [{name: rack, tier: 1}, {name: old, count: 4, tier: 2, originate: []}, {name: new, tier: 2, originate: []}, {name: mid, tier: 3, originate: []}, {name: top, tier: 4}]\n" +
				"  links: [{a: old-*, b: [rack, mid]}, {a: new, b: [rack, top]}, {a: mid, b: top}]\n  absent: new\nbudget: {quiet: 10ms}\nflows: 400\nsteps: [add: new]", "no-funnel",
		},
		"the start has a cut and a drain": {plain + across + "start: [drain: spine-1, fail: {a: leaf-1, b: spine-2}]\nsteps: [remove: spine-1]", "no-black-hole"},
		"the start has an RPA": {
			plain + across + "rpas: [{name: mute, route-filter: [{name: f, peers: {names: [spine-1]}, in: {allow: [192.0.2.0/24]}}]}]\nstart: [apply-rpa: {name: mute, nodes: leaf-1}]\nsteps: [remove: spine-1]", "",
		},
	} {
		t.Run(name, func(t *testing.T) {
			if inLab, inPlan := verdicts(t, load(t, c.text)); inLab.String() != c.failing || inPlan.String() != c.failing+plannerAlso[name] {
				t.Errorf("the lab fails %q and the planner %q, where %q should fail", []string(inLab), []string(inPlan), c.failing)
			}
		})
	}
}
