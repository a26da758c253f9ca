//go:build linux

package egress

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/bmp"
	"github.com/headgate/headgate/controlplane/egress/internal/flow"
	"github.com/headgate/headgate/controlplane/internal/attr"
)

func usage(b *testing.B) (cpu time.Duration, peakMB float64) {
	var use syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &use))
	return time.Duration(use.Utime.Nano() + use.Stime.Nano()), float64(use.Maxrss) / 1024
}

// BenchmarkCycle is a whole cycle: from the window of samples, through the allocator, to the routes to inject.
// There are 1,000,000 prefixes with 4 routes each, and a peer's attributes differ every 10 prefixes.
// 50,000 prefixes have traffic to 4 addresses each, and every private peering is asked for twice its capacity.
func BenchmarkCycle(b *testing.B) {
	const prefixes, perUpdate, active, peerings, gbps = 1_000_000, 10, 50_000, 20, 100
	interfaces := "      - {name: transit2, type: transit, ifindex: 4, capacity: 800G, next-hops: [192.0.2.4]}\n"
	for n := 10; n < 10+peerings; n++ {
		interfaces += fmt.Sprintf("      - {name: pni%d, type: private, ifindex: %[1]d, capacity: %dG, next-hops: [192.0.2.%[1]d]}\n", n, gbps)
	}
	r := newRig(b, "capacity: 100G", "capacity: 1600G", "2, capacity: 10G", "2, capacity: 400G", "[192.0.2.3]}\n", "[192.0.2.3]}\n"+interfaces, "", "max-overrides: 50000")
	address := func(i, host int) netip.Addr {
		return netip.AddrFrom4([4]byte{byte(11 + i>>16), byte(i >> 8), byte(i), byte(host)})
	}
	random := rand.New(rand.NewPCG(1, 2))
	began, _ := usage(b)
	for _, peer := range []int{10, ix, transit, 4} {
		for _, update := range random.Perm(prefixes / perUpdate) {
			from := peerAt(peer)
			if peer == 10 {
				from = peerAt(10 + update%peerings)
			}
			a := attr.Announcement{NLRI: make([]attr.NLRI, 0, perUpdate), Set: attr.Set{NextHop: from.Address, Path: attr.Sequence(from.ASN, 64496, attr.ASN(100_000+update))}}
			for i := range perUpdate {
				a.NLRI = append(a.NLRI, attr.NLRI{Prefix: netip.PrefixFrom(address(update*perUpdate+i, 0), 24)})
			}
			r.tell(bmp.Message{Kind: bmp.Routes, Peer: from, Update: attr.Update{Announced: []attr.Announcement{a}}})
		}
	}
	loaded, _ := usage(b)
	for _, i := range random.Perm(prefixes)[:active] {
		rate := random.ExpFloat64() * 2 * gbps * 1e9 * peerings / active
		for host := range 4 {
			r.samples = append(r.samples, flow.Sample{Destination: address(i, 1+64*host), Output: pni, Bytes: rate / 8 / 4})
		}
	}
	// Each address is sampled once in a window.
	all, seconds := r.samples, int(r.cfg.Window/time.Second)
	for second := range 2*seconds - 1 {
		r.now = r.now.Add(time.Second)
		var d flow.Datagram
		for i := second % seconds; i < len(all); i += seconds {
			d.Samples = append(d.Samples, flow.Sample{Destination: all[i].Destination, Output: pni, Bytes: all[i].Bytes * float64(seconds)})
		}
		r.takeDatagram(inSFlow, r.routers[0], &d, r.now)
	}

	before, _ := usage(b)
	for b.Loop() {
		r.cycle(r.now)
	}
	after, peak := usage(b)
	s := r.Status()
	if s.Prefixes != prefixes || s.Routers[0].Routes != 4*prefixes || len(s.Overrides) < active/3 || s.ExcessMbps > 0 {
		b.Fatalf("%d prefixes, %d routes, %d overrides and an excess of %v", s.Prefixes, s.Routers[0].Routes, len(s.Overrides), s.ExcessMbps)
	}
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	b.ReportMetric((after-before).Seconds()/float64(b.N), "cpu-s/op")
	b.ReportMetric((loaded - began).Seconds(), "load-cpu-s")
	b.ReportMetric(float64(len(s.Overrides)), "overrides")
	b.ReportMetric(float64(memory.HeapAlloc)/(1<<20), "live-MB")
	b.ReportMetric(peak, "peak-rss-MB")
	runtime.KeepAlive(r)
}
