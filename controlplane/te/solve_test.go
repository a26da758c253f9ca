package te_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/te"
)

var triangle = []te.Link{{"a", "b", 1, 100}, {"b", "c", 1, 100}, {"a", "c", 1, 100}}

// solve checks every answer that it returns.
func solve(tb testing.TB, w te.Workload, o te.Options) *te.Solution {
	tb.Helper()
	s, err := te.Solve(tb.Context(), w.Links, w.Demands, o)
	if err != nil {
		tb.Fatal(err)
	}
	m := newModel(w.Links, w.Demands)
	if m.check(tb, s); o.Tables != nil {
		m.checkTables(tb, s, *o.Tables)
	}
	return s
}

func generate(tb testing.TB, blocks int, pattern te.Pattern, radixes ...int) te.Workload {
	tb.Helper()
	w, err := te.Recipe{Blocks: blocks, Radixes: radixes, Pattern: pattern, Load: 0.4, Seed: 1}.Complete(te.Workload{})
	if err != nil {
		tb.Fatal(err)
	}
	return w
}

// ragged is a mesh with missing links, repeated rows and self pairs. Speeds and demands vary by about e^spread.
func ragged(seed, blocks int, spread float64) (w te.Workload) {
	rng := rand.New(rand.NewPCG(uint64(seed), 0))
	number := func() float64 { return min(1e12, max(1e-8, 100*math.Exp(spread*rng.NormFloat64()))) }
	cabled, busy := 0.4+rng.Float64(), 0.1+rng.Float64()
	w.Links, w.Demands = []te.Link{{"b0", "b1", 1, 100}}, []te.Demand{{"b0", "b1", 1}}
	for a := range blocks {
		for b := range blocks {
			if a < b && rng.Float64() < cabled {
				w.Links = append(w.Links, te.Link{A: fmt.Sprint("b", a), B: fmt.Sprint("b", b), Links: rng.IntN(6), Gbps: number()})
			}
			if rng.Float64() < busy {
				w.Demands = append(w.Demands, te.Demand{From: fmt.Sprint("b", a), To: fmt.Sprint("b", b), Gbps: number()})
			}
		}
	}
	return w
}

func checkOptimal(tb testing.TB, s *te.Solution, optimum, gap float64) {
	tb.Helper()
	if s.LowerBound > optimum*(1+1e-7) || s.MLU < optimum*(1-1e-7) || s.MLU > s.LowerBound*(1+gap+1e-10) || s.TimedOut {
		tb.Fatalf("the bound is %v and the MLU %v (timed out: %v), and the optimum %v", s.LowerBound, s.MLU, s.TimedOut, optimum)
	}
}

func TestAgreesWithTheSimplexMethod(t *testing.T) {
	for seed := range 120 {
		w := ragged(seed, 3+seed%4, float64(seed%3)/2)
		checkOptimal(t, solve(t, w, te.Options{}), newModel(w.Links, w.Demands).optimum(), 0.001)
	}
}

func TestClosesATightGap(t *testing.T) {
	w := generate(t, 6, te.Spikes, 16, 32)
	checkOptimal(t, solve(t, w, te.Options{Gap: 1e-7}), newModel(w.Links, w.Demands).optimum(), 1e-7)
}

func TestNumbersOfEverySize(t *testing.T) {
	for seed := range 40 {
		s := solve(t, ragged(seed, 3+seed%7, 12), te.Options{Tables: &te.Tables{GroupSize: 32}})
		if s.MLU > s.LowerBound*1.001001 {
			t.Errorf("seed %d: the MLU is %v and the bound %v", seed, s.MLU, s.LowerBound)
		}
	}
}

func TestGoesDirectWhereThatCostsNothing(t *testing.T) {
	// The lone link decides the MLU, and the triangle has room.
	w := te.Workload{Links: append([]te.Link{{"x", "y", 1, 100}}, triangle...), Demands: []te.Demand{{"x", "y", 90}, {"a", "b", 80}, {"c", "b", 100}}}
	s := solve(t, w, te.Options{})
	if ab, cb := s.Splits[0].Paths, s.Splits[1].Paths; len(ab) != 1 || len(cb) != 2 || math.Abs(cb[0].Share-0.9) > 0.002 {
		t.Errorf("a to b takes %+v, and c to b %+v; only a tenth of the second needs a transit", ab, cb)
	}
}

func TestTakesFewPaths(t *testing.T) {
	w := generate(t, 24, te.Spikes, 256)
	s, m := solve(t, w, te.Options{}), newModel(w.Links, w.Demands)
	var paths, all, overflow float64
	for _, split := range s.Splits {
		paths, all = paths+float64(len(split.Paths)), all+split.Gbps
		overflow += max(0, split.Gbps-s.MLU*m.capacity[pair{split.From, split.To}])
	}
	if paths /= float64(len(s.Splits)); paths > 1.6 || s.Transit > overflow/all+0.005 {
		t.Errorf("a pair has %.2f paths, and %.4f is in transit where %.4f must be", paths, s.Transit, overflow/all)
	}
}

func TestOddRows(t *testing.T) {
	s := solve(t, te.Workload{
		Links: []te.Link{{"a", "b", 1, 100}, {"b", "a", 1, 300}, {"b", "c", 1, 100}, {"c", "d", 1, 100}, {"a", "d", 0, 100}, {"b", "d", 4, 0}},
		Demands: []te.Demand{
			{"a", "b", 100}, {"a", "b", 200}, {"a", "a", 1e6}, {"b", "c", 0}, {"a", "d", 5}, {"a", "nowhere", 7}, {"elsewhere", "a", 0},
		},
	}, te.Options{})
	want := []te.Unrouted{{"a", "d", 5, "they have no link, and no neighbour in common"}, {"a", "nowhere", 7, `no link names "nowhere"`}}
	if s.MLU != 0.75 || !slices.Equal(s.NoPath, want) {
		t.Errorf("the MLU is %v, and these have no path: %+v", s.MLU, s.NoPath)
	}
	if s := solve(t, te.Workload{Links: triangle}, te.Options{Hedge: 1, Tables: &te.Tables{}}); s.MLU != 0 || s.LowerBound != 0 {
		t.Errorf("with no demand: %+v", s)
	}
}

func TestRefusesBadInput(t *testing.T) {
	for want, c := range map[string]struct {
		link    te.Link
		demand  float64
		options te.Options
	}{
		"link 1: links is -1":        {link: te.Link{"a", "b", -1, 1}},
		"link 1: gbps is NaN":        {link: te.Link{"a", "b", 1, math.NaN()}},
		"link 1: gbps is 1e+300":     {link: te.Link{"a", "b", 1, 1e300}},
		`joins "a" to itself`:        {link: te.Link{"a", "a", 1, 1}},
		"a name is empty":            {link: te.Link{"a", "", 1, 1}},
		"is not UTF-8":               {link: te.Link{"a", "\xe9", 1, 1}},
		"demand 1: gbps is -1":       {link: triangle[0], demand: -1},
		"demand 1: gbps is +Inf":     {link: triangle[0], demand: math.Inf(1)},
		"the gap is NaN":             {link: triangle[0], options: te.Options{Gap: math.NaN()}},
		"the hedge is -1":            {link: triangle[0], options: te.Options{Hedge: -1}},
		"the time limit is -1ns":     {link: triangle[0], options: te.Options{TimeLimit: -1}},
		"size cannot be negative":    {link: triangle[0], options: te.Options{Tables: &te.Tables{Groups: -1}}},
		"members 8 and group size 8": {link: te.Link{"a", "b", 8, 1}, options: te.Options{Tables: &te.Tables{GroupSize: 4}}},
	} {
		_, err := te.Solve(t.Context(), []te.Link{c.link}, []te.Demand{{"a", "b", c.demand}}, c.options)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTimeLimitLeavesAValidAnswer(t *testing.T) {
	s := solve(t, generate(t, 12, te.Spikes, 64), te.Options{TimeLimit: time.Nanosecond, Hedge: 0.5, Tables: &te.Tables{Groups: 14, Members: 200}})
	if !s.TimedOut || s.LowerBound == 0 || s.MLU < 1.01*s.LowerBound {
		t.Errorf("timed out: %v, with the MLU %v and the bound %v", s.TimedOut, s.MLU, s.LowerBound)
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := te.Solve(ctx, triangle, []te.Demand{{"a", "b", 1}}, te.Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// Slices share groups only where they come to the same weights.
func TestSameAnswerInAnyOrderAndAtASlicesScale(t *testing.T) {
	w, o := generate(t, 10, te.Spikes, 32, 64), te.Options{Tables: &te.Tables{Groups: 16, Members: 300, GroupSize: 64}}
	weights := func() (all [][]te.Path) {
		for _, s := range solve(t, w, o).Tables.Splits {
			all = append(all, s.Paths)
		}
		return all
	}
	first := weights()
	slices.Reverse(w.Links)
	slices.Reverse(w.Demands)
	for i := range w.Links {
		w.Links[i].Gbps /= 4
	}
	for i := range w.Demands {
		w.Demands[i].Gbps /= 4
	}
	if !reflect.DeepEqual(first, weights()) {
		t.Error("the weights differ")
	}
}

func TestWarmStart(t *testing.T) {
	w := generate(t, 16, te.Spikes, 64, 128)
	first := solve(t, w, te.Options{})
	if again := solve(t, w, te.Options{Start: first}); again.Sweeps != 0 || !near(again.MLU, first.MLU) {
		t.Errorf("the same problem took %d sweeps, and went from %v to %v", again.Sweeps, first.MLU, again.MLU)
	}

	for i := range w.Demands {
		w.Demands[i].Gbps *= 1 + 0.002*float64(i%5)
	}
	if cold, warm := solve(t, w, te.Options{}), solve(t, w, te.Options{Start: first}); warm.Sweeps >= cold.Sweeps {
		t.Errorf("after a small change it took %d sweeps warm, and %d cold", warm.Sweeps, cold.Sweeps)
	}

	w.Links = slices.DeleteFunc(w.Links[3:], func(l te.Link) bool { return l.B == "block-09" || l.A == "block-09" })
	w.Links = append(w.Links, te.Link{"a-new-block", "block-02", 8, 100})
	w.Demands = append(w.Demands, te.Demand{"a-new-block", "block-05", 300})
	first.Splits[5].Paths = []te.Path{{Share: math.NaN()}, {Via: []string{"block-01"}, Share: 1}, {Via: []string{"x", "y"}, Share: -3}}
	first.Links[0].Price = math.Inf(1)
	cold, warm := solve(t, w, te.Options{}), solve(t, w, te.Options{Start: first})
	if warm.MLU > 1.001001*warm.LowerBound || warm.LowerBound > cold.MLU {
		t.Errorf("on other links the MLU is %v and the bound %v, and cold %v", warm.MLU, warm.LowerBound, cold.MLU)
	}
}

func TestHedgeHelpsWhenSpikesMove(t *testing.T) {
	w, err := te.Recipe{Blocks: 16, Radixes: []int{128, 256}, Pattern: te.Spikes, Load: 0.4, Stale: 0.2, Seed: 1}.Complete(te.Workload{})
	if err != nil {
		t.Fatal(err)
	}
	today, earlier := newModel(w.Links, w.Demands), te.Workload{Links: w.Links, Demands: w.Measured}
	bare, hedged := solve(t, earlier, te.Options{}), solve(t, earlier, te.Options{Hedge: 0.25, Tables: &te.Tables{GroupSize: 512}})
	_, without := today.carry(t, bare.Splits)
	_, with := today.carry(t, hedged.Splits)
	_, rounded := today.carry(t, hedged.Tables.Splits)
	if max(with, rounded) > 0.95*without || hedged.LowerBound != bare.LowerBound {
		t.Errorf("the MLU is %v with the hedge, %v in whole weights, and %v without; the bounds are %v and %v", with, rounded, without, hedged.LowerBound, bare.LowerBound)
	}
}
