package share

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/headgate/headgate/dataplane/internal/weights"
)

func demand(wanted ...int) Demand {
	d := Demand{Traffic: 1}
	var sum float64
	for _, w := range wanted {
		sum += float64(w)
	}
	for i, w := range wanted {
		if w > 0 {
			d.Hops, d.Shares = append(d.Hops, Hop(i)), append(d.Shares, float64(w)/sum)
		}
	}
	d.Lone = 1 / slices.Max(d.Shares)
	return d
}

func problem(groups, slots, size int, demands ...Demand) Problem {
	room := Room{groups, slots}
	return Problem{Demands: demands, Limit: room, Settled: room, Rules: weights.Rules{GroupSize: size}}
}

func worst(p Problem, shapes []Shape) (over float64) {
	var sc Scale
	for i, d := range p.Demands {
		sc.Load(d.Request)
		over = max(over, sc.Grade(shapes[i]).Over)
	}
	return over
}

// everyPair tries all pairs of groups over four next hops, and returns the least worst oversubscription.
func everyPair(p Problem) float64 {
	var overs [][]float64
	var sc Scale
	size := p.Rules.GroupSize
	for code := range (size + 1) * (size + 1) * (size + 1) * (size + 1) {
		w := make([]uint32, 4)
		for i := range w {
			w[i], code = uint32(code%(size+1)), code/(size+1)
		}
		if p.Rules.Cost(w) > size {
			continue
		}
		var row []float64
		for _, d := range p.Demands {
			sc.Load(d.Request)
			row = append(row, min(d.Lone, sc.Grade(NewShape([]Hop{0, 1, 2, 3}, w)).Over))
		}
		overs = append(overs, row)
	}
	best := math.Inf(1)
	for i, a := range overs {
		for _, b := range overs[:i] {
			var over float64
			for d := range a {
				over = max(over, min(a[d], b[d]))
			}
			best = min(best, over)
		}
	}
	return best
}

// Choosing who shares with whom is a covering problem, solved greedily. This
// bounds how far that falls short, where the optimum can be had by brute force.
func TestSharingIsNearTheOptimum(t *testing.T) {
	const trials = 200
	rng := rand.New(rand.NewPCG(1, 1))
	var ratio, most float64
	exact := 0
	for range trials {
		p := problem(2, 16, 8)
		for len(p.Demands) < 6 {
			w := []int{rng.IntN(6), rng.IntN(6), 1 + rng.IntN(5), 1 + rng.IntN(5)}
			rng.Shuffle(4, func(i, j int) { w[i], w[j] = w[j], w[i] })
			p.Demands = append(p.Demands, demand(w...))
		}
		shapes := Solve(p)
		got, best := worst(p, shapes), everyPair(p)
		if len(distinct(shapes)) > 2 || got < best-1e-9 {
			t.Fatalf("%v has oversubscription %v, and brute force %v", shapes, got, best)
		}
		if ratio, most = ratio+got/best/trials, max(most, got/best); got < best+1e-9 {
			exact++
		}
	}
	t.Logf("optimal in %d of %d; oversubscription is %.3f times the optimum on average, %.3f at most", exact, trials, ratio, most)
	if ratio > 1.05 || most > 1.4 {
		t.Error("that is too far from it")
	}
}

func TestTheOrderOfRemedies(t *testing.T) {
	for name, c := range map[string]struct {
		a, b Demand
		want []Hop
	}{
		"close weights share a group": {demand(10, 10, 10), demand(10, 10, 12), []Hop{0, 1, 2}},
		"common next hops are shared": {demand(1, 1, 1, 1, 0), demand(0, 1, 1, 1, 1), []Hop{1, 2, 3}},
		"the narrower one goes lone":  {demand(1, 1, 0, 0, 0), demand(0, 0, 1, 1, 1), nil},
	} {
		if got := Solve(problem(1, 64, 64, c.a, c.b)); !slices.Equal(got[0].Hops, c.want) || got[1].Lone() {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestKeepingNextHopsSharesWholeGroups(t *testing.T) {
	p := problem(1, 64, 64, demand(9, 1), demand(1, 9))
	if got := Solve(p); !got[0].Lone() && !got[1].Lone() {
		t.Errorf("with dropping allowed, got %v", got)
	}
	p.Demands[0].Least, p.Demands[1].Least = 2, 2
	if got := Solve(p); got[0].Lone() || got[1].Lone() {
		t.Errorf("with dropping forbidden, got %v", got)
	}
}
