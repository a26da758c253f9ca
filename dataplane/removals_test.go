package dataplane

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// withdrawalStorm has 32 peers withdraw a share of their paths in a random order within
// the span, while new prefixes arrive. It returns the greatest and the mean share of the
// traffic that was on withdrawn next hops, with a switch that takes so long for an update.
func withdrawalStorm(tb testing.TB, prefixes int, share float64, span, update time.Duration) (worst, mean float64) {
	const peers, looks = 32, 50
	b := fib.DefaultBudget()
	b.Groups, b.Members = 64, 1024
	m, err := NewModel(fib.Profiles()[0], b)
	if err != nil {
		tb.Fatal(err)
	}
	var now, busyUntil time.Duration
	runUntil := func(end time.Duration) {
		for {
			at, due := m.Due()
			switch {
			case m.batch != nil && busyUntil <= end:
				now = busyUntil
				m.Finish(now)
			case due && at <= end:
				now = max(now, at)
				m.Begin(now)
				busyUntil = now + simulatedWrite + time.Duration(len(m.batch))*update
			default:
				now = end
				return
			}
		}
	}
	routes := make([]fib.Route, 2*prefixes)
	for n := range routes {
		routes[n].Key.Prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(n >> 8), byte(n), 0}), 24)
		for p := range fib.Port(peers) {
			routes[n].Paths = append(routes[n].Paths, fib.Path{NextHop: fib.NextHop{Port: 1 + p, MAC: fib.MAC{2}}, Weight: 1})
		}
	}
	m.Apply(now, "bgp", routes[:prefixes])
	runUntil(time.Minute)
	order := rand.New(rand.NewPCG(1, 2)).Perm(prefixes * peers)
	order = order[:int(share*float64(len(order)))]
	for i, event := range order {
		r := &routes[event/peers]
		if len(r.Paths) > 1 {
			r.Paths = slices.DeleteFunc(slices.Clone(r.Paths), func(p fib.Path) bool { return int(p.NextHop.Port) == 1+event%peers })
		}
		m.Apply(now, "bgp", []fib.Route{*r})
		if every := len(order) / prefixes; i%every == 0 && i/every < prefixes {
			m.Apply(now, "bgp", routes[prefixes+i/every:][:1])
		}
		if i%32 == 0 {
			runUntil(time.Minute + span*time.Duration(i)/time.Duration(len(order)))
		}
		if i%(len(order)/looks) == 0 {
			stray := onWithdrawn(m, routes[:prefixes])
			worst, mean = max(worst, stray), mean+stray/looks
		}
	}
	return worst, mean
}

func onWithdrawn(m *Model, routes []fib.Route) (share float64) {
	for _, r := range routes {
		_, paths := m.Forwarding(r.Key)
		var all, stray float64
		for _, p := range paths {
			all += float64(p.Weight)
			if !slices.ContainsFunc(r.Paths, func(wanted fib.Path) bool { return wanted.NextHop == p.NextHop }) {
				stray += float64(p.Weight)
			}
		}
		share += stray / all / float64(len(routes))
	}
	return share
}

func BenchmarkWithdrawalStorm(b *testing.B) {
	for _, update := range []time.Duration{simulatedUpdate, 50 * time.Microsecond, 200 * time.Microsecond} {
		b.Run(fmt.Sprint(int(time.Second/update), " updates a second"), func(b *testing.B) {
			for b.Loop() {
				worst, mean := withdrawalStorm(b, 10_000, 0.9, 2500*time.Millisecond, update)
				b.ReportMetric(100*worst, "worst-%")
				b.ReportMetric(100*mean, "mean-%")
			}
		})
	}
}

func TestRemovalsGoFirstWhenTheSwitchFallsBehind(t *testing.T) {
	worst, mean := withdrawalStorm(t, 2500, 0.75, time.Second, 80*time.Microsecond)
	t.Logf("at worst %.1f%% of the traffic was on withdrawn next hops, and %.1f%% on average", 100*worst, 100*mean)
	if mean > 0.12 {
		t.Error("that is too much")
	}
}
