package sai_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

// simulated is the real budget on a virtual clock.
type simulated struct{ *dataplane.Simulation }

func (s simulated) Apply(routes []fib.Route)    { s.Simulation.Apply("sai", routes) }
func (simulated) SetInterfaces([]fib.Interface) {}
func (simulated) Capacity(fib.ResourceName) int { return math.MaxInt32 }

func simulate(t *testing.T, groups int) simulated {
	t.Helper()
	budget := fib.DefaultBudget()
	budget.Groups = groups
	sim, err := dataplane.NewSimulation(fib.Profiles()[0], budget)
	if err != nil {
		t.Fatal(err)
	}
	return simulated{sim}
}

func (s simulated) status(k sai.Key) fib.RouteStatus {
	status, _ := s.Route(fib.Key{Prefix: k.Prefix})
	return status
}

func TestMembersAddedOneByOneCostOneGroup(t *testing.T) {
	for _, tc := range []struct {
		name string
		// early members are there before the routes.
		early int
		gap   time.Duration
		// updates allows for each member, and at a slow pace for an edit each.
		updates uint64
	}{
		{"before 1,000 routes", 32, time.Millisecond, 0},
		{"under 1,000 routes", 2, time.Millisecond, 30 + 1},
		{"under 1,000 routes, slowly", 2, 2 * time.Second, 2 * 30},
		// Each route is written as it stops dropping, and as it leaves its lone next hop.
		{"under 1,000 routes, from empty", 0, time.Millisecond, 2*1000 + 32 + 3},
	} {
		sim := simulate(t, 0)
		r := newRig(t, sim, 32, sai.Config{})
		g := r.group()
		var last sai.Key
		add := func(from, to int) {
			for port := from; port <= to; port++ {
				last = r.member(g, r.hops[port], 1)
				sim.Advance(sim.Now() + tc.gap)
			}
		}
		add(1, tc.early)
		routes := r.routes(0, 1000, g.ID)
		r.Run(routes, sai.StopOnError)
		sim.Settle()
		before := sim.Sample().Updates
		add(tc.early+1, 32)
		sim.Settle()
		s := sim.Sample()
		peak, updates, paths := fib.Summary{Resources: s.Resources}.Resource(fib.Groups).Peak, s.Updates-before, len(sim.status(routes[0].Key).Paths)
		if peak != 1 || updates > tc.updates || paths != 32 {
			t.Errorf("%s: %d groups at the peak, %d updates, %d paths; want 1, at most %d, and 32", tc.name, peak, updates, paths, tc.updates)
		}

		r.must(sai.Remove, last)
		removed := sim.Now()
		for len(sim.status(routes[999].Key).Paths) == 32 && sim.Now() < removed+time.Second {
			sim.Advance(sim.Now() + 100*time.Microsecond)
		}
		if sim.Now()-removed > 5*time.Millisecond {
			t.Errorf("%s: removing a member took %v of virtual time", tc.name, sim.Now()-removed)
		}
		t.Logf("32 members %s: %d group, %d updates; one is out in %v", tc.name, peak, updates, sim.Now()-removed)
	}
}

func TestAGroupDegradesAndRecovers(t *testing.T) {
	sim := simulate(t, 1)
	r := newRig(t, sim, 4, sai.Config{})
	var routes []sai.Key
	for i, prefix := range []string{"10.1.0.0/16", "10.2.0.0/16"} {
		g := r.group()
		r.member(g, r.hops[1+2*i], 1)
		r.member(g, r.hops[2+2*i], 3)
		routes = append(routes, r.route(prefix, g.ID))
	}
	sim.Settle()
	at := slices.IndexFunc(routes, func(k sai.Key) bool { return sim.status(k).Degraded })
	if at < 0 || len(sim.status(routes[at]).Paths) != 1 {
		t.Fatalf("one of two groups should be on a lone next hop: %+v", sim.Sample())
	}
	r.must(sai.Remove, routes[1-at])
	sim.Settle()
	if s := sim.status(routes[at]); s.Degraded || len(s.Paths) != 2 {
		t.Errorf("it has not recovered: %+v", s)
	}
}

// The switch says that it holds two million routes, and shuffles each Write.
func TestARouteTableSmallerThanItSays(t *testing.T) {
	for _, mode := range []sai.Mode{sai.StopOnError, sai.IgnoreErrors} {
		sw, target := connect(t, softswitch.Config{Tables: map[string]int{"ipv4_routes": 11}, ReorderSeed: 1})
		r := newRig(t, target, 1, sai.Config{})
		calls := append(r.routes(0, 15, r.hops[1].ID), sai.Call{Key: r.routeKey("2001:db8::/32")})
		r.Run(calls, mode)
		client := testbed.Dial(t, sw.Address())
		for i, c := range calls {
			fits, want := i < 10 || i == 15 && mode == sai.IgnoreErrors, sai.TableFull
			if i > 10 && mode == sai.StopOnError {
				want = sai.NotExecuted
			}
			if fits != (c.Fault == nil) || !fits && c.Fault.Code != want {
				t.Errorf("mode %d: entry %d gives %+v", mode, i, c.Fault)
			}
			if s, wanted := target.Route(fib.Key{Prefix: c.Key.Prefix}); s.Installed != fits || wanted != fits {
				t.Errorf("mode %d: entry %d is left as %+v", mode, i, s)
			}
		}
		if held := len(client.Read(client.Entry("ipv4_routes", nil))); held != 11 {
			t.Errorf("the switch holds %d routes, want 11", held)
		}
		r.wantAvailable(sai.TypeRoute, 0)
		r.refuses(sai.TableFull, sai.Create, calls[12].Key)
		r.refuses(sai.TableFull, sai.Create, sai.Key{Type: sai.TypeNeighbor, ID: r.interfaces[1].ID, Prefix: r.routeKey("10.0.1.3/32").Prefix}, mac(3))
		r.must(sai.Remove, calls[0].Key)
		r.wantAvailable(sai.TypeRoute, 1)
		r.create(calls[12].Key)
	}
}

func TestANextHopTableSmallerThanItSays(t *testing.T) {
	_, target := connect(t, softswitch.Config{Tables: map[string]int{"next_hops": 1}})
	r := newRig(t, target, 1, sai.Config{})
	second := sai.Key{Type: sai.TypeNeighbor, ID: r.interfaces[1].ID, Prefix: r.routeKey("10.0.1.3/32").Prefix}
	r.refuses(sai.TableFull, sai.Create, second, mac(3))
	testbed.WaitFor(t, "the plane to lift the limit", func() bool { return target.Capacity(fib.NextHops) > 1 })
	r.wantAvailable(sai.TypeNeighbor, 0)
	r.refuses(sai.TableFull, sai.Create, second, mac(3))
}

func TestCallsOutliveTheTarget(t *testing.T) {
	sw, target := connect(t, softswitch.Config{})
	r := newRig(t, target, 1, sai.Config{})
	sw.Stop()
	route := r.route("10.1.0.0/16", r.hops[1].ID)
	sw.Restart()
	testbed.WaitFor(t, "the route", func() bool {
		s, _ := target.Route(fib.Key{Prefix: route.Prefix})
		return s.Installed
	})
}

// BenchmarkCreateRoutes counts a route once the embedded switch holds it.
func BenchmarkCreateRoutes(b *testing.B) {
	for _, tc := range []struct {
		name        string
		bulk, total int
	}{{"bulk", 1000, 200_000}, {"single", 1, 5000}} {
		b.Run(tc.name, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				sw, target := connect(b, softswitch.Config{})
				r := newRig(b, target, 8, sai.Config{})
				g := r.group()
				for port, hop := range r.hops {
					r.member(g, hop, port)
				}
				b.StartTimer()
				for first := 0; first < tc.total; first += tc.bulk {
					r.Run(r.routes(first, tc.bulk, g.ID), sai.StopOnError)
				}
				b.StopTimer()
				if u := sw.Switch().Usage(); u.Updates-u.Refused < uint64(tc.total) {
					b.Fatalf("the switch took %+v", u)
				}
				target.Close()
				sw.Stop()
				b.StartTimer()
			}
			b.ReportMetric(float64(tc.total*b.N)/b.Elapsed().Seconds(), "routes/s")
		})
	}
}

// BenchmarkRemoveMember runs from the call until the switch's group has shrunk, under 100,000 routes.
func BenchmarkRemoveMember(b *testing.B) {
	sw, target := connect(b, softswitch.Config{})
	r := newRig(b, target, 8, sai.Config{})
	g := r.group()
	for port := 2; port <= 8; port++ {
		r.member(g, r.hops[port], 1)
	}
	r.Run(r.routes(0, 100_000, g.ID), sai.StopOnError)
	for b.Loop() {
		b.StopTimer()
		member := r.member(g, r.hops[1], 1)
		if _, err := target.Settle(b.Context()); err != nil || sw.Switch().Usage().Members != 8 {
			b.Fatalf("the switch holds %+v (%v)", sw.Switch().Usage(), err)
		}
		b.StartTimer()
		r.must(sai.Remove, member)
		testbed.WaitFor(b, "the group to shrink", func() bool { return sw.Switch().Usage().Members == 7 })
	}
}
