package reconcile_test

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// These are faults that comparable systems have shipped, each named by its report.

func (w *world) expect(n int, weights ...int) {
	w.t.Helper()
	want := map[fib.NextHop]int{}
	for _, p := range paths(weights...) {
		want[p.NextHop] = int(p.Weight)
	}
	if got := w.follow(w.prefix(n)).Weights; !maps.Equal(got, want) {
		w.t.Fatalf("%v is on %v, not %v", w.prefix(n), got, want)
	}
}

// eachProfile runs a test under bmv2, tofino and pins, which between them have every form of group.
func eachProfile(t *testing.T, b fib.Budget, test func(*testing.T, *world)) {
	for _, p := range fib.Profiles() {
		if p.Platform == fib.V1Model && p != bmv2() {
			continue
		}
		t.Run(p.Name, func(t *testing.T) { test(t, newWorld(t, 1, p, b)) })
	}
}

// sonic-swss 195 and sonic-buildimage 23940; and stratum 818, on the tofino profile.
func TestTheOnlyGroupGrows(t *testing.T) {
	eachProfile(t, limits(1, 16, 16), func(_ *testing.T, w *world) {
		for _, weights := range [][]int{{1}, {1, 1}, {1, 1, 1}, {1, 1, 1, 1}, {1, 3}} {
			w.set(0, 10, weights...)
			w.settle()
			w.expect(9, weights...)
			w.checkSettled()
		}
	})
}

// sonic-buildimage 22703
func TestAThousandRefusalsLeakNothing(t *testing.T) {
	eachProfile(t, limits(8, 64, 8), func(t *testing.T, w *world) {
		w.failRate, w.failOnly = 0.4, []string{"members", "selector", "groups"}
		for w.refused < 1000 {
			w.change()
			w.pass(3 * time.Second)
			w.checkPrompt()
		}
		w.failRate = 1e-300
		w.set(0, testPrefixes)
		w.pass(time.Minute)
		if use := w.tables.Use(); use != (mirror.Use{}) {
			t.Errorf("%+v is left", use)
		}
	})
}

// sonic-buildimage 20622
func TestOneNextHopTooMany(t *testing.T) {
	eachProfile(t, limits(4, 256, 64), func(t *testing.T, w *world) {
		w.ports = 65
		w.setUp()
		w.set(0, 1, slices.Repeat([]int{1}, 65)...)
		w.settle()
		s, _ := w.core.Route(w.prefix(0))
		if got := len(w.follow(w.prefix(0)).Weights); got != 64 || !s.Degraded || s.Reason != fib.GroupSize {
			t.Errorf("it is on %d next hops, degraded %v for %q", got, s.Degraded, s.Reason)
		}
		w.set(0, 1)
		if w.settle(); w.tables.Use() != (mirror.Use{}) {
			t.Errorf("%+v is left", w.tables.Use())
		}
	})
}

// sonic-mgmt 6514
func TestATargetSmallerThanItSays(t *testing.T) {
	for name, c := range map[fib.ResourceName]struct {
		holds       mirror.Use
		least, most int
	}{
		fib.Groups:  {mirror.Use{Groups: 5}, 5, 5},
		fib.Members: {mirror.Use{Slots: 50}, 40, 56},
		fib.Classes: {mirror.Use{Classes: 3}, 3, 3},
	} {
		test := func(t *testing.T, w *world) {
			w.holds = c.holds
			for n := range 20 {
				w.set(n, n+1, 1+n%5, 1+n/5, 7)
			}
			w.pass(20 * time.Minute)
			w.checkPrompt()
			refused := w.refused
			if r := w.core.Summary().Resource(name); !r.Learned || r.Capacity < c.least || r.Capacity > c.most || r.Used < c.least {
				t.Errorf("it reports %+v", r)
			}
			// Each limit is tried every five minutes, with at most each missing group.
			if w.pass(20 * time.Minute); w.refused-refused > 2*4*20 {
				t.Errorf("it was refused %d times in 20 minutes", w.refused-refused)
			}
			w.holds = mirror.Use{Routes: 1000}
			w.pass(11 * time.Minute)
			w.checkSettled()
		}
		t.Run(string(name), func(t *testing.T) {
			if name == fib.Classes { // which PINS lacks
				test(t, newWorld(t, 1, bmv2(), limits(64, 1024, 64)))
			} else {
				eachProfile(t, limits(64, 1024, 64), test)
			}
		})
	}
}

// sonic-buildimage 2125
func TestAFullRouteTable(t *testing.T) { eachProfile(t, limits(4, 64, 16), overfillRoutes) }

func overfillRoutes(t *testing.T, w *world) {
	w.holds.Routes = 3
	w.set(0, 3, 1, 1)
	w.settle()
	w.core.TakePresence("bgp")
	w.set(3, 5, 1, 1)
	w.pass(time.Second)
	waiting := w.core.Degraded()
	if len(waiting) != 2 || waiting[0].Reason != fib.TableFull || len(w.core.TakePresence("bgp")) != 0 || w.routeDeletes != 0 {
		t.Fatalf("waiting: %+v", waiting)
	}
	w.set(0, 2)
	w.drain()
	w.checkPrompt()
	if news := w.core.TakePresence("bgp"); len(news) != 4 || !slices.Contains(news, fib.Presence{Key: w.prefix(4), Installed: true}) {
		t.Errorf("the owner hears %v", news)
	}
}

// sonic-swss 579 and 4579
func TestRestartWithAPortDown(t *testing.T) { eachProfile(t, limits(4, 64, 16), restartWithAPortDown) }

func restartWithAPortDown(_ *testing.T, w *world) {
	w.set(0, 10, 1, 2, 3)
	w.settle()
	w.down[2] = true
	w.restart()
	w.pass(time.Minute)
	for n := range 10 {
		w.expect(n, 1, 0, 3)
	}
	w.set(0, 5, 1, 2, 3)
	maps.DeleteFunc(w.wanted, func(k fib.Key, _ fib.Route) bool {
		return !slices.Contains([]fib.Key{w.prefix(0), w.prefix(1), w.prefix(2), w.prefix(3), w.prefix(4)}, k)
	})
	w.core.Release(w.now)
	w.settle()
	w.checkSettled()
}

func TestAnAuditFindsEachDeletedEntry(t *testing.T) {
	eachProfile(t, limits(4, 64, 16), func(t *testing.T, w *world) {
		w.set(0, 3, 1, 2)
		w.set(3, 4, 0, 0, 1)
		w.apply(fib.Route{Key: w.prefix(7), Action: fib.Local})
		w.settle()
		w.sparse = true // routes are dark until the repair
		for i := range len(w.tables.All()) {
			e := w.tables.All()[i]
			audit := w.rec.NewAudit(w.core.InstalledObjects(), w.core)
			if err := w.tables.Apply(&p4rt.Update{Type: p4rt.Update_DELETE, Entity: e}); err != nil {
				t.Fatal(err)
			}
			// An audit that finds no drift goes on to the setup.
			drift, before := w.drift(audit), w.updates
			if w.setUp(); drift == "" && w.updates == before {
				t.Fatalf("the audit misses %v", e)
			}
			w.reconnect()
			w.settle()
			w.checkSettled()
		}
	})
}

func TestAnAuditFindsARouteThatIsNotInTheBooks(t *testing.T) {
	eachProfile(t, limits(4, 64, 16), func(t *testing.T, w *world) {
		w.set(0, 3, 1, 2)
		w.settle()
		record := w.core.Installed()
		stray := record.Routes[0].Key
		record.Routes = record.Routes[1:]
		if drift := w.drift(w.rec.NewAudit(record, recordOf(record))); drift != "route "+stray.String() {
			t.Errorf("the audit finds %q, and not %s", drift, stray)
		}
	})
}
