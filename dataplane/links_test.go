package dataplane_test

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// The goals for the busiest link, and the switch that they are set for.
const (
	settledGoal = 1.15
	stormGoal   = 1.5
	ports       = 32
)

// A mix says how the traffic lies among the prefixes. Prefix 0 is the heaviest.
type mix struct {
	name string
	// rate is nil where no traffic is measured.
	rate         func(n, prefixes int) float64
	defaultRoute bool
}

var (
	even = mix{name: "even"}
	zipf = mix{name: "zipf", rate: func(n, _ int) float64 { return 1e9 / float64(n+1) }}
	// The default route has 40% of the traffic.
	heavyDefault = mix{name: "heavy default", defaultRoute: true, rate: func(n, prefixes int) float64 {
		if n == 0 {
			return 4e9
		}
		return 6e9 / float64(prefixes-1)
	}}
)

func (m mix) route(n int, weights []int) fib.Route {
	r := route(n, weights...)
	if n == 0 && m.defaultRoute {
		r.Key.Prefix = netip.MustParsePrefix("0.0.0.0/0")
	}
	if r.Paths == nil {
		r.Action = fib.Remove
	}
	return r
}

func (m mix) start(sim *dataplane.Simulation, wanted [][]int) {
	for n, weights := range wanted {
		r := m.route(n, weights)
		sim.Apply("bgp", []fib.Route{r})
		if m.rate != nil {
			sim.AddTraffic(r.Key, m.rate(n, len(wanted)))
		}
	}
}

func busiest(sim *dataplane.Simulation) float64 {
	_, ratio := sim.Loads()
	return ratio
}

func room(groups, members int) fib.Budget {
	b := fib.DefaultBudget()
	b.Groups, b.Members = groups, members
	return b
}

// A shortage is a settled state in which each prefix lacks a random part of the paths.
type shortage struct {
	name    string
	missing float64
	budget  fib.Budget
}

var shortages = []shortage{
	{"a tenth missing", 0.1, room(64, 1024)},
	{"half missing", 0.5, room(64, 1024)},
	{"a tenth missing in 8 groups", 0.1, room(8, 128)},
}

func (s shortage) settle(tb testing.TB, m mix, prefixes int, seed uint64) *dataplane.Simulation {
	weight := func(r *rand.Rand) int {
		if r.Float64() < s.missing {
			return 0
		}
		return 1
	}
	sim := simulate(tb, fib.Profiles()[0], s.budget)
	m.start(sim, contest{prefixes: prefixes, hops: ports, weight: weight}.wanted(rand.New(rand.NewPCG(seed, 0))))
	sim.Settle()
	return sim
}

func TestSettledLinksHaveTheirWantedLoad(t *testing.T) {
	for _, s := range shortages {
		for _, m := range []mix{even, zipf} {
			if got := busiest(s.settle(t, m, 400, 1)); got > settledGoal {
				t.Errorf("%s, %s: the busiest link has %.2f times its load", s.name, m.name, got)
			}
		}
	}
}

// BenchmarkSettledLinks reports the worst of three seeds.
func BenchmarkSettledLinks(b *testing.B) {
	for _, s := range shortages {
		for _, m := range []mix{even, zipf, heavyDefault} {
			b.Run(s.name+"/"+m.name, func(b *testing.B) {
				var link, worst, mean float64
				for b.Loop() {
					for seed := range uint64(3) {
						sim := s.settle(b, m, 10_000, seed+1)
						sample := sim.Sample()
						link, worst, mean = max(link, busiest(sim)), max(worst, sample.WorstError), max(mean, sample.MeanError)
					}
				}
				b.ReportMetric(link, "busiest")
				b.ReportMetric(100*worst, "worst-%")
				b.ReportMetric(100*mean, "mean-%")
			})
		}
	}
}

// A storm starts with every prefix on every port.
type storm struct {
	name  string
	lasts time.Duration
	// flips is how often a path is withdrawn or returns, at random times.
	flips func(*rand.Rand) int
}

var storms = []storm{
	// This is the tuner's. Halfway, half of the paths are gone.
	{"all withdraw and return", 5 * time.Second, func(*rand.Rand) int { return 2 }},
	{"a tenth withdraw", 5 * time.Second, func(r *rand.Rand) int { return 1 - min(1, r.IntN(10)) }},
	{"half withdraw", 5 * time.Second, func(r *rand.Rand) int { return r.IntN(2) }},
	// It outlasts the wait for quiet, so it is planned for while it rages.
	{"all withdraw and return slowly", 25 * time.Second, func(*rand.Rand) int { return 2 }},
}

// run returns the busiest link at its worst, looking every so often until all has settled.
func (s storm) run(tb testing.TB, m mix, prefixes int, seed uint64, every time.Duration) (peak, updates float64) {
	type flip struct {
		at           time.Duration
		prefix, port int
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	var flips []flip
	wanted := make([][]int, prefixes)
	for n := range wanted {
		wanted[n] = slices.Repeat([]int{1}, ports)
		for port := range ports {
			for range s.flips(rng) {
				flips = append(flips, flip{time.Duration(rng.Int64N(int64(s.lasts))), n, port})
			}
		}
	}
	slices.SortFunc(flips, func(a, b flip) int { return cmp.Compare(a.at, b.at) })

	sim := simulate(tb, fib.Profiles()[0], room(64, 1024))
	m.start(sim, wanted)
	sim.Advance(12 * time.Second)
	began, before := sim.Now(), sim.Sample().Updates
	for at := time.Duration(0); len(flips) > 0 || !sim.Sample().Settled; at += time.Millisecond {
		for ; len(flips) > 0 && flips[0].at <= at; flips = flips[1:] {
			f := flips[0]
			wanted[f.prefix][f.port] ^= 1
			sim.Apply("bgp", []fib.Route{m.route(f.prefix, wanted[f.prefix])})
		}
		sim.Advance(began + at + time.Millisecond)
		if at%every == 0 {
			peak = max(peak, busiest(sim))
		}
	}
	return peak, float64(sim.Sample().Updates-before) / float64(prefixes)
}

// Nothing tells the heavy prefixes from the rest until the storm has scattered their class.
func TestAStormOverloadsNoLinkThoughItsTrafficIsUneven(t *testing.T) {
	if peak, _ := storms[1].run(t, zipf, 1000, 1, 20*time.Millisecond); peak > stormGoal {
		t.Errorf("the busiest link had %.2f times its load", peak)
	}
}

// BenchmarkStormLinks reports the worst of three seeds.
func BenchmarkStormLinks(b *testing.B) {
	for _, s := range storms {
		for _, m := range []mix{even, zipf, heavyDefault} {
			b.Run(s.name+"/"+m.name, func(b *testing.B) {
				var link, updates float64
				for b.Loop() {
					for seed := range uint64(3) {
						l, u := s.run(b, m, 2000, seed+1, 2*time.Millisecond)
						link, updates = max(link, l), max(updates, u)
					}
				}
				b.ReportMetric(link, "busiest")
				b.ReportMetric(updates, "updates/prefix")
			})
		}
	}
}
