package dataplane_test

import (
	"fmt"
	"net/netip"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

func ExampleFit() {
	groups := []dataplane.WantedGroup{{Weights: []float64{400, 400, 800}}, {Weights: []float64{1000, 970, 10}}}
	fitted, err := dataplane.Fit(groups, dataplane.FitLimits{Members: 8, GroupSize: 8})
	if err != nil {
		panic(err)
	}
	for _, g := range fitted {
		fmt.Printf("%v, %.1f%% over\n", g.Weights, 100*g.Error)
	}
	// Output:
	// [1 1 2], 0.0% over
	// [1 1 0], 2.1% over
}

// Two routes want different weights, and there is room for one group.
func ExampleSimulation() {
	budget := fib.DefaultBudget()
	budget.Groups = 1
	sim, err := dataplane.NewSimulation(fib.Profiles()[0], budget)
	if err != nil {
		panic(err)
	}
	east, west := fib.NextHop{Port: 1}, fib.NextHop{Port: 2}
	routes := []fib.Route{
		{Key: fib.Key{Prefix: netip.MustParsePrefix("10.1.0.0/16")}, Paths: []fib.Path{{NextHop: east, Weight: 2}, {NextHop: west, Weight: 3}}},
		{Key: fib.Key{Prefix: netip.MustParsePrefix("10.2.0.0/16")}, Paths: []fib.Path{{NextHop: east, Weight: 3}, {NextHop: west, Weight: 2}}},
	}
	sim.Apply("example", routes)
	sim.Settle()
	for _, r := range routes {
		s, _ := sim.Route(r.Key)
		fmt.Printf("%v is on %d:%d, %.0f%% over, for want of %s\n", r.Key, s.Paths[0].Weight, s.Paths[1].Weight, 100*s.Error, s.Reason)
	}
	// Output:
	// 10.1.0.0/16 is on 1:1, 25% over, for want of groups
	// 10.2.0.0/16 is on 1:1, 25% over, for want of groups
}
