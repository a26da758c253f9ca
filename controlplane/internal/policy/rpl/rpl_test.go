package rpl

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
)

// head takes two lines, so a test's own text starts on line 3.
const head = `topology { t { locations { A { regex-def: a* } B { regex-def: b* } C { regex-def: c* } B1 { regex-def: b.1 } B2 { regex-def: b.2 } }
tags { LIVE L, WARM W, DRAINED D, T, U 65000:7 } base-paths { ABA { hops A -> B -> A } ABC { hops A -> B -> C } } } }
`

const fourPaths = "propagation { paths { path P1 A -> B1 -> A  path P2 A -> B2 -> A  path P3 A -> B1 -> C  path P4 A -> B2 -> C } }"

func policy(body string) string { return head + "policies { X {\n" + body + "\n} }" }

func preferring(chains string) string { return policy(fourPaths + "\npreference {\n" + chains + "\n}") }

func parse(t *testing.T, text string) *Program {
	t.Helper()
	p, report := Parse("test.rpl", []byte(text))
	if p == nil {
		t.Fatal(report)
	}
	return p
}

func repeat(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func TestEachFaultHasItsPlaceAndASuggestion(t *testing.T) {
	for _, c := range []struct{ text, want, suggestion string }{
		{policy("propagation { paths { path P A -> B3 -> A } }"), "4:35: undefined location B3", `"B`},
		{policy("propagation { paths { path P A -> B -> B } }"), "4:40: the path P is on no base path", "ABA (A -> B -> A)"},
		{preferring("P1 > P2 > P4"), "6:1: the preference of X is incomplete: it does not rank the path P3", "put P3"},
		{preferring("P1 > P2\nP3 > P4"), "7:1: the preferences are parallel", "P1 > P3"},
		{preferring("P1 > P2 > P3 > P4\nP4 > P2"), "the preference is cyclic", "remove one"},
		{preferring("P1 = P2 > P3 > P4\nP1 > P2"), "the preference is cyclic", "remove one"},
		{preferring("P1(T) > P2 > P3 > P4"), "6:1: P1 is ranked under a condition, and the other case is unstated: ~T", "rank P1(~T)"},
		{preferring("P1(T) > P2 > P3 > P4 > P1"), "P1 has two ranks under the condition T", "exclude"},
		{preferring("P1 > P2 > P3 > P4\nL > D"), "it does not rank the state W", "put W"},
		{preferring("P1 > P2 > P3 > P4 > L"), "6:21: a path cannot be compared with a state", "separate lines"},
		{preferring("P1 weight 3 = P2 > P3 > P4"), "P1 has a weight, and its equal P2 has none", "P2 weight N"},
		{preferring("P1 weight 0 = P2 weight 1 > P3 > P4"), "6:11: a weight is a whole number", "rank it lower"},
		{policy("propagation { prop-condition (L and W) paths { path P A -> B } }"), "this condition never holds", `"or"`},
		{policy("origin { location C }\npropagation { paths { path P A -> B } }"), "5:30: the path P starts where X has no origin", "start it at C"},
		{policy("routing { topology u }\npropagation { paths { path P A -> B } }"), "4:20: undefined topology u", "t"},
		{policy("propagaton { }"), `4:1: "propagaton" stands where`, `"propagation"`},
		{head + "policies { X {", "this block is never closed", "}"},
		{"topology { t { locations { A { regex-def: a* } } base-paths { P { hops A" + strings.Repeat(" -> A", MaxHops) + " } } } }", "P has 64 hops", "shorten"},
		{"topology { t { locations { A { regex-def: a* } } base-paths {\n" + repeat(MaxPaths+1, "P%d { hops A -> A }\n") + "} } }", "1025:1: P1023 is one path too many", "fewer"},
		{"topology { t { locations { A { regex-def: a(1 } } } }", `1:43: "a(1" is no pattern`, "fields"},
		{"", "1:1: the file has no topology", "begin with"},
		{"topology\x00", "1:9: control character", "plain text"},
	} {
		p, r := Parse("f", []byte(c.text))
		if p != nil || len(r.Errors) != 1 || !strings.Contains(r.Error(), c.want) || !strings.Contains(r.Errors[0].Suggestion, c.suggestion) {
			t.Errorf("want only %q with %q, and got\n%s", c.want, c.suggestion, r.String())
		}
	}
}

func TestAllFaultsComeAtOnce(t *testing.T) {
	_, r := Parse("f", []byte(head+`policies {
ONE { propagation { paths { path P A → Z } } }
TWO { origen { location A }
  propagation { paths { path P C -> A } } }
THREE { `+fourPaths+`
  preference { P1 > P2 > P3 } }
}`))
	var lines []int
	for _, f := range r.Errors {
		lines = append(lines, f.Line)
	}
	if !slices.Equal(lines, []int{4, 5, 6, 8}) {
		t.Errorf("faults on the lines %v:\n%s", lines, r.String())
	}
	// The arrow is one column, though three bytes.
	if want := "    ONE { propagation { paths { path P A → Z } } }\n" + strings.Repeat(" ", 4+39) + "^ "; !strings.Contains(r.String(), want) {
		t.Errorf("no mark under the Z:\n%s", r.String())
	}
}

// outline is all that a program says of its first policy.
func outline(p *Program) string {
	var b strings.Builder
	policy := p.Policies[0]
	for _, path := range policy.Paths {
		fmt.Fprintln(&b, path.Name, path.Track.Key, path.First, path.Last, policy.Origins)
		for _, c := range policy.Cases() {
			if rank, weight := policy.Rank(path, c); policy.Passes(c) {
				fmt.Fprintln(&b, c, rank, weight)
			}
		}
	}
	return b.String()
}

func TestBothSpellingsMeanTheSame(t *testing.T) {
	const topology = "topology{ t{ locations{ A { %s a* } B { %[1]s b* } } tags{ LIVE L\nWARM W\nDRAIN D } base-paths{ ABA {hops A %[2]s B %[2]s A} } } }\n"
	grammar := fmt.Sprintf(topology, "regex-def", "->") + `policies { X { routing { topology t } origins { location A } ` +
		"propogation " + //nolint:misspell // as in the paper's table 1
		`{ propagate-condition { L W } paths { P { hops A -> B -> A } Q { hops A -> B } } } preference { Q < P } } }`
	figure := fmt.Sprintf(topology, "regex-def::", "→") + `policies{ X{ routing{topology t} origin{location A} # a note
	propagation{ prop-condition (L or W) ← another
	paths{ path P A → B → A
	path Q A → B } } preference{ P > Q
	L > W } } }`
	if a, b := outline(parse(t, grammar)), outline(parse(t, figure)); a != b {
		t.Errorf("the grammar's form gives\n%s\nand the figure's\n%s", a, b)
	}
}

func TestRanks(t *testing.T) {
	p := parse(t, preferring("P1(T) > P2 weight 3 = P3 weight 1 > P4 > P1(~T)")).Policies[0]
	var got []string
	for _, c := range []Case{{filter.Live, 1}, {filter.Live, 0}, {filter.Warm, 1}} {
		for _, path := range p.Paths {
			rank, weight := p.Rank(path, c)
			got = append(got, fmt.Sprint(rank, "/", weight))
		}
	}
	// The best path of a warm switch comes after the worst of a live one.
	if want := "1/0 2/3 2/1 3/0 4/0 2/3 2/1 3/0 5/0 6/3 6/1 7/0"; strings.Join(got, " ") != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if p.Passes(Case{State: filter.Drained}) {
		t.Error("with no condition, a drained switch passes the route on")
	}
}

func TestAPolicyWithNoPathsIsLikeTheOneBefore(t *testing.T) {
	p, r := Parse("f", []byte(head+`policies {
X { propagation { paths { path P A -> B -> A } } }
Y { propagation { prop-condition (L or W or D) } preference { L > W > D } }
Z { ... } }`))
	if p == nil || len(p.Policies) != 2 || len(p.Policies[1].Paths) != 1 || !p.Policies[1].Passes(Case{State: filter.Drained}) || len(r.Warnings) != 2 {
		t.Errorf("%+v\n%s", p, r.String())
	}
}

func TestPatterns(t *testing.T) {
	for text, names := range map[string]string{
		"RSW*":            "+rsw +rsw1 +rsw-1-2 -fsw-1 -xrsw",
		"rsw.1":           "+rsw-1 +rsw1 +rsw.1.7 -rsw-10 -rsw-2-1",
		"fsw.*.2":         "+fsw-7-2 +fsw-7-2-9 -fsw-2-7",
		"(leaf|tor)[1-2]": "+leaf1 +tor2 -leaf3 -leaf12",
		"ssw.1$":          "+ssw-1 -ssw-1-1",
	} {
		p, err := ParsePattern(text)
		if err != nil {
			t.Fatal(text, err)
		}
		for name := range strings.FieldsSeq(names) {
			if p.Matches(name[1:]) != (name[0] == '+') {
				t.Errorf("%s is wrong on %s", text, name)
			}
		}
	}
}

// FuzzParse also holds the formatter to changing no meaning and losing no comment.
func FuzzParse(f *testing.F) {
	example, err := os.ReadFile("../../../../examples/policy/fabric.rpl")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(example))
	f.Add(preferring("P1(T and ~U) # one\n> P2 > ~P1 ← two"))
	f.Add(preferring("P1(T) > P2 weight 3 = P3 weight 1 > P4 > P1(not T); L > W"))
	f.Add(policy("propagation { prop-condition { L, ~T } paths { P { hops A -> ~B1 -> A } } }"))
	f.Fuzz(func(t *testing.T, text string) {
		before, report := Parse("f", []byte(text))
		if (before == nil) != (len(report.Errors) > 0) {
			t.Fatalf("a program and its errors disagree:\n%s", report.String())
		}
		once, err := Format("f", []byte(text))
		if err != nil {
			if before != nil {
				t.Fatal(err)
			}
			return
		}
		if twice, err := Format("f", []byte(once)); err != nil || twice != once {
			t.Fatalf("%v: formatting\n%s\nagain gives\n%s", err, once, twice)
		}
		after, _ := Parse("f", []byte(once))
		if (before == nil) != (after == nil) || before != nil && len(before.Policies) > 0 && outline(before) != outline(after) {
			t.Fatalf("the meaning has changed:\n%s", once)
		}
		if strings.Count(once, "#") < strings.Count(text, "#") {
			t.Fatalf("a comment is lost:\n%s", once)
		}
	})
}

// Each of these marks could start an arrow, so a careless lexer would read the line again for each.
func TestALineOfTooManyMarksIsRefused(t *testing.T) {
	_, report := Parse("f", []byte(strings.Repeat("-", maxTokens+1)))
	if len(report.Errors) != 1 || !strings.Contains(report.Error(), "f:1:500001: the file has more than 500000 words") {
		t.Errorf("got %.300s", report)
	}
}
