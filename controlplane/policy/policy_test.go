package policy

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/internal/problem"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func write(tb testing.TB, path, text string) string {
	tb.Helper()
	must(tb, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func read(tb testing.TB, path string) string {
	tb.Helper()
	data, err := os.ReadFile(path)
	must(tb, err)
	return string(data)
}

// example is a copy of the shipped one.
func example(tb testing.TB) (src Source, dir string) {
	dir = tb.TempDir()
	must(tb, os.CopyFS(dir, os.DirFS("../../examples/policy")))
	return Source{File: filepath.Join(dir, "fabric.rpl"), Topology: filepath.Join(dir, "fabric.yaml")}, dir
}

// edit replaces each match of a pattern, of which there must be one.
func edit(tb testing.TB, path, pattern, with string) {
	tb.Helper()
	text := read(tb, path)
	changed := regexp.MustCompile(pattern).ReplaceAllString(text, with)
	if changed == text {
		tb.Fatalf("%s has no %s", path, pattern)
	}
	write(tb, path, changed)
}

func wantInput(t *testing.T, err error, words string) {
	t.Helper()
	if !problem.IsBadInput(err) || !strings.Contains(err.Error(), words) {
		t.Errorf("want bad input with %q, and got %v", words, err)
	}
}

func TestNumbersStayWhenPoliciesComeAndGo(t *testing.T) {
	t.Parallel()
	src, dir := example(t)
	before, err := compile(src, CompileOptions{})
	if must(t, err); before.LockChanged {
		t.Fatal("the example's lock is out of date")
	}
	old := write(t, filepath.Join(dir, "old.rpl"), read(t, src.File))
	edit(t, src.File, `base-paths \{`, "$0 SHORT { hops SSW -> EB }")
	edit(t, src.File, `policies \{`, "$0 FIRST { propagation { paths { path P SSW -> EB } } }")
	answer, err := Diff(old, src)
	d, _ := answer.(difference)
	if must(t, err); len(d.Touched) != 2 || d.Touched[0].Role != "ssw" || d.Touched[1].Role != "ssw" {
		t.Errorf("a policy of the spines alone:\n%s", d)
	}
	after, err := compile(src, CompileOptions{})
	if must(t, err); !after.LockChanged || !slices.Equal(after.Policies[1:], before.Policies) || after.Policies[0].Community != "64900:6" {
		t.Errorf("%v became %v", before.Policies, after.Policies)
	}
	// A route may still carry the number of one that is gone.
	edit(t, src.File, `policies \{ FIRST`, "policies { SECOND")
	if after, err = compile(src, CompileOptions{}); err != nil || after.Policies[0].Community != "64900:7" {
		t.Errorf("%v, %v", after.Policies, err)
	}
	edit(t, filepath.Join(dir, "policy.lock"), `number: 7, for: "SECOND"`, `number: 6, for: "SECOND"`)
	_, err = Compile(src, CompileOptions{})
	wantInput(t, err, "policy.lock:11:")
}

func TestAnRPAMustDependOnWhatThePolicySets(t *testing.T) {
	t.Parallel()
	src, dir := example(t)
	compile := func(community string) error {
		rpa := write(t, filepath.Join(dir, "rpa.yaml"), `{name: r, path-selection: [{name: s, destination: {communities: ["`+community+`"]}, path-sets: [{signatures: [{}]}]}]}`)
		_, err := Compile(src, CompileOptions{RPAs: []string{rpa}, Dir: filepath.Join(dir, community)})
		return err
	}
	for _, set := range []string{"64900:1", "64905:1", "65000:10", "64902:*"} {
		must(t, compile(set))
	}
	wantInput(t, compile("64900:9"), "the statement s of the RPA r depends on the community 64900:9, which the policy never sets")
	if _, err := os.Stat(filepath.Join(dir, "64900:9")); err == nil {
		t.Error("a refused policy was written")
	}
}

func TestWeightsAreRefusedForFRR(t *testing.T) {
	t.Parallel()
	src, _ := example(t)
	_, err := Compile(src, CompileOptions{FRR: true})
	wantInput(t, err, "runs FRR, which cannot take the RPA rpl-BY_PLANE")
}
