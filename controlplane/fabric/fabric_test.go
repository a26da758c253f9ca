package fabric

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/linkstate"
	"github.com/headgate/headgate/controlplane/plan"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/textfile/filetest"
)

func write(tb testing.TB, path, text string) string {
	tb.Helper()
	if err := save(path, []byte(text)); err != nil {
		tb.Fatal(err)
	}
	return path
}

func mustRender(tb testing.TB, path, dir string) *Result {
	tb.Helper()
	r, err := Render(path, dir)
	if err != nil {
		tb.Fatal(err)
	}
	return r
}

func describe(tb testing.TB, text string) string {
	tb.Helper()
	return write(tb, filepath.Join(tb.TempDir(), "fabric.yaml"), text)
}

// routes has what each switch does with each prefix, by the names of its next hops, at the start and after every step.
func routes(t *testing.T, path string) (lines []string) {
	t.Helper()
	s, err := scenario.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	s.Slicing = nil
	f, err := simnet.NewFabric(s, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	n, err := f.Start(t.Context(), simnet.Order{}, simnet.Outage{}, simnet.Hooks{})
	note := func(when string) {
		for id := range topology.NodeID(len(s.Nodes)) {
			for _, p := range n.Prefixes(id) {
				action, paths := n.Tables(id).Forwarding(fib.Key{Prefix: p})
				var hops []string
				for _, path := range paths {
					link, _ := s.LinkAt(id, path.NextHop.Port)
					hops = append(hops, fmt.Sprint(s.EndName(link, 1-s.Links[link].Side(id)), "*", path.Weight))
				}
				slices.Sort(hops)
				if n.LivesOn(n.Known(id), s.HostIn(p)) {
					action = fib.Local
				}
				lines = append(lines, fmt.Sprint(when, ": ", s.Nodes[id].Name, " ", p, " ", action, hops))
			}
		}
	}
	note("start")
	for _, step := range s.Steps {
		for i := 0; i < len(step.Actions) && err == nil; i++ {
			err = n.Do(step.Actions[i])
		}
		note(step.Name)
	}
	if err != nil {
		t.Fatal(err)
	}
	slices.Sort(lines)
	return lines
}

func sameRoutes(t *testing.T, got, want []string) {
	t.Helper()
	for i := range max(len(got), len(want), 1) {
		if i >= len(got) || i >= len(want) {
			t.Fatalf("%d routes, want %d", len(got), len(want))
		} else if got[i] != want[i] {
			t.Fatalf("%s\nwant %s", got[i], want[i])
		}
	}
}

func TestEveryExampleComesBackWithTheSameRoutes(t *testing.T) {
	paths, err := filepath.Glob("../../examples/scenarios/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatal(paths, err)
	}
	bundles := describe(t, "topology:\n  nodes: [{name: a, count: 2}, {name: b, originate: [{prefix: 192.0.2.0/24, packets: discard}, {prefix: \"2001:db8::/48\", packets: forward}]}]\n"+
		"  links: [{a: a-*, b: b, count: 2, bundle: true, bandwidth: 100G}, {a: a-1, b: b, bandwidth: 400G}]\nstart: [drain: a-2]\nsteps: [fail: {a: a-1, b: b, parallel: 1}]\n")
	for _, path := range append(paths, bundles, "../../examples/policy/fabric.yaml", "../../examples/policy/change.yaml", "../../examples/fabric/fabric.yaml", "../../examples/configs/scenario.yaml") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			dir := t.TempDir()
			for _, name := range mustRender(t, path, dir).Files {
				if filepath.Dir(name) != agentsDir || filepath.Ext(name) != ".yaml" {
					continue
				}
				c, err := agent.LoadConfig(filepath.Join(dir, name))
				if err == nil {
					err = c.Check(agent.Options{})
				}
				if err != nil || len(c.Warnings()) > 0 {
					t.Fatal(name, err)
				}
			}
			sameRoutes(t, routes(t, filepath.Join(dir, "scenario.yaml")), routes(t, path))
			if s, err := scenario.Load(filepath.Join(dir, "scenario.yaml")); err != nil || s.Warnings != nil {
				t.Fatal(s.Warnings, err)
			}
			if _, err := linkstate.LoadFabric(filepath.Join(dir, "linkstate.yaml")); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestFRRsFileRoutesAsTheAgentsDoes(t *testing.T) {
	const path = "../../examples/scenarios/leaf-spine.yaml"
	dir := t.TempDir()
	files := mustRender(t, path, dir).Files
	name := filepath.Base(files[slices.IndexFunc(files, func(name string) bool { return filepath.Dir(name) == "frr" })])
	err := errors.Join(os.Rename(filepath.Join(dir, "frr", name), filepath.Join(dir, agentsDir, name)), os.Remove(filepath.Join(dir, agentsDir, strings.TrimSuffix(name, "conf")+"yaml")))
	if err != nil {
		t.Fatal(err)
	}
	sameRoutes(t, routes(t, filepath.Join(dir, "scenario.yaml")), routes(t, path))
}

func TestARenderedIntentPasses(t *testing.T) {
	for _, name := range []string{"equalize", "maintain"} {
		dir := t.TempDir()
		mustRender(t, "../../examples/plans/"+name+".yaml", dir)
		s, err := plan.Load(filepath.Join(dir, "scenario.yaml"))
		if err != nil {
			t.Fatal(err)
		}
		if r, err := s.Run(t.Context(), plan.Options{Orders: 2, Search: -1}); err != nil || !r.Passed || r.Warnings != nil {
			t.Error(r, err)
		}
	}
}

// A file gains lines for the new pod's links, and loses none.
func TestAddingAPodRenumbersNothing(t *testing.T) {
	for _, shape := range []string{"spines: 2, grids: 1, uplinks: 2, backbone: 2", "backbone: 1", "spines: 1, aggregate: true"} {
		dir, had := t.TempDir(), map[string]string{}
		for pods := 2; pods <= 4; pods++ {
			r := mustRender(t, describe(t, fmt.Sprintf("topology:\n  fabric: {pods: %d, racks: 3, planes: 2, %s}\n  nodes: [{name: tap, count: 2}]\n"+
				"  links: [{a: tap-1, b: fsw-*-1, count: 2, bundle: true}, {a: tap-2, b: [tap-1, rsw-1-1]}]\n"+
				"demands: [{from: tap-1, to: \"2001:db8::1\"}]\ndeploy: {link-state: 127.0.0.2}\n", pods, shape)), dir)
			if len(r.Warnings)+len(r.Removed) > 0 || len(r.Files) <= len(had) {
				t.Fatalf("%d pods with %s: %+v", pods, shape, r)
			}
			for _, name := range r.Files {
				text, err := os.ReadFile(filepath.Join(dir, name))
				if err != nil {
					t.Fatal(err)
				}
				lines := strings.Split(string(text), "\n")
				for line := range strings.SplitSeq(had[name], "\n") {
					if !slices.Contains(lines, line) {
						t.Fatalf("with %d pods and %s, %s has lost %q", pods, shape, name, line)
					}
				}
				had[name] = string(text)
			}
		}
	}
}

func TestRenderingAgainSaysWhatItChanges(t *testing.T) {
	dir := t.TempDir()
	mustRender(t, describe(t, "topology: {fabric: {pods: 2, racks: 2, planes: 1, spines: 1}}"), dir)
	mine := write(t, filepath.Join(dir, agentsDir, "rsw-1-3.yaml"), "mine")
	r := mustRender(t, describe(t, "topology: {fabric: {pods: 2, racks: 1, planes: 1, spines: 1}}"), dir)
	if !slices.Equal(r.Removed, []string{"agents/rsw-1-2.yaml", "agents/rsw-2-2.yaml"}) || len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "renumbered: the link ssw-1-1 > fsw-1-1 had port 1, address 100.64.0.7") {
		t.Errorf("%+v", *r)
	}
	_, err := Render(describe(t, "topology: {fabric: {pods: 2, racks: 3, planes: 1, spines: 1}}"), dir)
	if text, _ := os.ReadFile(mine); err == nil || !strings.Contains(err.Error(), "rsw-1-3.yaml is there already") || string(text) != "mine" {
		t.Errorf("a file that was not rendered has %q: %v", text, err)
	}
}

func TestWhatADescriptionGivesReachesTheFiles(t *testing.T) {
	dir := t.TempDir()
	r := mustRender(t, describe(t, `topology:
  fabric: {pods: 1, racks: 1, planes: 1, spines: 1, aggregate: true}
  addressing: {asns: 4200000001, router-ids: 10.0.0.0/24, links: 10.1.0.0/24, racks: 10.2.0.0/16}
  fpm: ssw-1-1
budgets: [{nodes: role=rsw, groups: 8}]
deploy: {management: 192.0.2.0/24, interface: "swp{port}", bfd: true, profile: replicated, link-state: 192.0.2.250, agent: {state-dir: "/srv/{name}"}}
`), dir)
	for name, wants := range map[string][]string{
		"agents/rsw-1-1.yaml": {
			"asn: 4200000002\n", "router-id: 10.0.0.2\n", "10.1.0.2/31", "10.2.0.254/24", "budget: {groups: 8}", "link: swp1", "multiplier: 3", "profile: replicated",
			"state-dir: /srv/rsw-1-1\n", `api: "192.0.2.2:9339"`, "address: 192.0.2.250", "no-export", "# headgate: role=rsw tier=1\n",
		},
		"inventory.csv":    {"\nrsw-1-1,192.0.2.2:9339,rsw,1\n"},
		"frr/ssw-1-1.conf": {"fpm address", "interface hg1"},
		"frr/ssw-1-1.yaml": {"bgp: off", "fpm: "},
	} {
		text, err := os.ReadFile(filepath.Join(dir, name))
		for _, want := range wants {
			if !strings.Contains(string(text), want) {
				t.Errorf("%s lacks %q: %v\n%s", name, want, err, text)
			}
		}
	}
	if !slices.ContainsFunc(r.Warnings, func(w string) bool { return strings.Contains(w, "beyond loopback") }) {
		t.Error(r.Warnings)
	}
}

func TestFaultsOfADescription(t *testing.T) {
	const small = "topology: {fabric: {pods: 2, racks: 2, planes: 2, spines: 2}"
	for text, want := range map[string]string{
		small + ", addressing: {links: 10.0.0.0/29}}":      "fabric.yaml:1:83: topology.addressing.links: is too small",
		small + ", addressing: {racks: 10.0.0.0/23}}":      "topology.addressing.racks: is too small",
		small + ", addressing: {router-ids: 10.0.0.0/30}}": "topology.addressing.router-ids: is too small",
		small + ", addressing: {links: 10.128.0.0/16}}":    "lies among the links' addresses",
		small + ", addressing: {links: \"fd00::/64\"}}":    "must be a routable prefix",
		small + "}\ndeploy: {management: 192.0.2.0/30}":    "fabric.yaml:2:22: deploy.management: must have no host bits, and room for 12 switches",
		small + "}\ndeploy: {interface: swp}":              "needs {port}",
		small + "}\ndeploy: {agent: {max-paths: 1}}":       "a rehearsal would not know of it",
		small + "}\ndeploy: {agent: {listen: {api: x}}}":   "an agent would refuse its file",
		small + "}\nsteps: [drain: nobody]":                "no switch matches",
	} {
		dir := filepath.Join(t.TempDir(), "out")
		_, err := Render(describe(t, text), dir)
		if _, made := os.Stat(dir); err == nil || !strings.Contains(err.Error(), want) || made == nil {
			t.Errorf("%s\ngave %v, want %q and no folder", text, err, want)
		}
	}
}

func FuzzRecord(f *testing.F) {
	dir := f.TempDir()
	mustRender(f, describe(f, "topology: {mesh: {blocks: 2}}"), dir)
	filetest.Fuzz(f, filepath.Join(dir, recordName), func(path string) error {
		text, err := os.ReadFile(path)
		if err == nil {
			err = os.WriteFile(filepath.Join(filepath.Dir(path), recordName), text, 0o600)
		}
		if err == nil {
			_, err = readRecord(filepath.Dir(path))
		}
		return err
	})
}

// BenchmarkRehearseOwnFiles is one order of 2,700 switches on their rendered files, with all its steps and measurements.
func BenchmarkRehearseOwnFiles(b *testing.B) {
	dir := b.TempDir()
	mustRender(b, "../../examples/plans/large.yaml", dir)
	began := cpuTime(b)
	s, err := plan.Load(filepath.Join(dir, "scenario.yaml"))
	if err != nil {
		b.Fatal(err)
	}
	loaded := cpuTime(b)
	for seed := 1; b.Loop(); seed++ {
		if r, err := s.Run(b.Context(), plan.Options{Replay: fmt.Sprint(seed), WithoutRPA: true}); err != nil || !r.Passed || r.Switches != 2700 {
			b.Fatal(r, err)
		}
	}
	b.ReportMetric((cpuTime(b)-loaded).Seconds()/float64(b.N), "CPU-s/op")
	b.ReportMetric((loaded - began).Seconds(), "CPU-s-to-read")
}

func cpuTime(b *testing.B) time.Duration {
	var use syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &use); err != nil {
		b.Fatal(err)
	}
	return time.Duration(use.Utime.Nano() + use.Stime.Nano())
}
