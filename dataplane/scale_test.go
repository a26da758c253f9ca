package dataplane_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// BenchmarkFill installs routes that want a new set of weights every 500 prefixes.
func BenchmarkFill(b *testing.B) {
	for _, prefixes := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(prefixes), func(b *testing.B) {
			for b.Loop() {
				sim, err := dataplane.NewSimulation(fib.Profiles()[0], limits(64))
				if err != nil {
					b.Fatal(err)
				}
				for n := range prefixes {
					sim.Apply("bgp", []fib.Route{route(n, 1+n/500%50, 1+n/25_000, 7)})
				}
				sim.Settle()
				runtime.GC()
				var m runtime.MemStats
				runtime.ReadMemStats(&m)
				b.ReportMetric(float64(m.HeapAlloc)/float64(prefixes), "bytes/route")
				b.ReportMetric(float64(sim.Sample().Updates)/float64(prefixes), "updates/route")
			}
		})
	}
}
