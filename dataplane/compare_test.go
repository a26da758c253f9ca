package dataplane_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

func hop(n int) fib.NextHop {
	return fib.NextHop{Port: fib.Port(n), MAC: fib.MAC{2, 0, 0, 0, 2, byte(n)}}
}

func prefix(n int) fib.Key {
	return fib.Key{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + n>>16), byte(n >> 8), byte(n), 0}), 24)}
}

// route gives next hop i+1 the i'th weight, unless that is 0.
func route(n int, weights ...int) fib.Route {
	r := fib.Route{Key: prefix(n)}
	for i, w := range weights {
		if w > 0 {
			r.Paths = append(r.Paths, fib.Path{NextHop: hop(i + 1), Weight: uint64(w)})
		}
	}
	return r
}

// limits is the storms' budget of 64 groups and 1,024 slots.
func limits(size int) fib.Budget {
	b := fib.DefaultBudget()
	b.Groups, b.Members, b.GroupSize = 64, 1024, size
	return b
}

// A contest is a wanted state that does not fit its budget.
type contest struct {
	name           string
	prefixes, hops int
	weight         func(*rand.Rand) int
	budget         fib.Budget
	// halve says that our worst error must be half of every model's, or less.
	halve bool
}

var contests = []contest{
	// The storms stall halfway. Run to their end, they want one group, and no one errs.
	{"weight storm", 10_000, 8, func(r *rand.Rand) int { return []int{1200, 1100, 1000, 900}[r.IntN(4)] }, limits(64), true},
	{"wide weight storm", 10_000, 8, func(r *rand.Rand) int { return 100 << r.IntN(4) }, limits(64), true},
	{"withdrawal storm", 10_000, 32, func(r *rand.Rand) int { return min(1, r.IntN(10)) }, limits(64), false},
	// All fits here, and FBOSS's optimised weights are as good as any.
	{"16 groups of 16", 16, 16, func(r *rand.Rand) int { return 1 + r.IntN(100) }, limits(64), false},
	{"16 groups of 16 of any size", 16, 16, func(r *rand.Rand) int { return 1 + r.IntN(100) }, limits(1024), true},
	{"80 groups in 64", 80, 8, func(r *rand.Rand) int { return r.IntN(5) }, limits(64), false},
}

func (c contest) wanted(rng *rand.Rand) [][]int {
	out := make([][]int, c.prefixes)
	for n := range out {
		for sum(out[n]) == 0 {
			out[n] = make([]int, c.hops)
			for h := range out[n] {
				out[n][h] = c.weight(rng)
			}
		}
	}
	return out
}

// headgate runs the real budget, with the routes arriving over five seconds.
func headgate(keep bool) model {
	return func(wanted [][]int, b fib.Budget, _ *rand.Rand) [][]int {
		b.KeepNextHops = keep
		sim, err := dataplane.NewSimulation(fib.Profiles()[0], b)
		if err != nil {
			panic(err)
		}
		for n, weights := range wanted {
			sim.Advance(time.Duration(n) * 5 * time.Second / time.Duration(len(wanted)))
			sim.Apply("bgp", []fib.Route{route(n, weights...)})
		}
		sim.Settle()
		out := make([][]int, len(wanted))
		for n := range out {
			out[n] = make([]int, len(wanted[n]))
			s, _ := sim.Route(prefix(n))
			for _, p := range s.Paths {
				out[n][p.NextHop.Port-1] = int(p.Weight)
			}
		}
		return out
	}
}

var entrants = []struct {
	name string
	model
}{
	{"headgate", headgate(false)},
	{"headgate keeping next hops", headgate(true)},
	{"model of SONiC", sonicModel},
	{"model of FBOSS", fbossModel(optimized)},
	{"model of TableFitting", tableFittingModel},
	{"model of FBOSS at its best group size", atItsBest(fbossModel(optimized), fbossModel(scaled))},
}

func (c contest) errors(m model, seed uint64) (worst, mean float64) {
	rng := rand.New(rand.NewPCG(seed, 0))
	wanted := c.wanted(rng)
	for n, installed := range m(wanted, c.budget, rng) {
		e := errorOf(wanted[n], installed)
		worst, mean = max(worst, e), mean+e/float64(len(wanted))
	}
	return worst, mean
}

func TestWeBeatTheModels(t *testing.T) {
	for _, c := range contests {
		t.Run(c.name, func(t *testing.T) {
			c.prefixes = min(c.prefixes, 500)
			ours, _ := c.errors(headgate(false), 1)
			for i, rival := range entrants[2:] {
				sameBudget := i < 3
				if theirs, _ := c.errors(rival.model, 1); !(ours <= theirs) || c.halve && sameBudget && ours > theirs/2 {
					t.Errorf("our worst error is %.3f, and that of the %s %.3f", ours, rival.name, theirs)
				}
			}
		})
	}
}

// BenchmarkSettledError reports each entrant's settled error, as the mean over three seeds.
func BenchmarkSettledError(b *testing.B) {
	const seeds = 3
	for _, c := range contests {
		for _, e := range entrants {
			b.Run(c.name+"/"+e.name, func(b *testing.B) {
				var worst, mean float64
				for b.Loop() {
					worst, mean = 0, 0
					for seed := range uint64(seeds) {
						w, m := c.errors(e.model, seed+1)
						worst, mean = worst+w/seeds, mean+m/seeds
					}
				}
				b.ReportMetric(100*worst, "worst-%")
				b.ReportMetric(100*mean, "mean-%")
			})
		}
	}
}
