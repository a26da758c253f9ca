package te_test

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

// cpuTime says more than the clock on a machine that has other work.
func cpuTime(b *testing.B) time.Duration {
	var use syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &use); err != nil {
		b.Fatal(err)
	}
	return time.Duration(use.Utime.Nano() + use.Stime.Nano())
}

func cpuSolve(b *testing.B, w te.Workload, o te.Options) *te.Solution {
	before := cpuTime(b)
	s := timeSolve(b, w, o)
	b.ReportMetric((cpuTime(b)-before).Seconds()/float64(b.N), "cpu-s")
	newModel(w.Links, w.Demands).checkTables(b, s, *o.Tables)
	return s
}

// oneOf32 is how a slice of 32 on a Tomahawk 3 plans.
func oneOf32(b *testing.B, w te.Workload, groupSize int, hedge float64) te.Options {
	chip, err := fib.ChipNamed("tomahawk3")
	if err != nil {
		b.Fatal(err)
	}
	chip.GroupSize = groupSize
	quota, err := te.SharedSliceOf(chip, 32, w.Links)
	if err != nil {
		b.Fatal(err)
	}
	return te.Options{Gap: 0.01, Hedge: hedge, Tables: &quota}
}

func BenchmarkSlice(b *testing.B) {
	eachWorkload(b, 96, func(b *testing.B, w te.Workload) {
		for _, hedge := range []float64{0, 0.25} {
			for _, size := range []int{128, 512} {
				b.Run(fmt.Sprintf("hedge=%v/size=%d", hedge, size), func(b *testing.B) {
					s := cpuSolve(b, w, oneOf32(b, w, size, hedge))
					b.ReportMetric(100*(s.Tables.MLU/s.LowerBound-1), "%over-bound")
					b.ReportMetric(100*(s.Tables.MLU/s.MLU-1), "%over-shares")
				})
			}
		}
	})
}

// BenchmarkSteady plans again after one change of demand. One pair doubles where the drift is 0.
func BenchmarkSteady(b *testing.B) {
	eachWorkload(b, 96, func(b *testing.B, w te.Workload) {
		o := oneOf32(b, w, 512, 0.25)
		o.Start = solve(b, w, o)
		for _, drift := range []float64{0.01, 0.05, 0.2, 0} {
			next := drifted(w, drift, 1)
			if drift == 0 {
				next = doubled(w, 1234)
			}
			for _, o.Steady = range []float64{0, 0.02} {
				b.Run(fmt.Sprintf("drift=%v/steady=%v", drift, o.Steady), func(b *testing.B) {
					t := cpuSolve(b, next, o).Tables
					b.ReportMetric(100*float64(t.Change.Pairs)/float64(len(t.Splits)), "%pairs")
					b.ReportMetric(100*t.Change.Moved, "%moved")
					b.ReportMetric(100*t.MLU, "%mlu")
				})
			}
		}
	})
}

// BenchmarkTraceChanges plans each matrix of a trace, and then a change of it: as in
// BenchmarkSteady, or to the next matrix. There each plan starts from the one before.
func BenchmarkTraceChanges(b *testing.B) {
	for _, pod := range []string{"a", "b"} {
		workloads, _ := trace(b, pod)
		for _, change := range []string{"1%", "5%", "double", "next"} {
			for _, steady := range []float64{0, 0.02} {
				b.Run(fmt.Sprintf("pod=%s/%s/steady=%v", pod, change, steady), func(b *testing.B) {
					for b.Loop() {
						traceChanges(b, workloads, change, steady)
					}
				})
			}
		}
	}
}

func traceChanges(b *testing.B, workloads []te.Workload, change string, steady float64) {
	o := te.Options{Gap: 0.01, Hedge: 0.25, Steady: steady, Tables: &te.Tables{GroupSize: 128}}
	var pairs, moved, over float64
	for i, w := range workloads[:len(workloads)-1] {
		if change != "next" || i == 0 {
			o.Start = nil
			o.Start = solve(b, w, o)
		}
		blocks := len(o.Start.Tables.Switches)
		from := i % blocks
		to := (from + 1 + i/blocks%(blocks-1)) % blocks
		next := map[string]te.Workload{"1%": drifted(w, 0.01, i), "5%": drifted(w, 0.05, i), "double": doubled(w, from*blocks+to), "next": workloads[i+1]}[change]
		o.Start = solve(b, next, o)
		t := o.Start.Tables
		pairs, moved, over = pairs+float64(t.Change.Pairs)/float64(len(t.Splits)), moved+t.Change.Moved, over+t.MLU/o.Start.LowerBound-1
	}
	each := 100 / float64(len(workloads)-1)
	b.ReportMetric(pairs*each, "%pairs")
	b.ReportMetric(moved*each, "%moved")
	b.ReportMetric(over*each, "%over-bound")
}

// BenchmarkTraceShards is the mean gain of 4 slices over 4 shards, with each link of the 8 pods taken as several.
func BenchmarkTraceShards(b *testing.B) {
	workloads, _ := trace(b, "b")
	for _, links := range []int{4, 5, 6, 7} {
		for _, delay := range []int{0, 1} {
			b.Run(fmt.Sprintf("links=%d/delay=%d", links, delay), func(b *testing.B) {
				const matrices = 100
				for b.Loop() {
					gain := 0.0
					for i, w := range workloads[1 : 1+matrices] {
						for j := range w.Links {
							w.Links[j].Links = links
						}
						w.Measured = workloads[1+i-delay].Demands
						_, _, sharded, sliced := compare(b, w, te.CompareOptions{Partitions: []int{4}, Seed: 1})
						gain += 1 - sliced.MLU/sharded.MLU
					}
					b.ReportMetric(100*gain/matrices, "%gain")
				}
			})
		}
	}
}
