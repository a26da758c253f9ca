package te_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/rpa"
)

func planClos(tb testing.TB, f te.Fabric, o te.ClosOptions) *te.ClosPlan {
	tb.Helper()
	plan, err := te.PlanClos(tb.Context(), f, o)
	if err != nil {
		tb.Fatal(err)
	}
	return plan
}

func weightsOf(plan *te.ClosPlan) string {
	var words []string
	for _, s := range plan.Switches {
		for _, u := range s.Uplinks {
			words = append(words, fmt.Sprintf("%s>%s:%d", s.Name, u.Peer, u.Weight))
		}
	}
	return strings.Join(words, " ")
}

// diamond has three middle switches, of which m3 has half the way out.
var diamond = te.Fabric{Links: []te.Link{
	{"s", "m1", 1, 400}, {"s", "m2", 1, 400}, {"m3", "s", 1, 400}, {"m1", "m2", 1, 400}, {"s", "rack", 1, 400},
	{"m1", "eb", 2, 100}, {"m2", "eb", 2, 100}, {"m3", "eb", 1, 100},
}}

func TestClosByHand(t *testing.T) {
	const above = " m1>eb:1 m1>eb#2:1 m2>eb:1 m2>eb#2:1 m3>eb:1"
	for _, c := range []struct {
		drain     []string
		links     []te.LinkDrain
		weights   string
		mlu, ecmp float64
	}{
		{weights: "s>m1:2 s>m2:2 s>m3:1" + above, mlu: 0.6, ecmp: 1},
		{drain: []string{"m2"}, weights: "s>m1:2 s>m2:0 s>m3:1" + above, mlu: 1, ecmp: 1.5},
		{links: []te.LinkDrain{{A: "eb", B: "m3"}}, weights: "s>m1:1 s>m2:1 s>m3:0" + above, mlu: 0.75, ecmp: 0.75},
		{links: []te.LinkDrain{{"m1", "eb", 2}}, weights: "s>m1:1 s>m2:2 s>m3:1" + strings.Replace(above, "#2:1", "#2:0", 1), mlu: 0.75, ecmp: 1},
	} {
		p := planClos(t, diamond, te.ClosOptions{From: []string{"s"}, To: []string{"eb"}, Traffic: map[string]float64{"s": 300}, Drain: c.drain, DrainLinks: c.links})
		if got := weightsOf(p); got != c.weights || !near(p.MLU, c.mlu) || !near(p.IdealMLU, c.mlu) || !near(p.ECMPMLU, c.ecmp) {
			t.Errorf("%+v: got %s, with the MLU %v, the ideal %v and ECMP's %v", c, got, p.MLU, p.IdealMLU, p.ECMPMLU)
		}
	}
	if p := planClos(t, diamond, te.ClosOptions{From: []string{"s", "m1"}, To: []string{"eb"}, DrainLinks: []te.LinkDrain{{A: "s", B: "m?"}}}); !slices.Equal(p.NoPath, []string{"s"}) {
		t.Errorf("cut off are %v", p.NoPath)
	}
}

func TestClosRefusesBadInput(t *testing.T) {
	for want, change := range map[string]func(*te.ClosOptions){
		`the sources: no switch matches "x*"`:  func(o *te.ClosOptions) { o.From = []string{"x*"} },
		"the backbone: no switch is named":     func(o *te.ClosOptions) { o.To = nil },
		"is both a source and in the backbone": func(o *te.ClosOptions) { o.From = []string{"*"} },
		"every source is drained":              func(o *te.ClosOptions) { o.Drain = []string{"s"} },
		"there is no such link":                func(o *te.ClosOptions) { o.DrainLinks = []te.LinkDrain{{"m1", "eb", 3}} },
		"not one of the sources":               func(o *te.ClosOptions) { o.Traffic = map[string]float64{"m1": 1} },
		`the traffic of "s": gbps is NaN`:      func(o *te.ClosOptions) { o.Traffic = map[string]float64{"s": math.NaN()} },
		"the group size is -1":                 func(o *te.ClosOptions) { o.GroupSize = -1 },
		"needs a name of up to 63":             func(o *te.ClosOptions) { o.Name = "a b" },
	} {
		o := te.ClosOptions{From: []string{"s"}, To: []string{"eb"}}
		change(&o)
		if _, err := te.PlanClos(t.Context(), diamond, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// raggedClos has layers l0 and up, with the backbone last. Each link's A is its lower end.
func raggedClos(seed, layers, width int) (te.Fabric, te.ClosOptions) {
	rng := rand.New(rand.NewPCG(uint64(seed), 0))
	f, o := te.Fabric{}, te.ClosOptions{From: []string{"l0-*"}, To: []string{fmt.Sprintf("l%d-*", layers)}, Traffic: map[string]float64{}}
	for a := range width {
		o.Traffic[fmt.Sprint("l0-", a)] = float64(1 + rng.IntN(400))
		for layer := range layers {
			for b := range width {
				if a == b || rng.IntN(3) > 0 {
					f.Links = append(f.Links, te.Link{A: fmt.Sprintf("l%d-%d", layer, a), B: fmt.Sprintf("l%d-%d", layer+1, b), Links: 1 + rng.IntN(2), Gbps: float64(int(100) << rng.IntN(3))})
				}
			}
		}
	}
	return f, o
}

// closOptimum asks by how much the traffic can be multiplied, with each switch sending on all that it gets.
func closOptimum(f te.Fabric, traffic map[string]float64) float64 {
	row := map[string]int{}
	for _, l := range f.Links {
		if _, ok := row[l.A]; !ok {
			row[l.A] = len(f.Links) + len(row)
		}
	}
	limits, scale := make([]float64, len(f.Links)+len(row)), make([]float64, len(f.Links)+len(row))
	for name, gbps := range traffic {
		scale[row[name]] = gbps
	}
	columns := [][]float64{scale}
	for i, l := range f.Links {
		column := make([]float64, len(limits))
		limits[i], column[i], column[row[l.A]] = float64(l.Links)*l.Gbps, 1, -1
		if at, ok := row[l.B]; ok {
			column[at] = 1
		}
		columns = append(columns, column)
	}
	return 1 / simplex(columns, limits)
}

func TestClosAgreesWithTheSimplexMethod(t *testing.T) {
	for seed := range 60 {
		f, o := raggedClos(seed, 1+seed%4, 2+seed%3)
		o.GroupSize = 256
		p, optimum := planClos(t, f, o), closOptimum(f, o.Traffic)
		if !near(p.IdealMLU, optimum) || p.MLU > 1.03*optimum || p.MLU > p.ECMPMLU*(1+1e-9) {
			t.Errorf("seed %d: the ideal is %v, the MLU %v and ECMP's %v; the optimum is %v", seed, p.IdealMLU, p.MLU, p.ECMPMLU, optimum)
		}
	}
}

func TestTheEvaluatorGivesThePlansWeights(t *testing.T) {
	f, o := raggedClos(1, 2, 4)
	for i, name := range []string{"../up", "u*", "u[1]", "null", "0x10", "a: b #c", "<b>&\"'\\", "1e3", "é\tx"} {
		f.Links = append(f.Links, te.Link{A: "l0-0", B: name, Links: 1, Gbps: 400}, te.Link{A: name, B: "l2-0", Links: 1, Gbps: float64(20 + 10*i)})
	}
	now := time.Now()
	o.Drain, o.ExpiresAfter = []string{"l1-3"}, rpa.Duration(time.Hour)
	plan, dir := planClos(t, f, o), t.TempDir()
	if err := plan.WriteRPAs(dir); err != nil {
		t.Fatal(err)
	}
	for _, s := range plan.Switches {
		text, err := os.ReadFile(filepath.Join(dir, url.PathEscape(s.Name)+".yaml"))
		if err != nil {
			t.Fatal(err)
		}
		document, warnings, err := rpa.Parse(s.Name, text)
		if err != nil || len(warnings) > 0 {
			t.Fatalf("%v %v\n%s", err, warnings, text)
		}
		program, err := rpa.Compile(document.AppliedAt(now))
		if err != nil {
			t.Fatal(err)
		}
		var peers []rpa.Peer
		var paths []rpa.Path
		for i, u := range s.Uplinks {
			peers, paths = append(peers, rpa.Peer{Name: u.Peer}), append(paths, rpa.Path{Match: program.Match(rpa.Attributes{}), Peer: i, NextHop: uint32(i)})
		}
		e, everything := program.On(peers, now), netip.MustParsePrefix("0.0.0.0/0")
		if _, weigher := e.Governing(everything, paths); weigher == nil || !e.Weigh(weigher, paths) {
			t.Fatalf("the RPA does not weigh the paths:\n%s", text)
		}
		for i, u := range s.Uplinks {
			if paths[i].Weight != uint64(u.Weight) {
				t.Errorf("%s gives %q the weight %d, and the plan %d", s.Name, u.Peer, paths[i].Weight, u.Weight)
			}
		}
		if _, weigher := program.On(peers, now.Add(2*time.Hour)).Governing(everything, paths); weigher != nil {
			t.Errorf("the RPA of %s does not expire", s.Name)
		}
	}
}

// Every link to the backbone that is to stay in service is 100G, so the busiest should carry a quarter.
const closScenario = `
topology:
  nodes:
    - {name: du, tier: 1}
    - {name: uu, count: 3, tier: 2, originate: []}
    - {name: eb, tier: 3, role: backbone, originate: [{prefix: 0.0.0.0/0}]}
  links:
    - {a: du, b: uu-*, bandwidth: 400G}
    - {a: uu-1, b: eb, count: 4}
    - {a: "uu-[23]", b: eb}
flows: 1200
budget: {quiet: 10ms}
demands: [{from: du, to: 0.0.0.0/0}]
`

func TestPacketsFollowThePlanInTheLab(t *testing.T) {
	path := filepath.Join(t.TempDir(), "clos.yaml")
	write := func(text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write(closScenario)
	fabric, err := te.ReadFabric(path)
	if err != nil {
		t.Fatal(err)
	}
	plan := planClos(t, fabric, te.ClosOptions{From: []string{"du"}, To: []string{"role=backbone"}, Drain: []string{"uu-3"}, DrainLinks: []te.LinkDrain{{"uu-1", "eb", 2}}})
	var documents []rpa.Document
	steps := "steps:\n"
	for _, s := range plan.Switches {
		s.RPA.Name = s.Name
		documents, steps = append(documents, s.RPA), steps+fmt.Sprintf("  - {name: %s, apply-rpa: {name: %[1]s, nodes: %[1]s}}\n", s.Name)
	}
	rpas, err := json.Marshal(documents)
	if err != nil {
		t.Fatal(err)
	}
	write(fmt.Sprintf(`%srpas: %s
%schecks:
  - {name: busiest, check: max-share, links: {a: uu-*, b: eb}, share: 100%%, after: uu-3}
  - {name: wide, check: max-share, nodes: uu-1, share: 100%%, after: uu-3}
  - {name: drained switch, check: max-share, nodes: uu-3, share: 100%%, after: uu-3}
  - {name: drained link, check: max-share, links: {a: uu-1, b: eb, parallel: 2}, share: 100%%, after: uu-3}
`, closScenario, rpas, steps))
	scenario, err := lab.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	result, err := scenario.Run(t.Context(), lab.Options{})
	if err != nil || !result.Passed {
		t.Fatal(err, result)
	}
	for i, want := range []float64{plan.MLU * 100 / plan.Gbps, 0.75, 0, 0} {
		// Five standard deviations of 1,200 flows.
		if c := result.Checks[i]; math.Abs(c.Worst-want) > 5*math.Sqrt(want*(1-want)/1200) {
			t.Errorf("%s carried %v of the traffic, and the plan is %v", c.Name, c.Worst, want)
		}
	}
}
