package agent_test

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

func TestAPrefixIsAdvertisedOnlyOnceItIsInTheSwitch(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.target.Stop()
	r.edit("peers:", "originate: [{prefix: 192.0.2.0/24}]\npeers:")
	r.start()
	r.connect(1).announce(0, prefixes(0, 10)).end()
	r.await("the routes to wait", func() bool { return r.summary().RIB.Waiting == 10 })

	// The originated prefix needs no switch, and shows that the session has been served.
	listener := r.connect(2).end()
	r.await("the originated prefix", func() bool { return len(listener.heard()) > 0 })
	if heard := listener.heard(); len(heard) != 1 {
		t.Errorf("with no switch, the agent advertised %v", heard)
	}
	r.contains(r.show(console.Console.ShowRoutes), "not advertised until it is in the switch")
	r.contains(r.show(console.Console.ShowResources), "NOT CONNECTED")

	r.target.Restart()
	r.await("the advertisements", func() bool {
		heard := listener.heard()
		for _, p := range heard[:len(heard)-1] {
			if !r.forwards(p) {
				t.Fatalf("%s is advertised and not forwarded", p)
			}
		}
		return len(heard) == 11
	})
}

func TestRoutesWaitForRoomInAFullTable(t *testing.T) {
	const connected, room = 4, 10
	r := newRig(t, 2, softswitch.Config{Tables: map[string]int{"ipv4_routes": connected + room}}).start()
	source, listener := r.connect(1).announce(0, prefixes(0, room)).end(), r.connect(2).end()
	r.await("the first routes", func() bool { return len(listener.heard()) == room })
	first, stop := listener.heard(), r.flow(room)

	source.announce(0, prefixes(room, room+5))
	r.settle(room + 5)
	stop()
	waiting, err := gnmitree.All[agentapi.Route](t.Context(), r.api, gnmitree.At(agentapi.DegradedPath))
	r.check(err)
	if len(waiting) != 5 || slices.ContainsFunc(waiting, func(w agentapi.Route) bool { return w.Forwarding.Reason != fib.TableFull }) {
		t.Errorf("the waiting routes are:\n%s", r.show(console.Console.ShowDegraded))
	}
	if !slices.Equal(listener.heard(), first) {
		t.Errorf("advertised %v; only %v are in the switch", listener.heard(), first)
	}
	r.contains(r.show(console.Console.ShowDegraded), "100.0.14.0/24 - 100.0 not installed table-full")
	r.contains(r.show(console.Console.ShowResources), "ipv4_routes 14 0 14 100.0%", "WARNING", "learned", "5 waiting")

	r.check(source.Withdraw(prefixes(0, 5)...))
	r.await("the rest to go in", func() bool {
		heard := listener.heard()
		return len(heard) == room && heard[0] == prefix(5)
	})
	for _, p := range listener.heard() {
		if !r.forwards(p) {
			t.Errorf("%s is advertised and not forwarded", p)
		}
	}
}

func TestNeighboursThatResolveLateJoinTheGroup(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{})
	r.edit(neighborLine(2)+neighborLine(3), "#later\n")
	r.start()
	for n := 1; n <= 3; n++ {
		r.connect(n).announce(0, prefixes(0, 20)).end()
	}
	r.settle(60)
	if got := r.ports(0); got != "[1]" {
		t.Errorf("with one neighbour, packets leave by %s", got)
	}
	r.contains(r.showPrefix(0), "not used (next-hop, rule no-neighbor)")

	stop := r.flow(20)
	r.edit("#later\n", neighborLine(2)+neighborLine(3))
	r.check(r.agent.Reload())
	r.await("the full group", func() bool { return r.ports(19) == "[1 2 3]" })
	stop()
}

func TestShowSaysWhyAPathIsNotUsed(t *testing.T) {
	r := newRig(t, 4, softswitch.Config{})
	r.edit("asn: 65002", "asn: 65002, import: strict")
	r.edit("peers:", "policies: [{name: strict, terms: [{name: no-100, match: {prefixes: 100.0.0.0/8 le 24}, then: reject}]}]\npeers:")
	r.start()
	r.connect(1).announce(0, prefixes(0, 1))
	r.connect(2).announce(0, prefixes(0, 1))
	r.connect(3).announce(0, prefixes(0, 1), 64999)
	r.connect(4).announce(0, prefixes(0, 1), 65100)
	r.settle(4)
	r.contains(r.showPrefix(0), "100.0.0.0/24: in the switch", "*> up1", "not used (import-policy, rule ", "no-100",
		"not used (selection, rule as-path", "not used (loop-check, rule as-path-loop)")
	r.contains(r.show(console.Console.ShowRoutes), "c 10.0.1.1/32 this switch", "c 10.0.1.2/32 port 1",
		"*> 100.0.0.0/24 10.0.1.2 up1 65001 100.0% 100.0%", "up4 65004 65100 not used (loop-check)")
	r.contains(r.show(console.Console.ShowPeers), "4 of 4 peers established")
}

func TestLargeBandwidthsAreSummedAndWeighed(t *testing.T) {
	r := newRig(t, 9, softswitch.Config{}).start()
	for n := 1; n <= 8; n++ {
		p := r.connect(n).announce(400, prefixes(0, 1))
		if n <= 2 {
			p.announce(400*n, prefixes(1, 2))
		}
	}
	listener := r.connect(9)
	r.await("sums of 3200G and 1200G", func() bool {
		listener.mu.Lock()
		defer listener.mu.Unlock()
		gbps := func(i int) float64 { return math.Round(float64(listener.routes[prefix(i)].Bandwidth / attr.Gbps)) }
		return gbps(0) == 3200 && gbps(1) == 1200
	})
	r.settle(10)
	groups, err := gnmitree.All[agentapi.Group](t.Context(), r.api, gnmitree.At(agentapi.GroupsPath))
	r.check(err)
	var got []string
	for _, g := range groups {
		var weights []uint64
		for _, m := range g.Members {
			weights = append(weights, m.Weight)
		}
		got = append(got, fmt.Sprint(weights))
	}
	if slices.Sort(got); !slices.Equal(got, []string{"[1 1 1 1 1 1 1 1]", "[1 2]"}) {
		t.Errorf("the groups are %v", got)
	}
	r.contains(r.show(console.Console.ShowGroups), "10.0.2.2 2 2 66.7%")

	const packets = 3000
	second := 0
	for range packets {
		if port, _ := r.send(prefix(1).Addr().Next()); port == 2 {
			second++
		}
	}
	if share := float64(second) / packets; math.Abs(share-2.0/3) > 0.05 { // six standard deviations
		t.Errorf("the 800G path got %.3f of the packets", share)
	}
}

func TestALostSessionLeavesTheNeighboursOtherRoutesAlone(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{})
	// up2's next hop is a second address of up1's neighbour.
	r.edit(neighborLine(2), "  - {address: 10.0.2.2, mac: \"02:00:00:00:02:01\", port: 1}\n")
	r.edit(", addresses: [10.0.2.1/24]", "")
	r.start()
	r.connect(1).announce(0, prefixes(0, 5))
	r.connect(3).announce(0, prefixes(0, 5))
	second := r.connect(2).announce(0, prefixes(5, 6))
	r.settle(11)
	before := r.usage().Updates
	r.check(second.Close())
	r.settle(10)
	// The route, and at most its class.
	if writes := r.usage().Updates - before; writes > 2 || r.ports(0) != "[1 3]" {
		t.Errorf("%d updates for the loss of one route; the others leave by %s", writes, r.ports(0))
	}
}

func TestConnectedRoutesWinOverBGPs(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{}).start()
	host := netip.MustParsePrefix("10.0.2.2/32")
	leavesBy := func(want fib.Port) func() bool {
		return func() bool { port, _ := r.send(host.Addr()); return port == want }
	}
	r.connect(1).announce(0, []attr.NLRI{{Prefix: host}}).end()
	r.connect(2).end()
	r.settle(1)
	r.await("the host route", leavesBy(2))
	r.contains(r.show(console.Console.ShowRoutes), "the connected route is used, not BGP's")

	r.edit(neighborLine(2), "#gone\n")
	r.check(r.agent.Reload())
	r.await("BGP's route", leavesBy(1))
	r.await("its advertisement", func() bool { return r.summary().Settled && r.summary().RIB.Waiting == 0 })

	r.edit("#gone\n", neighborLine(2))
	r.check(r.agent.Reload())
	r.await("the host route again", leavesBy(2))
}
