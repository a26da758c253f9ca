package policy

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/policy/internal/verify"
)

// inPolicy makes a pattern for a term of one of a file's policies. The term's line is the second group.
func inPolicy(policy, term string) string {
	return `(name: ` + policy + `\n    terms:\n(?:      .*\n)*?)(      - \{name: ` + term + `,.*\n)`
}

const passAll = "${1}      - {then: accept}\n${2}"

// The kinds are those of table 2 of the paper.
func TestPlantedFaultsAreCaught(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		file, pattern, with string
		want                verify.Kind
		policy, under       string
	}{
		"a pod's prefix leaks upward":            {"fsw-1-1", inPolicy("to-ssw-1", "clear"), "${1}      - {match: {any-community: [\"64900:3\"]}, then: accept}\n${2}", verify.Leak, "POD_ONLY", ""},
		"a prefix leaks to the backbone":         {"ssw-2", inPolicy("to-eb-1", "no-path-leads-there"), "${1}", verify.Leak, "BY_PLANE", ""},
		"a loopback leaks through a rack":        {"rsw-1-2", inPolicy("to-fsw-1-2", "clear"), "${1}      - {match: {min-as-path-length: 1}, then: accept}\n${2}", verify.Leak, "INFRA", ""},
		"a drained switch keeps a service":       {"fsw-2-2", inPolicy("to-rsw-2-1", "not-while-drained"), passAll, verify.Leak, "SERVICE", "fsw-2-2 drained"},
		"a drained switch keeps the default":     {"ssw-1", `(not-while-drained.*), "64900:5"\](.*\n(?:      .*\n)*?)      - \{name: leaving-while-drained.*\n`, "${1}]${2}", verify.Leak, "DEFAULT_ROUTE", "ssw-1 drained"},
		"a drained switch drops the loopbacks":   {"fsw-1-2", `(not-while-drained.*)"64900:1"`, `${1}"64900:1", "64900:2"`, verify.Missing, "INFRA", "fsw-1-2 drained"},
		"a priority is wrong":                    {"rsw-2-1", `local-pref: 197`, `local-pref: 250`, verify.Preference, "BY_PLANE", ""},
		"equal paths are ranked apart":           {"fsw-2-1", `"64904:2"\]\}, then`, `"64904:3"]}, then`, verify.Preference, "SERVICE", ""},
		"warm is not marked":                     {"fsw-1-1", `.*name: warm,.*\n`, "", verify.Preference, "SERVICE", "fsw-1-1 warm"},
		"a prefix does not cross to another pod": {"fsw-2-1", `.*name: on-path-3,.*\n`, "", verify.Missing, "SERVICE", ""},
		"the backbone's routes do not come in":   {"ssw-2", `\{name: start\}`, "{name: start, then: reject}", verify.Missing, "DEFAULT_ROUTE", ""},
		"tags from outside are not stripped":     {"ssw-1", inPolicy("from-eb-1", "strip"), "${1}", verify.Tags, "DEFAULT_ROUTE", ""},
		"tags leave the fabric":                  {"ssw-1", inPolicy("to-eb-1", "strip"), passAll, verify.Tags, "SERVICE", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			src, dir := example(t)
			out := filepath.Join(dir, "out")
			_, err := Compile(src, CompileOptions{Dir: out})
			must(t, err)
			edit(t, filepath.Join(out, c.file+".yaml"), c.pattern, c.with)
			if c.file == "rsw-1-2" { // BGP itself stops that leak where a pod's FSWs share an AS number
				edit(t, src.Topology, `asn: 65101, `, "")
			}
			r, err := Verify(t.Context(), src, VerifyOptions{Configs: out, Failures: c.under != ""})
			caught := func(f verify.Finding) bool { return f.Kind == c.want && f.Policy == c.policy && f.Under == c.under }
			if must(t, err); r.Passed || !slices.ContainsFunc(r.Findings, caught) {
				t.Errorf("want %s of %s under %q:\n%s", c.want, c.policy, c.under, r)
			}
		})
	}
}

func TestWhatAnAgentWouldRefuseIsCaught(t *testing.T) {
	t.Parallel()
	for with, words := range map[string]string{"set: {colour: 199": `unknown key "colour"`, "set: {{": "ssw-1.yaml:"} {
		src, dir := example(t)
		_, err := Compile(src, CompileOptions{Dir: dir})
		must(t, err)
		if r, err := Verify(t.Context(), src, VerifyOptions{Configs: dir}); err != nil || !r.Passed {
			t.Fatal(r, err)
		}
		edit(t, filepath.Join(dir, "ssw-1.yaml"), `set: \{local-pref: 199`, with)
		_, err = Verify(t.Context(), src, VerifyOptions{Configs: dir})
		wantInput(t, err, words)
	}
}

const leafSpine = `topology:
  nodes: [{name: leaf, count: 2, originate: []}, {name: leaf-3, originate: [{prefix: 10.3.0.0/24, communities: ["65000:1"]}]}, {name: spine, count: 2, originate: []}]
  links: [{a: leaf-*, b: spine-*}]`

const leafSpineRPL = `topology { t {
  locations { LEAF { regex-def: leaf* } SPINE { regex-def: spine* } S1 { regex-def: spine.1 } }
  tags { RACK 65000:1 }
  base-paths { B { hops LEAF -> SPINE -> LEAF -> SPINE -> LEAF } } } }
`

func TestPolicyThatIsWrittenByHand(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	src := Source{Topology: write(t, filepath.Join(dir, "t.yaml"), leafSpine), File: write(t, filepath.Join(dir, "p.rpl"), leafSpineRPL+
		"policies { RACKS { origin { tag RACK } propagation { paths { path P LEAF -> SPINE -> LEAF } } } }")}
	verifyWith := func(leafTerms string) Result {
		for _, name := range []string{"leaf-1", "leaf-2", "leaf-3", "spine-1", "spine-2"} {
			terms := "{match: {state: [drained]}, then: reject}, {match: {state: [warm]}, set: {prepend: 3}}"
			if strings.HasPrefix(name, "leaf") {
				terms = leafTerms + terms
			}
			write(t, filepath.Join(dir, name+".yaml"), "others: {export: out}\npolicies: [{name: out, terms: ["+terms+"]}]")
		}
		r, err := Verify(t.Context(), src, VerifyOptions{Configs: dir, Failures: true})
		must(t, err)
		return r
	}
	if r := verifyWith("{match: {min-as-path-length: 1}, then: reject}, "); !r.Passed || r.Hops == 0 {
		t.Error(r)
	}
	if r := verifyWith(""); r.Passed || !strings.Contains(r.String(), "spine-2 has it by leaf-3 -> spine-1 -> leaf-2 -> spine-2, which is on no path of RACKS") {
		t.Error(r)
	}
}

// A leaf advertises only its best, which here leads no further, and so hides the path that would.
func TestAPathThatABetterOneHidesIsReported(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	topology := strings.Replace(leafSpine, "links: [", "links: [{a: leaf-1, b: spine3}, ", 1)
	src := Source{
		Topology: write(t, filepath.Join(dir, "t.yaml"), strings.NewReplacer("nodes: [", "nodes: [{name: spine3, originate: []}, ").Replace(topology)),
		File: write(t, filepath.Join(dir, "p.rpl"), leafSpineRPL+`policies { RACKS { origin { tag RACK }
  propagation { paths { path SHORT LEAF -> S1 -> LEAF  path LONG LEAF -> ~S1 -> LEAF -> SPINE } } preference { SHORT > LONG } } }`),
	}
	r, err := Verify(t.Context(), src, VerifyOptions{NoProbes: true})
	if must(t, err); len(r.Findings) != 1 || r.Findings[0].Kind != verify.Hidden || r.Findings[0].Switch != "spine3" {
		t.Error(r)
	}
}

func TestNothingToVerifyIsNoPass(t *testing.T) {
	t.Parallel()
	src, dir := example(t)
	src.Topology = write(t, filepath.Join(dir, "bare.yaml"), "topology: {fabric: {pods: 2, racks: 1, planes: 1, spines: 1}}")
	_, err := Verify(t.Context(), src, VerifyOptions{NoProbes: true})
	wantInput(t, err, "nothing to verify")
}
