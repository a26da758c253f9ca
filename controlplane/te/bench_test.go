package te_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/te"
)

// eachWorkload runs the generated fabrics and demands, and a heavy-tailed demand that is far from any of them.
func eachWorkload(b *testing.B, blocks int, run func(*testing.B, te.Workload)) {
	for _, radixes := range [][]int{{256}, {256, 512}} {
		for _, pattern := range []te.Pattern{te.Uniform, te.Gravity, te.Spikes, "lognormal"} {
			b.Run(fmt.Sprintf("blocks=%d/radixes=%d/%s", blocks, len(radixes), pattern), func(b *testing.B) {
				if pattern != "lognormal" {
					run(b, generate(b, blocks, pattern, radixes...))
					return
				}
				w, rng := generate(b, blocks, te.Gravity, radixes...), rand.New(rand.NewPCG(1, 1))
				for i := range w.Demands {
					w.Demands[i].Gbps *= math.Exp(rng.NormFloat64())
				}
				run(b, w)
			})
		}
	}
}

func timeSolve(b *testing.B, w te.Workload, o te.Options) (s *te.Solution) {
	for b.Loop() {
		var err error
		if s, err = te.Solve(b.Context(), w.Links, w.Demands, o); err != nil || s.TimedOut {
			b.Fatal("it failed or timed out: ", err)
		}
	}
	b.ReportMetric(float64(s.Sweeps), "sweeps")
	return s
}

func BenchmarkSolve(b *testing.B) {
	for _, blocks := range []int{64, 96, 256} {
		eachWorkload(b, blocks, func(b *testing.B, w te.Workload) {
			s, paths := timeSolve(b, w, te.Options{}), 0
			for _, split := range s.Splits {
				paths += len(split.Paths)
			}
			b.ReportMetric(100*(s.MLU/s.LowerBound-1), "%gap")
			b.ReportMetric(100*s.Transit, "%transit")
			b.ReportMetric(float64(paths)/float64(len(s.Splits)), "paths/pair")
		})
	}
}

// BenchmarkWarmStart solves again after every demand has moved by up to 1%.
func BenchmarkWarmStart(b *testing.B) {
	eachWorkload(b, 96, func(b *testing.B, w te.Workload) {
		start := solve(b, w, te.Options{})
		w, err := te.Recipe{Stale: 0.01}.Complete(w)
		if err != nil {
			b.Fatal(err)
		}
		w.Demands = w.Measured
		cold := solve(b, w, te.Options{})
		timeSolve(b, w, te.Options{Start: start})
		b.ReportMetric(float64(cold.Sweeps), "cold-sweeps")
	})
}

func BenchmarkTables(b *testing.B) {
	eachWorkload(b, 64, func(b *testing.B, w te.Workload) {
		quota := tomahawk3Slice(b)
		s := timeSolve(b, w, te.Options{Tables: quota})
		newModel(w.Links, w.Demands).checkTables(b, s, *quota)
		if s.Tables.MLU > 1.01*s.LowerBound {
			b.Errorf("whole weights give %v, and the bound is %v", s.Tables.MLU, s.LowerBound)
		}
		b.ReportMetric(100*(s.Tables.MLU/s.LowerBound-1), "%over-bound")
		b.ReportMetric(100*(s.Tables.PlainMLU/s.LowerBound-1), "%plain-over-bound")
	})
}

func BenchmarkHedge(b *testing.B) {
	for _, pod := range []string{"a", "b"} {
		for _, hedge := range []float64{0, 0.25, 0.5, 1} {
			b.Run(fmt.Sprintf("pod=%s/hedge=%v", pod, hedge), func(b *testing.B) {
				workloads, _ := trace(b, pod)
				for b.Loop() {
					ratios, mean := staleRatios(b, workloads, hedge)
					slices.Sort(ratios)
					b.ReportMetric(mean, "mean/best")
					b.ReportMetric(ratios[len(ratios)*99/100], "p99/best")
				}
			})
		}
	}
}

func BenchmarkClos(b *testing.B) {
	for _, width := range []int{16, 128} {
		b.Run(fmt.Sprint("width=", width), func(b *testing.B) {
			f, o := raggedClos(1, 3, width)
			o.GroupSize = 16 * width
			for b.Loop() {
				p := planClos(b, f, o)
				b.ReportMetric(100*(p.MLU/p.IdealMLU-1), "%over-ideal")
				b.ReportMetric(100*(p.ECMPMLU/p.IdealMLU-1), "%ecmp-over-ideal")
			}
		})
	}
}
