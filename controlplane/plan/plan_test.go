package plan

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/headgate/headgate/controlplane/plan/internal/rehearse"
	"github.com/headgate/headgate/internal/problem"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// few has lockstep and each style of order once.
var few = Options{Orders: 5, Search: -1}

func withoutRPA(o Options) Options {
	o.WithoutRPA = true
	return o
}

// example returns a shipped file, in which each pair of edits has replaced some text.
func example(t *testing.T, name string, edits ...string) string {
	t.Helper()
	data, err := os.ReadFile("../../examples/" + name + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	text := string(data)
	for edit := range slices.Chunk(edits, 2) {
		if strings.Count(text, edit[0]) != 1 {
			t.Fatalf("%s does not have %q once", name, edit[0])
		}
		text = strings.Replace(text, edit[0], edit[1], 1)
	}
	return text
}

var (
	checksKey  = regexp.MustCompile(`(?m)^checks:\n(  .*\n)+|, excuse: no-loop`)
	demandsKey = regexp.MustCompile(`(?m)^demands:\n(  .*\n)+`)
)

func unchecked(text string) string { return checksKey.ReplaceAllString(text, "") }

// run returns the result, once exactly the named checks have failed.
func run(t *testing.T, text string, o Options, failing ...string) *Result {
	t.Helper()
	s, err := Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	r, err := s.Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	var failed []string
	for _, c := range r.Checks {
		if !c.Passed {
			failed = append(failed, c.Name)
		}
	}
	if !slices.Equal(failed, failing) || r.Passed != (len(failing) == 0) {
		t.Fatalf("want only %q to fail:\n%v", failing, r)
	}
	return r
}

func check(t *testing.T, r *Result, name string, worst float64) rehearse.Check {
	t.Helper()
	for _, c := range slices.Concat(r.Checks, r.AlsoChecked) {
		if c.Name == name && math.Abs(c.Worst-worst) < 1e-6 {
			return c
		}
	}
	t.Fatalf("want %s with a worst of %v:\n%v", name, worst, r)
	return rehearse.Check{}
}

// The lab's tests hold it to the same verdicts.
func TestTheScenariosOfTheLab(t *testing.T) {
	for _, c := range []struct {
		name, check string
		with, plain float64
		fails       bool
	}{
		{"first-router", "no-funnel", 0.25, 1, true},
		{"last-router", "no-funnel", 0.25, 0.5, true},
		{"least-preferred", "both-used", 0.5, 1, true},
		{"rollout-order", "no-funnel", 0.5, 0.5, false},
		{"leaf-spine", "both-spines", 0.5, 0.5, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			text, failing := example(t, "scenarios/"+c.name), []string(nil)
			got := check(t, run(t, text, few), c.check, c.with)
			if c.fails {
				failing = []string{c.check}
			}
			if check(t, run(t, text, withoutRPA(few), failing...), c.check, c.plain); c.fails && math.Abs(*got.PlainBGPWorst-c.plain) > 1e-6 {
				t.Errorf("plain BGP is given as %v", *got.PlainBGPWorst)
			}
		})
	}
}

func TestAGroupExplosionIsWantedAndNotHeld(t *testing.T) {
	text, o := example(t, "scenarios/group-explosion", "count: 100", "count: 30"), Options{Orders: 3}
	if c := check(t, run(t, text, o), "within-budget", 1); *c.PeakWantedGroups != 1 {
		t.Errorf("with the RPA: %s", c.Detail)
	}
	if c := check(t, run(t, text, withoutRPA(o)), "within-budget", 8); *c.PeakWantedGroups <= 8 {
		t.Errorf("without: %s", c.Detail)
	}
}

func TestThePapersFaultsAreFoundUnaided(t *testing.T) {
	unsafe := func(before, key string) []string {
		return []string{before, before + "\n        unsafe: {" + key + ": true}"}
	}
	for _, c := range []struct {
		name, file string
		edits      []string
		plain      bool
		failing    []string
		want       rehearse.Trace
		prefix     string
	}{
		{"figure 2", "first-router", nil, true, []string{"no-funnel"}, rehearse.Trace{Cause: rehearse.BySteps, Switch: "new-fa-1"}, "0.0.0.0/0"},
		{"figure 4", "last-router", nil, true, []string{"no-funnel"}, rehearse.Trace{Cause: rehearse.BySteps, Switch: "fadu-4-1"}, "0.0.0.0/0"},
		{
			"figure 4, drained at once", "last-router", []string{", one-by-one: true", ""}, true, []string{"no-funnel"},
			rehearse.Trace{Cause: rehearse.BySteps, Switch: "fadu-1-1"}, "0.0.0.0/0",
		},
		{
			"figure 9", "least-preferred", unsafe("- name: split", "advertise-best-path"), false, []string{"no-loop"},
			rehearse.Trace{Cause: rehearse.ByRPA, Switch: "r-6", Statement: "both-ways/split"}, "198.51.100.0/24",
		},
		{
			"figure 10", "rollout-order", []string{"  - apply-rpa: {name: any-length, nodes: [rsw-*, fsw-*, ssw-*]}\n  - {apply-rpa: {name: any-length, nodes: fa-*}, one-by-one: true}", `  - apply-rpa: {name: any-length, nodes: [fa-*, rsw-*, fsw-*, ssw-*]}`},
			false, []string{"no-funnel"}, rehearse.Trace{Cause: rehearse.ByRPA, Switch: "fa-1", Statement: "any-length/every-way-up"}, "198.51.100.0/24",
		},
		{
			"figure 14", "warm-fib", unsafe("- name: new-prefix", "install-never-advertised"), false, []string{"no-black-hole", "no-funnel"},
			rehearse.Trace{Cause: rehearse.BySteps, Switch: "ssw-1-1", Statement: "wait-for-two/new-prefix"}, "198.51.100.0/24",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			text, o := unchecked(example(t, "scenarios/"+c.file, c.edits...)), few
			o.WithoutRPA = c.plain
			failed := run(t, text, o, c.failing...).Checks[1]
			got := failed.Trace
			if got.Cause != c.want.Cause || got.Switch != c.want.Switch || got.Statement != c.want.Statement ||
				got.Prefix.String() != c.prefix || len(got.Events) == 0 || len(got.Lines()) > 18 {
				t.Errorf("the trace is\n%s", strings.Join(got.Lines(), "\n"))
			}
			o.Replay = got.Replay
			if again := run(t, text, o, c.failing...).Checks[1]; !reflect.DeepEqual(again.Trace, got) {
				t.Errorf("the replay gives %+v, not %+v", again.Trace, got)
			}
			// Nor does it need demands.
			s, err := Parse("test.yaml", []byte(demandsKey.ReplaceAllString(text, "")))
			if err != nil {
				t.Fatal(err)
			}
			if r, err := s.Run(t.Context(), o); err != nil || r.Passed {
				t.Errorf("with no demands: %v\n%v", err, r)
			}
		})
	}
}

func TestProtectedMigrationsPassTheBuiltInChecks(t *testing.T) {
	for _, name := range []string{"first-router", "last-router", "rollout-order", "warm-fib"} {
		run(t, unchecked(example(t, "scenarios/"+name)), few)
	}
}

const small = `
topology:
  fabric: {pods: 2, racks: 2, planes: 2, spines: 1, backbone: 1}
demands: [{from: rsw-1-*, to: rsw-2-*, rate: 150G}]
`

func TestWhatPlainBGPDoesAnywayIsToldApart(t *testing.T) {
	const cut = small + "steps: [{fail: {a: fsw-1-1, b: ssw-1-1}}, {drain: fsw-2-1}, {undrain: fsw-2-1}]\n"
	if c := check(t, run(t, cut, few), "no-black-hole", 0.5); !strings.Contains(c.Detail, "unavoidable, since nobody plans a cut") {
		t.Error(c.Detail)
	}
	if c := check(t, run(t, cut+"checks: [{check: no-black-hole}]", few, "no-black-hole"), "no-black-hole", 0.5); c.Trace.Cause != rehearse.ByConvergence {
		t.Errorf("%+v", c.Trace)
	}
	const filtered = small + `
rpas: [{name: f, route-filter: [{name: none, peers: {names: [ssw-*]}, out: {allow: [192.0.2.0/24]}}]}]
steps: [{apply-rpa: {name: f, nodes: [fsw-2-*]}}]
checks: [{check: no-black-hole}, {check: no-loop, when: settled}]`
	if got := run(t, filtered, few, "no-black-hole", "no-funnel").Checks[0].Trace; got.Cause != rehearse.ByRPA || got.Statement != "f/none" || !strings.HasPrefix(got.Switch, "fsw-2-") {
		t.Errorf("%+v", got)
	}
}

func TestUtilisationIsOfTheLinksSpeed(t *testing.T) {
	text := strings.Replace(small, "topology:", "topology:\n  speed: 100G", 1)
	if r := run(t, text, few); math.Abs(r.BusiestLink.Utilization-0.75) > 1e-6 || math.Abs(r.BusiestLink.Gbps-75) > 1e-3 {
		t.Errorf("%+v", r.BusiestLink)
	}
	check(t, run(t, text+"steps: [{drain: ssw-1-1}]", few, "no-overload"), "no-overload", 1.5)
}

func TestRoutesThatDoNotFitAreReported(t *testing.T) {
	const text = `
topology: {fabric: {pods: 1, racks: 2, planes: 4}}
budget: {group-size: 2}
`
	if c := check(t, run(t, text, few, "tables-fit"), "tables-fit", 1); c.Trace.Cause != rehearse.AtStart || !strings.Contains(c.Detail, "group-size") {
		t.Errorf("%s\n%+v", c.Detail, c.Trace)
	}
}

func TestAnOscillationIsReported(t *testing.T) {
	const text = `
topology:
  nodes: [{name: origin}, {name: x, count: 2, originate: []}]
  links: [{a: x-*, b: [origin, x-*]}]
rpas:
  - name: each-other
    path-selection: [{name: s, destination: {prefixes: [10.128.0.0/24]}, path-sets: [{signatures: [{peers: {names: [x-*]}}]}]}]
demands: [{from: x-*, to: origin}]
steps: [{apply-rpa: {name: each-other, nodes: x-*}}]
checks: [{check: no-loop, when: settled}]
`
	c := check(t, run(t, text, Options{Orders: 2}, "settles"), "settles", 0)
	if got := c.Trace; !strings.Contains(c.Detail, "oscillates") || got.Statement != "each-other/s" || got.Prefix.String() != "10.128.0.0/24" || len(got.Events) != 8 {
		t.Errorf("%s\n%s", c.Detail, strings.Join(got.Lines(), "\n"))
	}
}

func TestOnlyACompleteSearchIsAProof(t *testing.T) {
	text := example(t, "scenarios/least-preferred")
	if r := run(t, text, Options{Orders: 1}); !r.Proved || !strings.Contains(r.String(), "proof") {
		t.Errorf("%v", r)
	}
	for _, search := range []int{-1, 1} {
		if r := run(t, text, Options{Orders: 1, Search: search}); r.Proved || r.Search.Complete || strings.Contains(r.String(), "proof") {
			t.Errorf("%v", r)
		}
	}
}

// In lockstep both FAs change at once, and there is no funnel.
func TestTheSearchFindsWhatLockstepDoesNot(t *testing.T) {
	const text = `
topology:
  nodes:
    - {name: ssw, tier: 1, originate: []}
    - {name: fa, count: 2, tier: 2, originate: []}
    - {name: dmag, tier: 3, originate: []}
    - {name: eb, tier: 4}
  links: [{a: fa-*, b: [ssw, dmag, eb]}, {a: dmag, b: eb}]
rpas: [{name: r, path-selection: [{name: s, destination: {prefixes: [10.128.0.0/24]}, path-sets: [{signatures: [{peers: {names: [dmag, eb]}}]}]}]}]
steps: [{apply-rpa: {name: r, nodes: fa-*}}]
`
	run(t, text, Options{Orders: 1, Search: -1})
	r := run(t, text, Options{Orders: 1}, "no-funnel")
	found := check(t, r, "no-funnel", 2).Trace
	if !r.Search.Complete || r.Proved || found.Seed != nil {
		t.Errorf("%v", r)
	}
	if again := check(t, run(t, text, Options{Replay: found.Replay}, "no-funnel"), "no-funnel", 2).Trace; !reflect.DeepEqual(again, found) {
		t.Errorf("the replay gives %+v, not %+v", again, found)
	}
}

func TestRunsRepeatExactly(t *testing.T) {
	text := example(t, "plans/maintain")
	answer := func(seed uint64) string {
		data, err := json.Marshal(run(t, text, Options{Orders: 3, Seed: seed, WithoutRPA: true}, "peak-groups"))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	if first := answer(2); first != answer(2) || first == answer(6) {
		t.Errorf("the same seeds must give the same, and others not:\n%s", first)
	}
}

func TestOnlyDistinctFailuresAreTried(t *testing.T) {
	const text = `
topology: {fabric: {pods: 3, racks: 3, planes: 2, spines: 2, backbone: 2}}
demands: [{from: rsw-*, to: 0.0.0.0/0}]
`
	o, total := Options{Orders: 1, Search: -1, Failures: 1}, 0
	r := run(t, text, o)
	for _, f := range r.Failures {
		total += f.StandsFor
	}
	if len(r.Failures) != 4+3 || total != r.Switches+r.Links {
		t.Errorf("want four layers and the three sets of links between them:\n%v", r)
	}
	// This RPA leaves a rack nothing to spare.
	const guarded = text + `
rpas: [{name: both, path-selection: [{name: s, destination: {prefixes: [0.0.0.0/0]}, native-minimum: {next-hops: 2}}]}]
steps: [{apply-rpa: {name: both, nodes: rsw-1-1}}]
`
	run(t, guarded, few)
	got := run(t, guarded, o, "no-black-hole").Checks[1].Trace
	if got.Statement != "both/s" || got.Failure != "fsw-1-1" {
		t.Errorf("%+v", got)
	}
	run(t, guarded, Options{Replay: got.Replay}, "no-black-hole")
}

func TestARestartLosesNothingEvenBesideAnother(t *testing.T) {
	r := run(t, small+"steps: [{restart: [fsw-1-*, ssw-*, rsw-2-1]}, {drain: ssw-1-1}]\nchecks: [{check: no-black-hole}, {check: max-share, nodes: ssw-1-1, share: 1%, after: '2'}]", Options{Orders: 12, Search: -1})
	check(t, r, "max-share", 0)
}

func TestWhatCannotBeRehearsedIsSaid(t *testing.T) {
	if _, err := Load("../../examples/scenarios/virtual-slices.yaml"); err == nil || !strings.Contains(err.Error(), `"follows-plan" go by packets`) {
		t.Error(err)
	}
	if r := run(t, example(t, "scenarios/leaf-spine"), few); !strings.Contains(r.String(), "plain BGP, by Headgate's own decision process: spine-2 (FRR)") {
		t.Errorf("%v", r)
	}
	s, err := Parse("test.yaml", []byte(small))
	if err != nil {
		t.Fatal(err)
	}
	for _, o := range []Options{{Failures: 2}, {Orders: -1}, {Replay: "x"}, {Replay: "s1..2"}, {Replay: "1@nobody"}, {Replay: "1@eb-1:3"}} {
		if _, err := s.Run(t.Context(), o); !problem.IsBadInput(err) {
			t.Errorf("%+v: %v", o, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := s.Run(ctx, few); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestThePageKeepsMarkupAsText(t *testing.T) {
	const markup = `</script><img src=x>`
	text := example(t, "scenarios/first-router", "name: first-router", `name: "`+markup+`"`, "- add: new-fa-1\n", `- {add: new-fa-1, name: "`+markup+`"}`+"\n")
	var page strings.Builder
	if err := WriteHTML(t.Context(), &page, run(t, text, Options{Replay: "0", WithoutRPA: true}, "no-funnel")); err != nil {
		t.Fatal(err)
	}
	_, data, _ := strings.Cut(page.String(), `id="film">`)
	data, _, _ = strings.Cut(data, "</script>")
	type frame struct {
		Title  string
		Faults []string
	}
	var film struct{ Frames []frame }
	if err := json.Unmarshal([]byte(data), &film); err != nil || strings.Contains(page.String(), "<img") || strings.Contains(page.String(), "://") {
		t.Fatalf("%v\n%s", err, &page)
	}
	if !slices.ContainsFunc(film.Frames, func(f frame) bool { return f.Title == `after "`+markup+`"` && len(f.Faults) == 1 }) {
		t.Errorf("%+v", film.Frames)
	}
}

// A drain turns a and b round on a ring. Each must write its changed route before it advertises it.
func TestADrainOnARingMakesNoLoop(t *testing.T) {
	run(t, `
format: 1
topology:
  nodes:
    - {name: home, originate: [{prefix: 172.16.0.0/24}]}
    - {name: near, originate: []}
    - {name: a, originate: []}
    - {name: b, originate: []}
    - {name: far, count: 3, originate: []}
  links:
    - {a: home, b: [near, far-3]}
    - {a: near, b: a, count: 16}
    - {a: a, b: b}
    - {a: b, b: far-1, count: 16}
    - {a: far-2, b: [far-1, far-3]}
budget: {quiet: 50ms}
demands: [{from: [a, b], to: home}]
steps: [drain: near, undrain: near]
checks: [check: no-loop]
`, few)
}

func TestAFabricTooLargeForTheMachineIsRefused(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux says how much memory there is")
	}
	s, err := Parse("test.yaml", []byte(`topology:
  nodes: [{name: leaf, count: 400, originate: []}, {name: spine, count: 400, originate: []}, {name: edge, originate: [{prefix: 20.0.0.0/24, count: 50000}]}]
  links: [{a: leaf-*, b: spine-*}]
demands: [{from: leaf-1, to: 20.0.0.1}]`))
	if err == nil {
		_, err = s.Run(t.Context(), Options{})
	}
	if !strings.Contains(fmt.Sprint(err), "needs at least 1600.0 GB") {
		t.Error(err)
	}
}
