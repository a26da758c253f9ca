package scenario

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// Its switches are 0 to 2, and its links 0 (1-2), 1 (1-3) and 2 (2-3).
const triangle = `topology: {mesh: {blocks: 3}}
demands: [{from: block-1, to: block-3}]
rpas:
  - {name: a, route-attribute: [{name: s, destination: {prefixes: [10.0.0.0/8]}, advertise-bandwidth: 1G}]}
  - {name: b, route-attribute: [{name: s, destination: {prefixes: [10.0.0.0/8]}, advertise-bandwidth: 2G}]}
`

func TestFaultsNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"format: 2\nfuture: 1":                                "reads format 1, not 2",
		"flows: 0":                                            "must be from 1",
		"jitter: 2m\n":                                        "longer than jitter",
		"steps: [{drian: block-1}]":                           `did you mean "drain"?`,
		"steps: [{name: idle}]":                               "needs one of drain",
		"steps: [{drain: block-1, add: block-2}]":             "this has add and drain",
		"steps: [{drain: []}]":                                "names no switch",
		"steps: [{drain: block-1}, {drain: block-*}]":         "block-1 is drained already",
		"steps: [{add: block-1}]":                             "topology.absent",
		"steps: [{restore: {a: block-1, b: block-2}}]":        "block-1 > block-2 has not failed",
		"steps: [{fail: {a: block-1, b: block-1}}]":           "no such link",
		"steps: [{apply-rpa: {name: c, nodes: block-1}}]":     `rpas has no "c"`,
		"steps: [{remove-rpa: {name: a, nodes: block-1}}]":    `does not have the RPA "a"`,
		"steps: [{withdraw: {prefix: ::/0, nodes: block-1}}]": "does not originate ::/0",
		"steps: [{drain: block-1, excuse: no-lop}]":           `no check "no-lop"`,
		"checks: [{check: no-lop}]":                           `did you mean "no-loop"?`,
		"checks: [{check: no-loop}, {check: no-loop}]":        "already a check",
		"checks: [{check: no-loop, nodes: block-1}]":          "means nothing to no-loop",
		"checks: [{check: no-loop, when: later}]":             "not always or settled",
		"checks: [{check: no-loop, after: 1}]":                `no step "1"`,
		"checks: [{check: max-share, nodes: block-1}]":        "needs a share",
		"checks: [{check: max-share, share: 0.4}]":            "not a percentage",
		"checks: [{check: peak-groups}]":                      "needs groups",
		"steps: [{apply-rpa: {name: a, nodes: block-1}}, {apply-rpa: {name: b, nodes: block-*}}]": "block-1 would refuse it",
	} {
		_, err := Parse("s.yaml", []byte(triangle+text))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "s.yaml:6:") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: %v; want one fault on line 6 with %q", text, err, want)
		}
	}
	for edit, want := range map[[2]string]string{
		{"to: block-3", "to: 127.0.0.1"}: "s.yaml:2:31: demands[0].to[0]: 127.0.0.1 is not a routable",
		{"name: b", "name: a"}:           "s.yaml:5:12: rpas[1].name: there is already",
		{"name: b", `name: "b b"`}:       "s.yaml:5:12: rpas[1].name: needs a name",
	} {
		if _, err := Parse("s.yaml", []byte(strings.Replace(triangle, edit[0], edit[1], 1))); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%v; want %s", err, want)
		}
	}
}

func TestTheJudgeWeighsPacketsAndKnowsWhenACheckHolds(t *testing.T) {
	s, err := Parse("s.yaml", []byte(triangle+`
steps: [{name: one, drain: block-2, excuse: no-loop}, {name: two, undrain: block-2}]
checks:
  - {check: no-loop}
  - {check: no-black-hole}
  - {check: max-share, nodes: block-2, share: 25%, when: settled}
  - {name: link, check: max-share, links: {a: block-3, b: block-*}, share: 70%, after: one}
  - {check: peak-groups, groups: 2}
  - {name: late, check: no-loop, after: two}
`))
	if err != nil {
		t.Fatal(err)
	}
	to := netip.MustParseAddr("10.128.2.1")
	direct := Path{to, []topology.NodeID{0, 2}, []topology.LinkID{1}, Accepted}
	judge := NewJudge(s)
	see := func(done int, passing bool, groups int, other Path, weight float64) {
		o := NewObservation(s.Topology)
		o.Done, o.Step, o.Title, o.Passing, o.Groups[1], o.WantedGroups[2] = done, &s.Steps[0], "one", passing, groups, 10*groups
		o.Add(direct, 3)
		o.Add(other, weight)
		judge.Observe(o)
	}
	see(0, true, 2, Path{to, []topology.NodeID{0, 1, 0}, []topology.LinkID{0, 0}, Loop}, 3)
	see(0, true, 1, Path{to, []topology.NodeID{0}, nil, NoRoute}, 0.75)
	see(1, false, 1, Path{to, []topology.NodeID{0, 1, 2}, []topology.LinkID{0, 2}, Accepted}, 1)

	verdicts := judge.Verdicts(errors.New("it rang"))
	for i, want := range []Verdict{
		{Passed: true, Detail: `no packet looped in 1 measurement; excused: 50.0% of the traffic looped (to 10.128.2.1: block-1 > block-2 > block-1, loop) during "one"`},
		{Detail: `20.0% of the traffic was lost (to 10.128.2.1: block-1, no route) during "one"`},
		{Passed: true, Detail: `block-2 carried 25.0% of the traffic after "one", and the limit is 25.0%; excused: block-2 carried 50.0% of the traffic during "one"`},
		{Detail: `the link block-1 > block-3 carried 75.0% of the traffic after "one", and the limit is 70.0%`},
		{Passed: true, Detail: `block-2 held 2 groups during "one", and the limit is 2; peak of wanted groups 20, on block-3 during "one"`},
		{Detail: "nothing was measured for it"},
		{Detail: "it rang"},
	} {
		if got := verdicts[i]; got.Passed != want.Passed || got.Detail != want.Detail {
			t.Errorf("%s: %v, %s\nwant %v, %s", got.Name, got.Passed, got.Detail, want.Passed, want.Detail)
		}
	}
}

func FuzzParse(f *testing.F) {
	paths, _ := filepath.Glob("../../../../examples/scenarios/*.yaml")
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if s, parseErr := Parse(path, data); err != nil || parseErr != nil || len(s.Warnings) > 0 {
			f.Fatalf("%s has a fault or a warning: %v, %v", path, err, parseErr)
		}
		f.Add(string(data))
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse("s.yaml", []byte(text))
		if err != nil {
			return
		}
		state := s.Start()
		for _, step := range s.Steps {
			for _, a := range step.Actions {
				if err := state.Do(a); err != nil {
					t.Errorf("a step that was let through: %v", err)
				}
			}
		}
		NewJudge(s).Observe(NewObservation(s.Topology))
	})
}
