package flow

import (
	"cmp"
	"slices"
)

// Options steer [Solve].
type Options struct {
	// Gap is how far above its bound, as a fraction, the MLU may stay.
	Gap float64
	// Hedge is about how far, as a fraction, each demand may be off.
	Hedge float64
	// Prices are those of an earlier answer, or nil.
	Prices []float64
	// Stop, unless nil, is asked now and then whether time is up.
	Stop func() bool
}

// Result is an answer. It is valid even if it was stopped.
type Result struct {
	Pairs []Pair
	// Certificate bounds the MLU of every routing, with a hedge or without.
	Certificate
	Sweeps  int
	Stopped bool

	// hedged is the zero value where there is no hedge.
	hedged hedging
	gap    float64
}

// tolerance is by how much the prices of a pair's paths may differ. A wide gap allows more than the least.
func (r *Result) tolerance(least float64) float64 { return max(least, min(10*r.gap, 0.1)) }

const firstSharpness = 8.0

// Solve routes pairs that each have a demand above 0 and a path. A pair's
// Paths, as far as they still exist, are where it starts. The pairs are not changed.
func Solve(g *Network, pairs []Pair, o Options) Result {
	if len(pairs) == 0 {
		return Result{}
	}
	if o.Stop == nil {
		o.Stop = func() bool { return false }
	}
	r := Result{Pairs: g.start(pairs), gap: o.Gap}
	m := newMarket(g, r.Pairs, 0)
	m.try(m.tightestBlock(), &r.Certificate)
	sharpness := firstSharpness
	if o.Prices != nil {
		m.try(o.Prices, &r.Certificate)
		sharpness = min(max(sharpness, 0.5/(m.top/r.Bound-1)), 200)
	}
	r.descend(m, sharpness, o.Gap, o.Stop)
	if m.tidy(o.Stop); o.Hedge > 0 && !r.Stopped {
		m = r.hedge(m, o.Hedge, o.Stop)
	}
	r.Pairs = m.pairs
	for i := range r.Pairs {
		r.Pairs[i].normalise()
		r.Pairs[i].sort()
	}
	return r
}

// sort puts the direct path first, and the others in the order of their blocks.
func (p *Pair) sort() {
	rank := func(q Path) int {
		if q.Hop == p.To {
			return -1
		}
		return q.Hop
	}
	slices.SortFunc(p.Paths, func(a, b Path) int { return cmp.Compare(rank(a), rank(b)) })
}

func (g *Network) start(pairs []Pair) []Pair {
	pairs = copyPairs(nil, pairs)
	for i := range pairs {
		p := &pairs[i]
		p.Paths = slices.DeleteFunc(p.Paths, func(q Path) bool { return g.Width(p.From, q.Hop, p.To) == 0 })
		if p.normalise(); len(p.Paths) == 0 {
			hop, _ := g.DefaultHop(p.From, p.To)
			p.Paths = []Path{{Hop: hop, Share: 1}}
		}
	}
	return pairs
}
