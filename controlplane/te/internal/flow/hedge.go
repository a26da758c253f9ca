package flow

import "math"

// A hedging is the prices for demands that will each stray from what was measured.
//
// Where they stray independently, the expected sum of exp(beta*utilisation) over the edges
// is the same sum over levels that have each pair's square added. With beta about one over
// the straying, its minimum is near that of the expected MLU. So the prices stay blunt:
// a link that is a little below the top still counts, and one that a single pair fills counts more.
type hedging struct{ curve, beta, toll float64 }

// newHedging has factors that did well on both generated demands and public traces.
func newHedging(stray, mlu float64) hedging {
	return hedging{curve: 0.6 * stray / mlu, beta: min(max(5/stray, 2), 1000) / mlu, toll: 0.02 * min(1, stray)}
}

// reprice returns the soft maximum of the levels, which a hedge minimises.
func (h hedging) reprice(m *market) float64 {
	m.reprice(h.beta*m.top, h.toll)
	return m.top + math.Log(m.total)/h.beta
}

// hedge spreads out a routing that has the least MLU.
func (r *Result) hedge(bare *market, stray float64, stop func() bool) *market {
	const maxSweeps, settled, tolerance = 100, 1e-4, 0.02
	r.hedged = newHedging(stray, bare.top)
	m, before := newMarket(bare.Network, bare.pairs, r.hedged.curve), math.Inf(1)
	for turn := range maxSweeps {
		now := r.hedged.reprice(m)
		if r.Stopped = stop(); r.Stopped || math.Abs(before-now) < settled*m.top {
			break
		}
		m.sweep(turn, stop, func(p *Pair) { m.balance(p, tolerance) })
		m.measure()
		before, r.Sweeps = now, r.Sweeps+1
	}
	return m
}
