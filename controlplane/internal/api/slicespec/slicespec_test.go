package slicespec_test

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

const fabricText = `first-label: 1000
quota: {groups: 2, members: 6}
blocks:
  - {name: a, prefixes: [10.1.0.0/16]}
  - {name: b, prefixes: [10.2.0.0/16]}
  - {name: c}
slices:
  - {name: red}
  - {name: blue, weight: 2}
`

func load(t *testing.T, text string) (*slicespec.Fabric, error) {
	path := filepath.Join(t.TempDir(), "fabric.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return slicespec.Load(path)
}

func TestFaultsInAFabricFile(t *testing.T) {
	for _, c := range [][3]string{
		{"name: c", "name: a", `:6:12: blocks[2].name: "a" is given twice`},
		{"name: c", "name: c, number: 1", "c has the number 1, and so has a"},
		{"10.2.0.0/16", "10.0.0.0/8", "10.0.0.0/8 overlaps 10.1.0.0/16 of a"},
		{"10.2.0.0/16", "10.2.0.1/16", "has host bits set"},
		{"weight: 2", "weight: 128", "the weights come to 129"},
		{"groups: 2, ", "", "red needs a quota"},
		{"first-label: 1000", "first-label: 3", ":1:14: first-label: it must be from 16"},
		{"first-label: 1000", "format: 2", "reads format 1, not 2"},
		{"name: c", "name: c, api: nowhere", "is not a host and port"},
	} {
		if _, err := load(t, strings.Replace(fabricText, c[0], c[1], 1)); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: %v, want %q", c[1], err, c[2])
		}
	}
}

// guard is that of red at a, where red's labels are 1000 to 1002.
func guard(t *testing.T) slicespec.Guard {
	f, err := load(t, fabricText)
	if err != nil {
		t.Fatal(err)
	}
	links := []slicespec.Link{{Port: 1, Block: "b"}, {Port: 2, Block: "b"}, {Port: 3, Block: "c"}}
	return slicespec.Guard{Fabric: f, Slice: f.Slice("red"), Switch: slicespec.Switch{Block: "a", GroupSize: 5, Links: links}}
}

func check(g slicespec.Guard, entries string) error {
	p, err := slicespec.ParseProgram([]byte(`{"format":1,"labels":[` + entries + `]}`))
	if err != nil {
		return err
	}
	return g.Check(p)
}

func TestTheGuard(t *testing.T) {
	g := guard(t)
	const (
		toB   = `{"label":1001,"transit":[1,2],"start":[{"port":2,"weight":7},{"port":1,"weight":7}]}`
		split = `"start":[{"port":1,"weight":1},{"port":3,"weight":3}]`
	)
	if err := check(g, `{"label":1000,"end":true},`+toB+`,{"label":1002,"transit":[3],`+split+`}`); err != nil {
		t.Errorf("a program of just its quota: %v", err)
	}
	for entries, want := range map[string]string{
		`{"label":2025,"transit":[1]}`:   "it belongs to the slice blue",
		`{"label":1003,"transit":[1]}`:   "no slice's label",
		`{"label":7,"transit":[1]}`:      "no slice's label",
		`{"label":1001,"transit":[3]}`:   "must go direct to b, and port 3 leads to c",
		`{"label":1001,"transit":[9]}`:   "port 9 leads to no block",
		`{"label":1001,"transit":[1,1]}`: "port 1 stands twice",
		`{"label":1001,"end":true}`:      "cannot end at a",
		`{"label":1000,` + split + `}`:   "can only end here",
		toB + "," + toB:                  "label 1001 stands twice",
		`{"label":1001,"colour":"red"}`:  `unknown field "colour"`,
		`{"label":-1}`:                   "not a program",
		`]} {[`:                          "more after the object",
		`{},{},{},{}`:                    "needs 4 labels, and the quota of red is 3",

		`{"label":1001,"start":[{"port":1,"weight":0}]}`:                                                                    "weight 0",
		`{"label":1001,"start":[{"port":1,"weight":1},{"port":2,"weight":4294967295}]}`:                                     "4294967296 slots, and the group size is 5",
		toB + `,{"label":1002,"start":[{"port":1,"weight":1},{"port":3,"weight":4}]}`:                                       "needs 7 members",
		`{"label":1001,"transit":[1,2],` + split + `},{"label":1002,"start":[{"port":2,"weight":1},{"port":3,"weight":1}]}`: "needs 3 groups",
	} {
		if err := check(g, entries); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", entries, err, want)
		}
	}
}

func TestPruningGivesUpStartsFirst(t *testing.T) {
	g := guard(t)
	end, transit := slicespec.Entry{Label: 1000, End: true}, slicespec.Entry{Label: 1001, Transit: []fib.Port{1, 2}}
	heavy := slicespec.Entry{Label: 1002, Transit: []fib.Port{3}, Start: []slicespec.Hop{{Port: 1, Weight: 1}, {Port: 3, Weight: 4}}}
	got := g.Prune(slicespec.NewProgram([]slicespec.Entry{heavy, {Label: 2025, Transit: []fib.Port{1}}, transit, end}))
	if heavy.Start = nil; !reflect.DeepEqual(got.Labels, []slicespec.Entry{end, transit, heavy}) {
		t.Errorf("it kept %+v", got.Labels)
	}
}
