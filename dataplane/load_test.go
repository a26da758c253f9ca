package dataplane_test

import (
	"math"
	"slices"
	"testing"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

func simulate(tb testing.TB, profile fib.Profile, b fib.Budget) *dataplane.Simulation {
	tb.Helper()
	sim, err := dataplane.NewSimulation(profile, b)
	if err != nil {
		tb.Fatal(err)
	}
	return sim
}

func TestLoadsCompareWantedAndInstalledTraffic(t *testing.T) {
	sim := simulate(t, fib.Profiles()[0], limits(2))
	expect := func(ratio float64, want ...fib.PortLoad) {
		t.Helper()
		near := func(a, b float64) bool { return math.Abs(a-b) < 1e-9 }
		same := func(a, b fib.PortLoad) bool {
			return a.Port == b.Port && near(a.Wanted, b.Wanted) && near(a.Installed, b.Installed)
		}
		if got, busiest := sim.Loads(); !slices.EqualFunc(got, want, same) || !near(busiest, ratio) {
			t.Errorf("got %v and %v, want %v and %v", got, busiest, want, ratio)
		}
	}
	expect(0)
	sim.Apply("bgp", []fib.Route{route(0, 3, 2), route(1, 0, 1)})
	sim.Settle()
	expect(0.75/0.7, fib.PortLoad{Port: 1, Wanted: 0.3, Installed: 0.25}, fib.PortLoad{Port: 2, Wanted: 0.7, Installed: 0.75})
	sim.AddTraffic(prefix(0), 1e6)
	expect(1.25, fib.PortLoad{Port: 1, Wanted: 0.6, Installed: 0.5}, fib.PortLoad{Port: 2, Wanted: 0.4, Installed: 0.5})
}
