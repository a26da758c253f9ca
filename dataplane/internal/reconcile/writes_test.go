package reconcile_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// cost is the updates that a change takes until all has settled.
func (w *world) cost(change func()) int {
	w.settle()
	before := w.updates
	change()
	w.settle()
	return w.updates - before
}

func TestAFailureCostsFewWritesForEachClass(t *testing.T) {
	const classes, each = 10, 300
	fill := func(w *world, third int) {
		for c := range classes {
			w.set(c*each, (c+1)*each, 100+31*c*c, 211, third, 97)
		}
	}
	failing := func(fail func(*world)) func(*testing.T, *world) {
		return func(t *testing.T, w *world) {
			w.sparse = true
			fill(w, 300)
			cost, most := w.cost(func() { fail(w) }), 10*classes
			if t.Logf("%d updates for %d prefixes", cost, classes*each); !w.cfg.Profile.Classes && w.cfg.Budget.Groups < classes {
				most += classes * each // routes that must change groups do so one by one
			}
			if cost > most {
				t.Errorf("it costs %d updates for %d classes", cost, classes)
			}
			w.checkSettled()
		}
	}
	port, peer := failing(func(w *world) { w.setPort(3, false) }), failing(func(w *world) { fill(w, 0) })
	for _, groups := range []int{4, classes, 64} {
		b := limits(groups, 1024, 64)
		t.Run(fmt.Sprint("peer-", groups), func(t *testing.T) { peer(t, newWorld(t, 1, bmv2(), b)) })
		t.Run(fmt.Sprint("port-", groups), func(t *testing.T) {
			if groups == classes {
				port(t, newWorld(t, 1, bmv2(), b))
			} else {
				eachProfile(t, b, port)
			}
		})
	}
}

func TestTheStormCostsFewWritesForEachPrefix(t *testing.T) {
	eachProfile(t, limits(64, 1024, 64), storm)
}

func storm(t *testing.T, w *world) {
	const peers = 8
	prefixes := 500
	if w.cfg.Profile == bmv2() {
		prefixes = 2000
	}
	w.sparse, w.ports = true, peers
	w.setUp()
	weights := make([][]int, prefixes)
	type event struct {
		at           time.Duration
		prefix, peer int
	}
	var events []event
	for n := range weights {
		weights[n] = slices.Repeat([]int{800}, peers)
		for i := range 2 * peers {
			events = append(events, event{time.Duration(w.rng.IntN(5000)) * time.Millisecond, n, i % peers})
		}
	}
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	w.set(0, prefixes, weights[0]...)
	cost := w.cost(func() {
		start := w.now
		for _, e := range events {
			if start+e.at > w.now {
				w.pass(start + e.at - w.now)
			}
			weights[e.prefix][e.peer] = map[int]int{800: 600, 600: 300 + 100*(e.peer%2)}[weights[e.prefix][e.peer]]
			w.set(e.prefix, e.prefix+1, weights[e.prefix]...)
		}
	})
	t.Logf("%.2f updates for each prefix", float64(cost)/float64(prefixes))
	if cost > 3*prefixes || w.routeDeletes > 0 || w.tables.Use().Groups != 1 {
		t.Errorf("it cost %d updates and %d deletions, and left %+v", cost, w.routeDeletes, w.tables.Use())
	}
	w.checkSettled()
}

func TestAClassMovesTogetherThoughItsUpdatesAreSpreadOut(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(64, 1024, 64))
	w.sparse = true
	w.set(0, 1000, 1, 1)
	cost := w.cost(func() {
		for n := 0; n < 1000; n += 10 {
			w.set(n, n+10, 1, 3)
			w.pass(5 * time.Millisecond)
		}
	})
	if w.expect(0, 1, 3); cost > 5 {
		t.Errorf("it cost %d updates", cost)
	}
}

func TestARestlessRouteIsWrittenAfterTenSeconds(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(64, 1024, 64))
	w.set(0, 1, 1, 1)
	w.settle()
	for i := range 20 {
		w.expect(0, 1, 1)
		w.set(0, 1, 1, 2+i)
		w.pass(500 * time.Millisecond)
	}
	w.expect(0, 1, 21)
}

func TestCloseWeightsJoinAGroup(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(64, 1024, 64))
	w.set(0, 1, 10, 10)
	w.set(1, 2, 30, 31)
	if cost := w.cost(func() { w.set(0, 1, 100, 103) }); cost != 0 || w.tables.Use().Groups != 1 {
		t.Errorf("it cost %d updates, and left %+v", cost, w.tables.Use())
	}
}

func TestLoneNextHopsAreSpreadAtAPace(t *testing.T) {
	const prefixes = 4000
	w := newWorld(t, 1, bmv2(), limits(4, 64, 16))
	w.sparse = true
	w.set(0, prefixes, 1, 1, 1, 1)
	w.settle()
	w.setBudget(limits(4, 1, 16))
	before := w.updates
	if w.pass(time.Second); w.updates-before > 1200 {
		t.Errorf("%d updates in the first second", w.updates-before)
	}
	w.settle()
	on := map[fib.NextHop]int{}
	for n := range prefixes {
		for h := range w.follow(prefix(n)).Weights {
			on[h]++
		}
	}
	for n := 1; n <= 4; n++ {
		if on[hop(n)] < 900 || on[hop(n)] > 1100 {
			t.Errorf("the prefixes lie %v", on)
		}
	}
	if cost := w.cost(func() { w.setBudget(limits(4, 64, 16)) }); cost > 12 {
		t.Errorf("going back cost %d updates", cost)
	}
	w.checkSettled()
}

func TestMeasuredTrafficOutranksPrefixCount(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(1, 64, 16))
	w.set(0, 10, 1, 1)
	w.set(10, 11, 0, 0, 1, 1)
	w.settle()
	w.expect(0, 1, 1)
	s, _ := w.core.Route(prefix(10))
	w.core.Measure(w.now, map[budget.ID]uint64{budget.ID(s.Class): 1e9}, time.Second)
	w.settle()
	w.expect(10, 0, 0, 1, 1)

	w.apply(fib.Route{Key: prefix(11), Paths: paths(0, 0, 0, 0, 2, 3), Protected: true})
	w.settle()
	w.expect(11, 0, 0, 0, 0, 2, 3)
}

func TestARouteThatComesAndGoesAtTheEdgeMovesNoOther(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(2, 64, 16))
	w.set(0, 5, 1, 1)
	w.set(5, 10, 0, 0, 1, 1)
	for range 5 {
		if cost := w.cost(func() { w.set(10, 15, 0, 0, 0, 0, 1, 1) }); cost > 5+2+2 {
			t.Fatalf("its coming cost %d updates", cost)
		}
		w.expect(0, 1, 1)
		w.expect(5, 0, 0, 1, 1)
		w.set(10, 15)
	}
}

func TestOneChangeAmongScarceSlotsRewritesNoOtherGroup(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(512, 3000, 64))
	w.sparse = true
	random := func(n int) {
		weights := make([]int, 16)
		for i := range weights {
			weights[i] = 1 + w.rng.IntN(1e6)
		}
		w.set(n, n+1, weights...)
	}
	for n := range 100 {
		random(n)
	}
	for n := range 10 {
		if cost := w.cost(func() { random(n) }); cost > 20 {
			t.Errorf("changing one of 100 groups cost %d updates", cost)
		}
	}
}

func TestAdmission(t *testing.T) {
	core := budget.New(budget.Config{Budget: fib.DefaultBudget(), Quotas: map[fib.Owner]int{"sai": 1}})
	for _, c := range []struct {
		owner fib.Owner
		route fib.Route
		want  string
	}{
		{"sai", fib.Route{Key: prefix(0), Paths: paths(1)}, ""},
		{"sai", fib.Route{Key: prefix(0), Paths: paths(1, 1)}, ""},
		{"sai", fib.Route{Key: prefix(1), Paths: paths(1)}, "sai has used its quota of 1 routes"},
		{"bgp", fib.Route{Key: prefix(0), Action: fib.Remove}, "the route belongs to sai"},
		{"sai", fib.Route{Key: prefix(0), Action: fib.Remove}, ""},
		{"bgp", fib.Route{Key: prefix(0), Paths: paths(1)}, ""},
		{"sai", fib.Route{Key: prefix(1), Paths: paths(1)}, ""},
		{"bgp", fib.Route{Key: prefix(2)}, "a route has paths if it forwards, and only then"},
		{"bgp", fib.Route{Key: prefix(2), Paths: []fib.Path{{}}}, "a path has weight 0"},
		{"bgp", fib.Route{Action: fib.Drop}, "invalid Prefix is not a prefix with its host bits clear"},
	} {
		got := ""
		for _, r := range core.Apply(0, c.owner, []fib.Route{c.route}) {
			got = r.Err.Error()
		}
		if got != c.want {
			t.Errorf("%s asking for %+v is told %q, not %q", c.owner, c.route, got, c.want)
		}
	}
}

func TestAMinimumOfNextHopsIsKeptWhileThereIsRoom(t *testing.T) {
	w := newWorld(t, 1, bmv2(), limits(1, 64, 16))
	w.set(0, 1, 0, 0, 0, 0, 1, 1)
	w.set(1, 2, 0, 0, 0, 0, 0, 0, 1, 1)
	// But for its minimum, this route would do best on its first next hop alone.
	w.apply(fib.Route{Key: prefix(2), Paths: paths(100, 2, 1, 1), MinNextHops: 3})
	if w.settle(); len(w.follow(prefix(2)).Weights) != 3 {
		t.Errorf("it is on %v", w.follow(prefix(2)).Weights)
	}
	w.setBudget(limits(1, 2, 16))
	w.settle()
	if s, _ := w.core.Route(prefix(2)); s.Reason != fib.BelowMinimum || !s.Degraded {
		t.Errorf("with two slots it reports %+v", s)
	}
}
