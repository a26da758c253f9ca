package reconcile_test

import (
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
)

func (w *world) uses(n, port int) bool { return w.follow(w.prefix(n)).Weights[hop(port)] > 0 }

func TestDeadNextHopsLeaveTogetherBeforeAnyRouteIsLookedAt(t *testing.T) {
	eachProfile(t, limits(64, 1024, 64), func(t *testing.T, w *world) {
		if w.cfg.Profile.Edits == fib.NoEdits {
			return // its groups are replaced, which takes the routes' consent
		}
		w.sparse, w.core.Batch = true, 10
		w.set(0, 200, 1, 2, 3, 4)
		w.set(200, 400, 4, 1, 1, 3)
		w.settle()
		before := w.updates
		w.setPort(2, false)
		w.setPort(3, false)
		w.step()
		if status, _ := w.core.Route(w.prefix(399)); len(status.Wanted) != 4 {
			t.Errorf("the routes were walked first: one wants %v", status.Wanted)
		}
		for n := range 400 {
			if w.uses(n, 2) || w.uses(n, 3) {
				t.Fatalf("after one batch %v is still on %v", w.prefix(n), w.follow(w.prefix(n)).Weights)
			}
		}
		w.settle()
		w.checkSettled()
		if w.updates-before > 20 {
			t.Errorf("it cost %d updates", w.updates-before)
		}
	})
}

func TestAClassLeavesADeadLoneNextHopInOneWrite(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(1, 1, 1))
	w.sparse, w.core.Batch = true, 10
	w.set(0, 100, 9, 1)
	w.set(100, 101, 0, 1)
	w.settle()
	before := w.updates
	w.setPort(1, false)
	w.step()
	if w.uses(0, 1) || w.uses(99, 1) || w.updates != before+1 {
		t.Errorf("after %d updates it is on %v", w.updates-before, w.follow(w.prefix(0)).Weights)
	}
}

func TestAGatheredChangeMovesItsClassInOneWrite(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(64, 1024, 64))
	w.sparse = true
	w.set(0, 1000, 1)
	cost := w.cost(func() {
		w.core.Gather(true)
		for n := 0; n < 1000; n += 100 {
			w.set(n, n+100, 0, 1)
			w.drain()
		}
		w.core.Gather(false)
	})
	w.checkSettled()
	if cost > 3 {
		t.Errorf("it cost %d updates", cost)
	}
}

func TestARestartHoldsOnlyTheNextHopsThatMayComeBack(t *testing.T) {
	eachProfile(t, limits(64, 1024, 64), func(t *testing.T, w *world) {
		w.sparse = true
		w.set(0, 3, 1, 1, 1)
		w.set(3, 4, 0, 1)
		w.settle()
		w.restart()
		// The peer of next hop 1 stays away.
		w.set(0, 2, 0, 1, 1)
		w.set(2, 3, 0, 0, 1)
		w.drain()
		w.expect(0, 1, 1, 1)

		w.set(0, 1, 0, 0, 1)
		w.drain()
		w.expect(0, 1, 0, 1)
		w.expect(2, 1, 1, 1)

		w.core.ReleaseNextHop(w.now, hop(2))
		w.drain()
		w.expect(1, 1, 1, 1)
		w.expect(2, 1, 0, 1)
		if got := w.follow(w.prefix(3)).Action; got != fib.Remove {
			t.Errorf("a prefix that only the second peer had, and has no more, does %v", got)
		}

		w.set(0, 1, 0, 1, 1)
		w.settle()
		w.expect(0, 1, 1, 1)
		delete(w.wanted, w.prefix(3))
		w.core.Release(w.now)
		w.settle()
		w.checkSettled()
	})
}
