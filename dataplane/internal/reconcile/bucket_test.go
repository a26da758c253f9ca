package reconcile_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/property"
)

const testBuckets = 64

func resilientBudget(groups int) fib.Budget {
	b := limits(groups, groups*testBuckets, testBuckets)
	b.Resilient = true
	return b
}

// buckets is the port that each value of a flow's hash leaves by.
func (w *world) buckets(n int) []fib.Port {
	f := w.follow(w.prefix(n))
	if len(f.Order) == 1 {
		return slices.Repeat([]fib.Port{f.Order[0].Port}, testBuckets)
	}
	ports := make([]fib.Port, len(f.Order))
	for i, h := range f.Order {
		ports[i] = h.Port
	}
	return ports
}

// moves counts how often one of a prefix's buckets changes its port in any update until all has settled, and the fewest that had to.
func (w *world) moves(n int, change func()) (moved, least int) {
	first := w.buckets(n)
	last := first
	w.watch = func() {
		now := w.buckets(n)
		for i := range now {
			if now[i] != last[i] {
				moved++
			}
		}
		last = now
	}
	change()
	w.settle()
	w.watch = nil
	gained := map[fib.Port]int{}
	for i := range first {
		gained[first[i]]--
		gained[last[i]]++
	}
	for _, more := range gained {
		least += max(0, more)
	}
	return moved, least
}

func TestOnlyTheBucketsThatMustMoveDo(t *testing.T) {
	for _, profile := range []fib.Profile{bmv2(), fib.Profiles()[3]} {
		t.Run(profile.Name, func(t *testing.T) {
			needCatalog(t, profile.Platform)
			property.Check(t, func(t *rapid.T) { checkBucketMoves(t, profile) })
		})
	}
}

func checkBucketMoves(t *rapid.T, profile fib.Profile) {
	w := newWorld(t, 1, profile, resilientBudget(rapid.SampledFrom([]int{1, 8}).Draw(t, "groups")))
	// With a batch of 1, the routes are too many to be walked before a repair.
	w.sparse, w.core.Batch = true, rapid.SampledFrom([]int{1000, 1}).Draw(t, "batch")
	weights := []int{10, 10, 10, 10, 10, 10}
	w.set(0, 6, weights...)
	w.settle()
	for range 6 {
		at, failed := rapid.IntRange(1, testHops).Draw(t, "port"), false
		before := w.buckets(0)
		counted, _ := w.core.Moved()
		moved, least := w.moves(0, func() {
			switch rapid.SampledFrom([]string{"port", "port", "weight", "restart"}).Draw(t, "event") {
			case "port":
				failed = !w.down[fib.Port(at)] && len(w.down) < testHops-1
				w.setPort(at, !failed)
			case "weight":
				weights[at-1] = rapid.IntRange(1, 30).Draw(t, "weight")
				w.set(0, 6, weights...)
			default:
				w.relearn()
				counted = 0
			}
		})
		if moved != least {
			t.Fatalf("%d buckets moved where %d had to: from %v to %v", moved, least, before, w.buckets(0))
		}
		if now, _ := w.core.Moved(); math.Abs(now-counted-float64(moved)/testBuckets) > 1e-9 {
			t.Fatalf("%d buckets moved, which is counted as %v", moved, now-counted)
		}
		for i, port := range w.buckets(0) {
			if failed && port != before[i] && int(before[i]) != at {
				t.Fatalf("port %d failed, and a bucket of port %d moved: from %v to %v", at, before[i], before, w.buckets(0))
			}
		}
	}
}

func TestAPrefixKeepsItsBucketsInANewGroup(t *testing.T) {
	w := newWorld(t, 1, bmv2(), resilientBudget(16))
	w.set(0, 6, 1, 1, 1, 1, 1, 1)
	w.settle()
	for n, weights := range [][]int{{1, 1, 0, 1, 1, 1}, {1, 1, 1, 1, 1, 3}, {0, 0, 1, 1}, {0, 1}} {
		if moved, least := w.moves(n, func() { w.set(n, n+1, weights...) }); moved != least || least == 0 {
			t.Errorf("for the weights %v, %d buckets moved where %d had to", weights, moved, least)
		}
		if moved, least := w.moves(n, func() { w.set(n, n+1, 1, 1, 1, 1, 1, 1) }); moved != least {
			t.Errorf("on the way back from %v, %d buckets moved where %d had to", weights, moved, least)
		}
	}
}

// Groups that were made apart agree only roughly, and a prefix that joins another takes it as it is.
func TestGroupsWithDifferentPastsMostlyAgree(t *testing.T) {
	w := newWorld(t, 1, bmv2(), resilientBudget(16))
	w.sparse = true
	draw := func() (weights []int) {
		for range testHops {
			weights = append(weights, 4+w.rng.IntN(4))
		}
		weights[w.rng.IntN(testHops)] *= w.rng.IntN(2)
		return weights
	}
	wanted := make([][]int, 8)
	for n := range wanted {
		wanted[n] = draw()
	}
	w.set(0, 9, wanted[0]...)
	var moved, least int
	for round := range 200 {
		n := round % len(wanted)
		wanted[n] = draw()
		w.set(n, n+1, wanted[n]...)
		w.settle()
		more, had := w.moves(8, func() { w.set(8, 9, wanted[w.rng.IntN(len(wanted))]...) })
		moved, least = moved+more, least+had
	}
	t.Logf("%d buckets moved where %d had to", moved, least)
	// Groups that serve many prefixes cannot all agree: about twice the least is the best that any layout can promise.
	if 2*moved > 5*least {
		t.Error("that is more than two and a half times as many")
	}
}
