package te_test

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/te"
)

// drifted moves each demand by up to a fraction.
func drifted(w te.Workload, by float64, seed int) te.Workload {
	rng := rand.New(rand.NewPCG(uint64(seed), 2))
	w.Demands = slices.Clone(w.Demands)
	for i := range w.Demands {
		w.Demands[i].Gbps *= 1 + by*(2*rng.Float64()-1)
	}
	return w
}

func doubled(w te.Workload, i int) te.Workload {
	w.Demands = slices.Clone(w.Demands)
	w.Demands[i].Gbps *= 2
	return w
}

// again solves from an earlier answer, with steady weights and with fresh ones. It checks the promise, and the report of what changed.
func again(tb testing.TB, w te.Workload, o te.Options, start *te.Solution) (steady, fresh *te.Solution) {
	tb.Helper()
	o.Start = start
	steady = solve(tb, w, o)
	slack := o.Steady
	o.Steady = 0
	fresh = solve(tb, w, o)
	if steady.Tables.MLU > fresh.Tables.MLU*(1+slack+1e-9) {
		tb.Fatalf("steady weights have the MLU %v, and fresh ones %v", steady.Tables.MLU, fresh.Tables.MLU)
	}
	want, got := plainChange(start.Tables.Splits, steady.Tables.Splits), *steady.Tables.Change
	if got.Pairs != want.Pairs || math.Abs(got.Moved-want.Moved) > 1e-9 {
		tb.Fatalf("the change is given as %+v, and is %+v", got, want)
	}
	return steady, fresh
}

func plainChange(before, after []te.Split) (c te.Change) {
	old, all := map[pair][]te.Path{}, 0.0
	for _, s := range before {
		old[pair{s.From, s.To}] = s.Paths
	}
	for _, s := range after {
		was, same, stays := old[pair{s.From, s.To}], 0, 0.0
		for _, p := range s.Paths {
			for _, q := range was {
				if slices.Equal(p.Via, q.Via) {
					stays += min(p.Share, q.Share)
					if p.Weight == q.Weight {
						same++
					}
				}
			}
		}
		all += s.Gbps
		if same != len(was) || same != len(s.Paths) {
			c.Pairs, c.Moved = c.Pairs+1, c.Moved+s.Gbps*(1-stays)
		}
	}
	c.Moved /= max(all, 1e-300)
	return c
}

func TestASmallChangeOfDemandChangesFewWeights(t *testing.T) {
	w := generate(t, 20, te.Spikes, 64, 128)
	for _, hedge := range []float64{0, 0.25} {
		o := te.Options{Gap: 0.01, Hedge: hedge, Steady: 0.02, Tables: &te.Tables{Groups: 14, Members: 600, GroupSize: 128, SharedPlain: true}}
		start := solve(t, w, o)
		for name, next := range map[string]te.Workload{"1%": drifted(w, 0.01, 1), "one pair": doubled(w, 7)} {
			steady, fresh := again(t, next, o, start)
			if s, f := steady.Tables.Change, fresh.Tables.Change; s.Pairs > len(w.Demands)/10 || s.Moved > f.Moved/4 {
				t.Errorf("hedge %v, %s: steady weights change by %+v, and fresh ones by %+v", hedge, name, s, f)
			}
		}
	}
}

// The switch has no group left, and those of its pairs that can do without one share their links with much transit.
func TestAPairThatOutgrowsItsLinksTakesAnothersGroup(t *testing.T) {
	w := generate(t, 36, te.Uniform, 96, 192)
	o := te.Options{Gap: 0.01, Hedge: 0.25, Steady: 0.02, Tables: &te.Tables{Groups: 22, Members: 750, SharedPlain: true}}
	o.Start = solve(t, w, o)
	tried := 0
	for i, s := range o.Start.Tables.Splits {
		if len(s.Paths) > 1 || o.Start.Tables.Switches[i/35].Groups < 22 || tried == 3 {
			continue
		}
		tried++
		if c := solve(t, doubled(w, i), o).Tables.Change; c.Pairs > len(w.Demands)/20 {
			t.Errorf("when %s to %s doubles, the weights change by %+v", s.From, s.To, c)
		}
	}
	if tried == 0 {
		t.Error("no switch is out of groups")
	}
}

// Blocks, links, demands and the quota all differ from one answer to the next.
func TestSteadyWeightsFitWhateverCameBefore(t *testing.T) {
	start := solve(t, ragged(0, 5, 0.5), te.Options{Tables: &te.Tables{}})
	for seed := range 80 {
		w := drifted(ragged(seed/2, 4+seed/2%5, 0.5), 0.3, seed)
		quota := te.Tables{Groups: 1 + seed%5, Members: 10 + seed%7*20, GroupSize: 6 + seed%4*9, MemberCost: seed % 3 * 2, SharedPlain: true}
		start, _ = again(t, w, te.Options{Hedge: float64(seed/4%2) / 4, Steady: 0.001 + float64(seed%3)/20, Tables: &quota}, start)
	}
}

func TestALostLinkMovesFewOtherPairs(t *testing.T) {
	w := generate(t, 20, te.Gravity, 64)
	o := te.Options{Gap: 0.01, Hedge: 0.25, Steady: 0.02, Tables: &te.Tables{GroupSize: 128}}
	start := solve(t, w, o)
	w.Links = w.Links[1:]
	if steady, fresh := again(t, w, o, start); 3*steady.Tables.Change.Pairs > fresh.Tables.Change.Pairs {
		t.Errorf("steady weights change by %+v, and fresh ones by %+v", steady.Tables.Change, fresh.Tables.Change)
	}
}

func TestWeightsAreReadBackToStartFrom(t *testing.T) {
	w, o := generate(t, 6, te.Spikes, 20), te.Options{Steady: 0.05, Tables: &te.Tables{GroupSize: 64}}
	first, path := solve(t, w, o), filepath.Join(t.TempDir(), "last.json")
	data, err := json.Marshal(first)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	if o.Start, err = te.ReadSolution(path); err != nil {
		t.Fatal(err)
	}
	if s := solve(t, w, o); !reflect.DeepEqual(s.Tables.Splits, first.Tables.Splits) || *s.Tables.Change != (te.Change{}) {
		t.Errorf("the same demand changes the weights by %+v", s.Tables.Change)
	}
	for i, weight := range []int{0, -3, math.MaxInt} {
		o.Start.Tables.Splits[i].Paths[0].Weight = weight
	}
	if s := solve(t, w, o); s.Tables.Change.Pairs < 3 {
		t.Errorf("three impossible weights give the change %+v", s.Tables.Change)
	}
}

func TestSteadyNeedsTablesAndAFraction(t *testing.T) {
	for want, o := range map[string]te.Options{"sizes of the tables": {Steady: 0.02}, "from 0 to 1": {Steady: math.NaN(), Tables: &te.Tables{}}} {
		if _, err := te.Solve(t.Context(), triangle, nil, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gives %v", o, err)
		}
	}
}
