package reconcile_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/dataplane/fib"
)

// A route is confirmed only once the switch has left its old next hops, and every route is in the end.
func TestConfirmation(t *testing.T) {
	forAllWorlds(t, func(t *rapid.T, w *world) {
		waiting := map[fib.Key]bool{}
		hear := func() {
			for _, p := range w.core.TakePresence("bgp") {
				if r := w.wanted[p.Key]; p.Confirmed && waiting[p.Key] {
					if f := w.follow(p.Key); f.Action != r.Action || math.IsInf(f.Error(r.Paths), 1) {
						t.Fatalf("%v is confirmed on %v, and wants %v", p.Key, f.Weights, r.Paths)
					}
					delete(waiting, p.Key)
				}
			}
		}
		reroute := func() {
			weights := make([]int, testHops)
			for range 1 + w.rng.IntN(3) {
				weights[w.rng.IntN(testHops)]++
			}
			for n, end := w.rng.IntN(testPrefixes), w.rng.IntN(testPrefixes+1); n < end; n++ {
				w.apply(fib.Route{Key: w.prefix(n), Paths: paths(weights...), Confirm: true})
				waiting[w.prefix(n)] = true
			}
			hear()
		}
		t.Repeat(map[string]func(*rapid.T){
			"reroute":   func(*rapid.T) { reroute() },
			"write":     func(*rapid.T) { w.step() },
			"reconnect": func(*rapid.T) { w.reconnect() },
			"reroute during a write": func(*rapid.T) {
				w.meanwhile = reroute
				w.step()
				w.meanwhile = func() {}
			},
			"": func(*rapid.T) { hear() },
		})
		w.drain()
		hear()
		if len(waiting) > 0 {
			t.Fatalf("%v are never confirmed", waiting)
		}
	})
}

func TestNoNewsIsKeptForAnOwnerThatNeverAsks(t *testing.T) {
	w := newWorld(t, 1, fib.Profiles()[0], limits(4, 64, 16))
	for n := range 100 {
		w.apply(fib.Route{Key: prefix(n), Action: fib.Remove}, fib.Route{Key: prefix(n + 1), Paths: paths(1)})
		w.settle()
	}
	if news := w.core.TakePresence("bgp"); !slices.Equal(news, []fib.Presence{{Key: prefix(100), Installed: true}}) {
		t.Errorf("the first news is %v, want only the route that is there", news)
	}
}
