//go:build linux

package allocate

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// BenchmarkRun has 1,000,000 prefixes with 4 routes each, whose paths differ every 10 prefixes.
// 50,000 have traffic, and every private peering is asked for twice its capacity.
func BenchmarkRun(b *testing.B) {
	const prefixes, active, peerings, capacity = 1_000_000, 50_000, 20, 100e9
	in := Input{Table: &routes.Table{Selection: routes.Selection{ByPeerType: true}}, MaxOverrides: active}
	for i := range peerings {
		in.Interfaces = append(in.Interfaces, Interface{Name: fmt.Sprint("pni", i), Capacity: capacity, Threshold: 0.95})
	}
	in.Interfaces = append(in.Interfaces, Interface{"exchange", 400e9, 0.95, nil}, Interface{"transit1", 1600e9, 0.95, nil}, Interface{"transit2", 800e9, 0.95, nil})
	prefix := func(i int) netip.Prefix {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(11 + i>>16), byte(i >> 8), byte(i)}), 24)
	}
	for n, kind := range []routes.PeerType{routes.Private, routes.Public, routes.Transit, routes.Transit} {
		for i := range prefixes {
			r := routes.Route{Exit: routes.Exit{Interface: peerings + n - 1}, Type: kind, ASPath: attr.Sequence(attr.ASN(64501+n), attr.ASN(100_000+i/10))}
			if kind == routes.Private {
				r.Interface = i / 10 % peerings
			}
			in.Table.Put(prefix(i), routes.Source(n), 0, r)
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, i := range random.Perm(prefixes)[:active] {
		in.Demands = append(in.Demands, Demand{Prefix: prefix(i), Rate: random.ExpFloat64() * 2 * capacity * peerings / active})
	}
	usage := func() (use syscall.Rusage, cpu time.Duration) {
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &use); err != nil {
			b.Fatal(err)
		}
		return use, time.Duration(use.Utime.Nano() + use.Stime.Nano())
	}

	_, before := usage()
	var result Result
	for b.Loop() {
		result = Run(in)
	}
	use, after := usage()
	for _, l := range result.Links {
		if l.Excess() > 0 {
			b.Fatalf("%+v stays overloaded", l)
		}
	}
	b.ReportMetric((after-before).Seconds()/float64(b.N), "cpu-s/op")
	b.ReportMetric(float64(len(result.Overrides)), "overrides")
	b.ReportMetric(float64(use.Maxrss)/1024, "peak-rss-MB")
}
