package flow

import (
	"cmp"
	"math"
	"slices"
)

// Options steer [Solve].
type Options struct {
	// Gap is how far above its bound, as a fraction, the MLU may stay.
	Gap float64
	// Hedge is the growth of a pair, as a fraction, for which links keep room.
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

	curve float64
}

var (
	firstSharpness = 8.0
	Toll           = 0.5
	Sharpen        = 1.5
	Theta          = 0.5
	Tol            = 0.1
	Trace          func(sweep int, sharp, top, bound, regret float64)
)

const (
	// hedgeGap is the least gap of a hedged answer. The hedge is a guess, and not worth more digits.
	hedgeGap = 0.01
	// stopEvery is how many pairs move between two looks at the time.
	stopEvery = 1024
)

// Solve routes pairs that each have a demand above 0 and a path. A pair's
// Paths, as far as they still exist, are where it starts. The pairs are not changed.
func Solve(g *Network, pairs []Pair, o Options) Result {
	if len(pairs) == 0 {
		return Result{}
	}
	if o.Stop == nil {
		o.Stop = func() bool { return false }
	}
	r := Result{Pairs: g.start(pairs)}
	m := newMarket(g, r.Pairs, 0)
	m.try(m.tightestBlock(), &r.Certificate)
	sharpness := firstSharpness
	if o.Prices != nil {
		m.try(o.Prices, &r.Certificate)
		sharpness = max(sharpness, 1/max(m.top/r.Bound-1, o.Gap))
	}
	r.descend(m, &r.Certificate, sharpness, o.Gap, o.Stop)
	if o.Hedge > 0 && !r.Stopped {
		// An edge that one pair fills to the MLU then has a level of 1+Hedge times that.
		r.curve = o.Hedge / m.top
		m = newMarket(g, m.pairs, r.curve)
		r.descend(m, &Certificate{Bound: r.Bound}, firstSharpness, max(o.Gap, hedgeGap), o.Stop)
	}
	if r.Sweeps > 0 {
		m.tidy(o.Stop)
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

// descend sweeps until the top level is within the gap of its bound, and leaves
// the market with the best routing that it saw.
func (r *Result) descend(m *market, c *Certificate, sharpness, gap float64, stop func() bool) {
	var best []Pair
	least := math.Inf(1)
	for turn := 0; ; turn++ {
		if m.top < least {
			best, least = copyPairs(best, m.pairs), m.top
		}
		if least <= c.Bound*(1+gap) {
			break
		}
		if r.Stopped = stop(); r.Stopped {
			break
		}
		m.reprice(sharpness, Toll/sharpness)
		bound, regret := m.survey()
		if c.offer(bound, m.price); least <= c.Bound*(1+gap) {
			break
		}
		if Trace != nil {
			Trace(turn, sharpness, m.top, c.Bound, regret)
		}
		// What regret does not explain of the gap comes from prices that are too blunt.
		if regret < Theta*(m.top-bound) {
			sharpness = min(sharpness*Sharpen, 100/gap)
			m.reprice(sharpness, Toll/sharpness)
		}
		m.sweep(turn, Tol*min(1, regret/m.top), stop)
		m.measure()
		r.Sweeps++
	}
	m.pairs = best
	m.measure()
}

// sweep gives every pair a turn, in an order that differs from sweep to sweep.
func (m *market) sweep(turn int, tolerance float64, stop func() bool) {
	n := len(m.pairs)
	stride := strideOver(n, turn)
	for i, at := 0, turn%n; i < n; i, at = i+1, (at+stride)%n {
		if i%stopEvery == stopEvery-1 && stop() {
			return
		}
		m.balance(&m.pairs[at], tolerance)
	}
}

// strideOver is a step that visits each of n places once.
func strideOver(n, turn int) int {
	_, part := math.Modf(float64(turn+1) * math.Phi)
	stride := 1 + int(part*float64(n))
	for gcd(stride, n) != 1 {
		stride++
	}
	return stride
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
