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

func (h hedging) reprice(m *market) { m.reprice(h.beta*m.top, h.toll) }

// softTop is the soft maximum of the levels, which a hedge minimises.
func (h hedging) softTop(m *market) float64 {
	total := 0.0
	for e, level := range m.level {
		if m.inverse[e] > 0 {
			total += exponential(h.beta * (level - m.top))
		}
	}
	return m.top + math.Log(total)/h.beta
}

// hedge spreads out a routing that has the least MLU.
func (r *Result) hedge(bare *market, stray float64, stop func() bool) *market {
	const maxSweeps, momentum = 100, 0.8
	// A hedge has no bound to near, so it ends when a sweep gains a small part of the gap.
	settled, tolerance := max(1e-4, 0.15*r.gap), r.tolerance(0.02)
	r.hedged = newHedging(stray, bare.top)
	m, before := newMarket(bare.Network, bare.pairs, r.hedged.curve), math.Inf(1)
	last, earlier := copyPairs(nil, m.pairs), []Pair(nil)
	for turn := range maxSweeps {
		if r.Stopped = stop(); r.Stopped {
			break
		}
		r.hedged.reprice(m)
		m.sweep(turn, stop, func(p *Pair) { m.balance(p, tolerance) })
		m.measure()
		r.Sweeps++
		now := r.hedged.softTop(m)
		if math.Abs(before-now) < settled*m.top || turn == maxSweeps-1 {
			break
		}
		last, earlier = copyPairs(earlier, m.pairs), last
		if turn > 0 && now < before {
			m.coast(earlier, momentum)
		}
		before = now
	}
	return m
}

// coast moves every pair on by a part of its way from an earlier routing. Where all must
// move together, each alone can take only a short step, and this saves most of the sweeps.
func (m *market) coast(earlier []Pair, part float64) {
	was := make([]float64, m.N)
	for i := range m.pairs {
		p := &m.pairs[i]
		for _, q := range earlier[i].Paths {
			was[q.Hop] = q.Share
		}
		for j, q := range p.Paths {
			p.Paths[j].Share += part * (q.Share - was[q.Hop])
		}
		for _, q := range earlier[i].Paths {
			was[q.Hop] = 0
		}
		p.normalise()
	}
	m.measure()
}
