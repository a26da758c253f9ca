package weights

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/property"
)

func group(weights ...int) Group {
	g := Group{Traffic: 1}
	var sum int
	for _, w := range weights {
		sum += w
	}
	for _, w := range weights {
		g.Shares = append(g.Shares, float64(w)/float64(sum))
	}
	return g
}

// bestByCost tries every vector of weights, and returns the least
// oversubscription at each cost.
func bestByCost(g Group, rules Rules) map[int]float64 {
	best := map[int]float64{}
	w := make([]uint32, len(g.Shares))
	var try func(at, left int)
	try = func(at, left int) {
		if at == len(w) {
			if countHops(w) < max(1, g.Least) {
				return
			}
			if over, old := Oversubscription(g.Shares, w), best[rules.Cost(w)]; old == 0 || over < old {
				best[rules.Cost(w)] = over
			}
			return
		}
		for n := 0; n <= left; n++ {
			w[at] = uint32(n)
			try(at+1, left-n)
		}
	}
	try(0, rules.GroupSize)
	return best
}

func bruteForce(groups []Group, rules Rules, slots int) float64 {
	if len(groups) == 0 {
		return 0
	}
	best := math.Inf(1)
	for cost, over := range bestByCost(groups[0], rules) {
		if cost <= slots && over < best {
			best = min(best, max(over, bruteForce(groups[1:], rules, slots-cost)))
		}
	}
	return best
}

func TestFitEqualsBruteForce(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		rules := Rules{
			GroupSize:  rapid.IntRange(4, 9).Draw(t, "size"),
			MemberCost: rapid.SampledFrom([]int{0, 0, 1, 4}).Draw(t, "cost"),
		}
		if rules.MemberCost == 0 {
			rules.Platform = rapid.SampledFrom([]fib.Platform{fib.V1Model, fib.Tofino}).Draw(t, "platform")
		}
		var groups []Group
		for _, w := range rapid.SliceOfN(rapid.SliceOfN(rapid.IntRange(1, 40), 1, 4), 1, 3).Draw(t, "groups") {
			g := group(w...)
			g.Least = rapid.IntRange(0, len(w)).Draw(t, "least")
			groups = append(groups, g)
		}
		slots := rapid.IntRange(1, 30).Draw(t, "slots")
		want := bruteForce(groups, rules, slots)
		fitted, ok := Fit(groups, rules, slots)
		if ok == math.IsInf(want, 1) {
			t.Fatalf("Fit says %v, and brute force finds %v", ok, want)
		}
		if !ok {
			return
		}
		var worst float64
		for i, w := range fitted {
			worst = max(worst, Oversubscription(groups[i].Shares, w))
			slots -= rules.Cost(w)
			if (Rules{}).Cost(w) > rules.GroupSize || countHops(w) < groups[i].Least {
				t.Fatalf("weights %v break the rules", w)
			}
		}
		if slots < 0 || math.Abs(worst-want) > 1e-9 {
			t.Fatalf("%v leaves %d slots with worst %v; brute force finds %v", fitted, slots, worst, want)
		}
	})
}

func TestAHardGroupLeavesTheOthersFine(t *testing.T) {
	hard := group(slices.Repeat([]int{1}, 40)...)
	got, _ := Fit([]Group{hard, group(3, 5, 9)}, Rules{GroupSize: 20}, 100)
	if !slices.Equal(got[1], []uint32{3, 5, 9}) {
		t.Errorf("the easy group has weights %v", got[1])
	}
}

func TestSpareSlotsGoToHeavyTraffic(t *testing.T) {
	for heavy := 1; heavy <= 2; heavy++ {
		groups := []Group{group(slices.Repeat([]int{1}, 40)...), group(3, 5, 9), group(3, 5, 9)}
		groups[heavy].Traffic = 1000
		got, _ := Fit(groups, Rules{GroupSize: 20}, 20+17+3)
		if !slices.Equal(got[heavy], []uint32{3, 5, 9}) {
			t.Errorf("heavy group %d has weights %v", heavy, got[heavy])
		}
	}
}

func randomGroups(rng *rand.Rand, groups, hops, heaviest int) []Group {
	out := make([]Group, groups)
	for i := range out {
		w := make([]int, hops)
		for j := range w {
			w[j] = 1 + rng.IntN(heaviest)
		}
		out[i] = group(w...)
	}
	return out
}

func TestOneChangeLeavesTheOtherGroups(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	groups, rules := randomGroups(rng, 512, 32, 1_000_000), Rules{GroupSize: 128}
	before, _ := Fit(groups, rules, 8000)
	for i := range groups {
		groups[i].Current = before[i]
	}
	groups[7] = randomGroups(rng, 1, 16, 1_000_000)[0]
	after, _ := Fit(groups, rules, 8000)
	for i := range groups {
		if i != 7 && !slices.Equal(before[i], after[i]) {
			t.Errorf("group %d was rewritten", i)
		}
	}
}

func BenchmarkFit4096x64(b *testing.B) {
	groups := randomGroups(rand.New(rand.NewPCG(1, 1)), 4096, 64, 1_000_000)
	for b.Loop() {
		if _, ok := Fit(groups, Rules{GroupSize: 512}, 64_000); !ok {
			b.Fatal("no fit")
		}
	}
}
