// Package sample has what a real data plane writes to a switch, as a start for fuzzing either end.
package sample

import (
	"context"
	"net/netip"
	"sync"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

// Owner asks for the routes.
const Owner = "sample"

// Port is the routed port of the sample.
var Port = fib.Interface{Port: 1, MAC: fib.MAC{2, 0, 0, 0, 1, 1}}

// Routes has one of each kind that the profile can take.
func Routes(profile fib.Profile) []fib.Route {
	to := func(prefix string) fib.Key { return fib.Key{Prefix: netip.MustParsePrefix(prefix)} }
	paths := []fib.Path{{NextHop: fib.NextHop{Port: 1, MAC: fib.MAC{2, 1}}, Weight: 1}, {NextHop: fib.NextHop{Port: 2, MAC: fib.MAC{2, 2}}, Weight: 2}}
	routes := []fib.Route{
		{Key: to("10.0.0.0/8"), Paths: paths},
		{Key: to("2001:db8::/32"), Paths: paths},
		{Key: to("0.0.0.0/0"), Paths: paths[:1]},
		{Key: to("10.1.0.0/16"), Action: fib.Drop},
		{Key: to("10.0.1.1/32"), Action: fib.Local},
	}
	if profile.CheckLabels() == nil {
		routes = append(routes,
			fib.Route{Key: fib.Key{Use: fib.Transit, Label: 100}, Paths: paths, OutLabel: 101},
			fib.Route{Key: fib.Key{Use: fib.End, Label: 102}, Action: fib.Local})
	}
	return routes
}

// Drive runs a data plane that wants [Routes], until stop is called.
func Drive(tb testing.TB, profile fib.Profile, address string) (plane *dataplane.Plane, stop func()) {
	tb.Helper()
	config := dataplane.Config{
		Address: address, DeviceID: testbed.DeviceID, Profile: profile, Budget: fib.DefaultBudget(),
		Interfaces: []fib.Interface{Port, {Port: 2, MAC: fib.MAC{2, 0, 0, 0, 1, 2}}},
	}
	if config.Budget.Quiet = 0; profile.Platform != fib.V1Model {
		p4info, deviceConfig := testbed.Pipeline(tb, profile.Platform)
		config.Pipeline = &dataplane.Pipeline{P4Info: p4info, DeviceConfig: deviceConfig}
	}
	plane, err := dataplane.New(config)
	if err != nil {
		tb.Fatal(err)
	}
	if refusals := plane.Apply(Owner, Routes(profile)); len(refusals) > 0 {
		tb.Fatal(refusals)
	}
	plane.Release()
	ctx, cancel := context.WithCancel(tb.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := plane.Run(ctx); err != nil {
			tb.Error(err)
		}
	})
	return plane, func() { cancel(); running.Wait() }
}

// Entities returns what [Drive] leaves in a switch, in no order, and a client with the platform's pipeline and role.
func Entities(tb testing.TB, profile fib.Profile) ([]*p4rt.Entity, *testbed.Client) {
	tb.Helper()
	target := testbed.StartEmbedded(tb, softswitch.Config{Like: profile.Platform})
	defer target.Stop()
	plane, stop := Drive(tb, profile, target.Address())
	defer stop()
	if !testbed.WaitFor(tb, "the sample to be written", func() bool { return plane.Status().Primary && plane.Status().Settled }) {
		tb.FailNow()
	}
	client := testbed.DialLike(tb, target.Address(), profile.Platform)
	defer client.Close()
	return client.All(), client
}
