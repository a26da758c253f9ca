//go:build linux

package egress

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/bmp"
	"github.com/headgate/headgate/controlplane/egress/internal/flow"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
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

// BenchmarkPlan reads a site of that size from files, which have 200 MB. A fifth of the prefixes are IPv6.
func BenchmarkPlan(b *testing.B) {
	const prefixes, active, peerings, gbps = 1_000_000, 50_000, 20, 100
	write := func(header string, count int, rows func(w io.Writer, i int)) string {
		file, err := os.Create(filepath.Join(b.TempDir(), "table.csv"))
		must(b, err)
		w := bufio.NewWriter(file)
		fmt.Fprintln(w, header)
		for i := range count {
			rows(w, i)
		}
		must(b, w.Flush())
		must(b, file.Close())
		return file.Name()
	}
	prefix := func(i int) string {
		if i%5 == 0 {
			return fmt.Sprintf("2001:db8:%x:%x::/64", i>>8, i&0xff)
		}
		return fmt.Sprintf("%d.%d.%d.0/24", 11+i>>16, byte(i>>8), byte(i))
	}
	random := rand.New(rand.NewPCG(1, 2))
	order := random.Perm(prefixes)
	files := PlanFiles{
		Interfaces: write("name,gbps\nexchange,400\ntransit1,1600\ntransit2,800", peerings, func(w io.Writer, i int) { fmt.Fprintf(w, "pni%d,%d\n", i, gbps) }),
		Routes: write("prefix,interface,peer_type,as_path", prefixes, func(w io.Writer, i int) {
			p, origin := prefix(i), 100_000+i/10
			fmt.Fprintf(w, "%s,pni%d,private,%d %d\n", p, origin%peerings, 64600+origin%peerings, origin)
			for _, route := range []string{"exchange,public,64502", "transit1,transit,64510", "transit2,transit,64511"} {
				fmt.Fprintf(w, "%s,%s 64496 %d\n", p, route, origin)
			}
		}),
		Traffic: write("prefix,mbps", active, func(w io.Writer, i int) {
			fmt.Fprintf(w, "%s,%.2f\n", prefix(order[i]), random.ExpFloat64()*2*gbps*1e3*peerings/active)
		}),
	}
	before, _ := usage(b)
	for b.Loop() {
		plan, err := files.Plan()
		if must(b, err); len(plan.Overrides) < active/3 || plan.ExcessMbps > 0 {
			b.Fatalf("%d overrides and an excess of %v", len(plan.Overrides), plan.ExcessMbps)
		}
	}
	after, peak := usage(b)
	b.ReportMetric((after-before).Seconds()/float64(b.N), "cpu-s/op")
	b.ReportMetric(peak, "peak-rss-MB")
}
