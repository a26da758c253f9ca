package tune

import (
	"testing"
)

func BenchmarkStorm(b *testing.B) {
	for name, prefixes := range map[string]int{"weights": 100_000, "withdrawals": 10_000} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r, err := Run(b.Context(), Options{Storm: name, Prefixes: prefixes, MaxError: 0.05, Seed: 1})
				if err != nil || !r.Met() {
					b.Fatal(r, err)
				}
			}
		})
	}
}

// BenchmarkFreshOrders reports in how many of 200 other orders of a scenario its recommendation fails.
func BenchmarkFreshOrders(b *testing.B) {
	for name, allowed := range map[string]float64{"5%": 0.05, "20%": 0.2} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				o := Options{File: "../../examples/scenarios/group-explosion.yaml", WithoutRPA: true, MaxError: allowed, Seed: 1}
				b.ReportMetric(float64(failures(b, o, 200)), "failed")
			}
		})
	}
}
