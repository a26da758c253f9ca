package plan

import (
	"fmt"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/plan/internal/intent"
)

func clos(pods int) string {
	return fmt.Sprintf("topology:\n  fabric: {pods: %d, racks: 48, planes: 4, spines: 36, grids: 1, uplinks: 16, backbone: 8, aggregate: true}\n", pods)
}

func cpuTime(b *testing.B) time.Duration {
	var use syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &use); err != nil {
		b.Fatal(err)
	}
	return time.Duration(use.Utime.Nano() + use.Stime.Nano())
}

// BenchmarkConverge takes a fabric from nothing to settled, in a new order each time. 48 pods are 2,700 switches.
func BenchmarkConverge(b *testing.B) {
	for _, pods := range []int{12, 24, 48, 96} {
		b.Run(fmt.Sprint("pods=", pods), func(b *testing.B) {
			s, err := scenario.Parse("bench.yaml", []byte(clos(pods)))
			if err != nil {
				b.Fatal(err)
			}
			f, err := simnet.NewFabric(s, time.Now())
			if err != nil {
				b.Fatal(err)
			}
			var n *simnet.Network
			began := cpuTime(b)
			for seed := uint64(1); b.Loop(); seed++ {
				if n, err = f.Start(b.Context(), simnet.Order{Seed: seed}, simnet.Outage{}, simnet.Hooks{}); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric((cpuTime(b)-began).Seconds()/float64(b.N), "CPU-s/op")
			// A rack has the pods' aggregates, the default route and its own prefix.
			if got := len(n.Prefixes(topology.NodeID(0))); got != pods+2 {
				b.Fatalf("a rack has %d prefixes", got)
			}
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			runtime.KeepAlive(n)
			b.ReportMetric(float64(len(s.Nodes)), "switches")
			b.ReportMetric(float64(m.HeapAlloc)/1e6, "live-MB")
			b.ReportMetric(float64(m.Sys)/1e6, "process-MB")
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(s.Links)*(pods+1)), "ns/session-prefix")
		})
	}
}

// BenchmarkRehearse is one order of an example, with all its steps and measurements.
func BenchmarkRehearse(b *testing.B) {
	for name, path := range map[string]string{"large": "plans/large", "group-explosion": "scenarios/group-explosion"} {
		b.Run(name, func(b *testing.B) {
			s, err := Load("../../examples/" + path + ".yaml")
			if err != nil {
				b.Fatal(err)
			}
			for seed := 1; b.Loop(); seed++ {
				if r, err := s.Run(b.Context(), Options{Replay: fmt.Sprint(seed), WithoutRPA: true}); err != nil || !r.Passed {
					b.Fatal(r, err)
				}
			}
		})
	}
}

// BenchmarkCompile goes from an intent and a topology of 10,084 switches to the plan's text.
func BenchmarkCompile(b *testing.B) {
	const more = `  nodes:
    - {name: new-fa, count: 4, tier: 4, originate: []}
    - {name: spare, count: 4, tier: 4, originate: []}
  links: [{a: [new-fa-*, spare-*], b: [ssw-*, eb-*]}]
  absent: new-fa-*
intent:
  `
	for name, text := range map[string]string{
		"equalize":     "equalize: {add: new-fa-*, retire: [fadu-*, fauu-*]}",
		"decommission": "decommission: {switches: [ssw-*-1, fadu-*-1]}",
		"maintain":     "maintain: {switches: [fauu-1-1, ssw-1-1]}",
		"prefer":       "prefer: {primary: fadu-*, backup: spare-*}",
		"filter":       "filter: {at: rsw-*, peers: fsw-*, in: [0.0.0.0/0]}",
	} {
		b.Run(name, func(b *testing.B) {
			in, err := intent.Parse("bench.yaml", []byte(clos(190)+more+text))
			if err != nil {
				b.Fatal(err)
			}
			var compiled intent.Plan
			for b.Loop() {
				if compiled, err = in.Compile(); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(len(compiled.Text)), "plan-bytes")
		})
	}
}
