package rpa

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var update = flag.Bool("update", false, "write the golden files again")

func glob(t testing.TB, pattern string) map[string][]byte {
	t.Helper()
	names, _ := filepath.Glob(pattern)
	if len(names) == 0 {
		t.Fatalf("nothing is at %s", pattern)
	}
	files := map[string][]byte{}
	for _, name := range names {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		files[name] = text
	}
	return files
}

func document(t testing.TB, text string) Document {
	t.Helper()
	d, _, err := Parse("test", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestMessages(t *testing.T) {
	for name, text := range glob(t, "testdata/*.yaml") {
		_, warnings, err := Parse(filepath.Base(name), text)
		got, golden := fmt.Sprintf("faults:\n%v\nwarnings:\n%s\n", err, strings.Join(warnings, "\n")), strings.TrimSuffix(name, "yaml")+"golden"
		if *update {
			if err := os.WriteFile(golden, []byte(got), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if want, _ := os.ReadFile(golden); got != string(want) {
			t.Errorf("%s gives\n%s\nwant\n%s", name, got, want)
		}
	}
}

func TestExamplesAreClean(t *testing.T) {
	for name, text := range glob(t, "../examples/rpa/*.yaml") {
		if _, warnings, err := Parse(name, text); err != nil || warnings != nil {
			t.Errorf("%v %v", err, warnings)
		}
	}
}

// FuzzParse holds that what is accepted compiles, and survives the JSON in which it is sent and stored.
func FuzzParse(f *testing.F) {
	for _, pattern := range []string{"testdata/*.yaml", "../examples/rpa/*.yaml"} {
		for _, text := range glob(f, pattern) {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		d, _, err := Parse("fuzz", text)
		if err != nil {
			return
		}
		d = d.AppliedAt(time.Unix(1e9, 0))
		if _, err := Compile(d); err != nil {
			t.Fatal(err)
		}
		first, err := json.Marshal(d)
		if err != nil {
			t.Fatal(err)
		}
		var stored Document
		if err := json.Unmarshal(first, &stored); err != nil {
			t.Fatal(err)
		}
		for _, again := range []Document{document(t, string(first)), stored} {
			if second, _ := json.Marshal(again); string(second) != string(first) {
				t.Fatalf("%s became\n%s", first, second)
			}
		}
	})
}

func TestOverlapAcrossDocuments(t *testing.T) {
	const selection, filter = "path-selection: [{name: s, native-minimum: {next-hops: 1}, destination: {%s}}]", "route-filter: [{name: s, %s}]"
	const in, out = ", in: {allow: []}", ", out: {allow: []}"
	for _, c := range []struct {
		form, a, b string
		overlap    bool
	}{
		{selection, "prefixes: [10.0.0.0/8]", "prefixes: [10.0.0.0/8]", true},
		{selection, "prefixes: [10.0.0.0/8]", "prefixes: [10.1.0.0/16]", false},
		{selection, "prefixes: [10.0.0.0/8 le 16]", "prefixes: [10.1.0.0/16 le 24]", true},
		{selection, "prefixes: [10.0.0.0/8 le 16]", "prefixes: [10.1.0.0/16 ge 17]", false},
		{selection, "prefixes: [0.0.0.0/0 le 32]", "prefixes: ['::/0 le 128']", false},
		{selection, "communities: ['1:*']", "communities: ['*:2']", true},
		{selection, "communities: ['1:*']", "communities: ['2:*', '1:1:1']", false},
		{selection, "communities: ['1:1']", "prefixes: [10.0.0.0/8]", false},
		{selection, "prefixes: [10.0.0.0/8], communities: ['1:1']", "prefixes: [10.0.0.0/8]", true},
		{selection, "prefixes: [10.0.0.0/8], communities: ['1:1']", "prefixes: [10.0.0.0/8], communities: ['1:2']", false},
		{filter, "peers: {names: [up*]}" + in, "peers: {names: [up1]}" + in, true},
		{filter, "peers: {names: [up*]}" + in, "peers: {names: [up1]}" + out, false},
		{filter, "peers: {names: [up*]}" + in, "log-only: true, peers: {names: [up1]}" + in, false},
		{filter, "peers: {names: [up*], asns: [1]}" + in, "peers: {names: [up*], asns: [2]}" + in, false},
		{filter, "peers: {names: ['*']}" + out, "peers: {asns: [2]}" + out, true},
		{filter, "peers: {subnets: [10.0.0.0/8]}" + out, "peers: {subnets: [10.1.0.0/16]}" + out, true},
		{filter, "peers: {names: [up1]}" + out, "peers: {asns: [2]}" + out, false},
	} {
		for _, pair := range [][2]string{{c.a, c.b}, {c.b, c.a}} {
			_, err := Compile(document(t, "name: b\n"+fmt.Sprintf(c.form, pair[0])), document(t, "name: a\n"+fmt.Sprintf(c.form, pair[1])))
			if (err != nil) != c.overlap || (c.overlap && !strings.Contains(err.Error(), "a/s and b/s overlap")) {
				t.Errorf("%q: %v", pair, err)
			}
		}
	}
}

func TestWarningsForOneSwitch(t *testing.T) {
	d := document(t, `
name: a
path-selection: [{name: s, destination: {prefixes: [0.0.0.0/0]}, native-minimum: {percent: 50, of: {names: [pu*]}}}]
route-attribute: [{name: w, destination: {prefixes: [0.0.0.0/0]}, advertise-bandwidth: 1G, expires-after: 1m}]
route-filter: [{name: f, peers: {names: [up*]}, in: {allow: []}}]`)
	if _, err := Compile(d); err == nil {
		t.Error("an expiry with no start compiles")
	}
	start := time.Unix(1e9, 0)
	got := fmt.Sprint(d.AppliedAt(start).WarningsOn([]Peer{{Name: "up1"}}, start.Add(time.Minute)))
	if want := "[{$.path-selection[0].native-minimum.of matches no peer of this switch} {$.route-attribute[0].expires has passed, so the statement does nothing}]"; got != want {
		t.Error(got)
	}
	if d.RouteAttribute[0].ExpiresAfter == 0 {
		t.Error("AppliedAt changed its receiver")
	}
}
