package watch

import (
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
)

func want(t *testing.T, what string, err error, words string) {
	t.Helper()
	if (err == nil) != (words == "") || !strings.Contains(fmt.Sprint(err), words) {
		t.Errorf("%s: got %v, want %q", what, err, words)
	}
}

func TestAPortIsOverloadedOnlyByTheWave(t *testing.T) {
	at := func(percent uint64) counts {
		return counts{took: time.Second, ports: map[portPlace]agentapi.PortCounters{
			{"a", 1}: {Name: "swp1", OutBytes: percent, BitsPerSecond: 800},
			{"a", 2}: {OutBytes: 1 << 40}, // its speed is not known
		}}
	}
	want(t, "a rise", at(95).overloaded(at(40), 0.9), "a sends at 95.0% of the speed of port swp1 (1), and before the wave at 40.0%")
	want(t, "below the limit", at(85).overloaded(at(40), 0.9), "")
	want(t, "as full before", at(95).overloaded(at(93), 0.9), "")
	want(t, "no limit", at(300).overloaded(at(40), 1), "")
}

func TestACableThatLosesPacketsIsFound(t *testing.T) {
	macA, macB, host := fib.MAC{2, 1}, fib.MAC{2, 2}, fib.MAC{2, 3}
	neighbor := func(port fib.Port, mac fib.MAC) agentapi.Neighbor {
		return agentapi.Neighbor{NextHop: fib.NextHop{Port: port, MAC: mac}}
	}
	carrying := func(sent, received uint64) counts {
		return counts{ports: map[portPlace]agentapi.PortCounters{
			{"a", 1}: {OutPackets: sent / 2}, {"a", 2}: {OutPackets: sent / 2}, {"a", 3}: {InPackets: 1000},
			{"b", 7}: {InPackets: received}, {"b", 8}: {},
		}}
	}
	wiring := func(more ...agentapi.Neighbor) agents.Wiring {
		return agents.WiringOf(map[string]agents.Sockets{
			"a": {Ports: []agentapi.Port{{ID: fib.Bundle(1), MAC: macA, Over: []fib.Port{1, 2}}}, Neighbors: []agentapi.Neighbor{neighbor(fib.Bundle(1), macB), neighbor(3, host)}},
			"b": {Ports: []agentapi.Port{{ID: 7, MAC: macB}, {ID: 8, MAC: macB}}, Neighbors: append(more, neighbor(7, macA), neighbor(8, macA))},
		})
	}
	lossy := func(w Watch, sent, received uint64) error {
		return w.lossyCable(carrying(sent, received), carrying(sent, received), defaultMaxLoss)
	}
	want(t, "half", lossy(Watch{wiring: wiring()}, 1000, 500), "a sent 1000 packets to b, which received 500")
	want(t, "a few in flight", lossy(Watch{wiring: wiring()}, 1000, 990), "")
	want(t, "as before", lossy(Watch{wiring: wiring(), usual: carrying(1000, 500)}, 1000, 500), "")
	want(t, "a port with a host too", lossy(Watch{wiring: wiring(neighbor(8, host))}, 1000, 500), "")
}

func TestMoreDegradedRoutesThanBefore(t *testing.T) {
	with := func(degraded int) map[string]holding { return map[string]holding{"a": {new(big.Int), degraded}} }
	w := Watch{held: holdings{bySwitch: with(2)}}
	w.Soak = 1
	want(t, "as many", w.degraded(with(2)), "")
	want(t, "more", w.degraded(with(5)), "a has 5, and had 2 before the wave")
	w.MaxDegraded = 3
	want(t, "allowed", w.degraded(with(5)), "")
}
