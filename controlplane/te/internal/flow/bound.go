package flow

import "math"

// Certificate proves a lower bound. Whatever the routing, traffic pays at least
// the sum of each demand times the price of its cheapest path, and at most the
// MLU times the sum of each edge's price times its capacity.
type Certificate struct {
	Bound  float64
	Prices []float64
}

// roundoff is taken off every bound, so that it holds in spite of floating point.
const roundoff = 1e-11

// offer keeps prices that prove a higher bound.
func (c *Certificate) offer(bound float64, prices []float64) {
	if bound *= 1 - roundoff; bound > c.Bound && !math.IsInf(bound, 0) {
		c.Bound, c.Prices = bound, append(c.Prices[:0], prices...)
	}
}

// try offers any prices that are not negative. It overwrites the market's own.
func (m *market) try(prices []float64, c *Certificate) {
	worth, paid := 0.0, 0.0
	for e, capacity := range m.Capacity {
		if capacity > 0 {
			m.setPrice(e, prices[e])
			worth += prices[e] * capacity
		}
	}
	for _, p := range m.pairs {
		out := m.row(m.price, p.From)
		_, least := cheapestOf(out, m.row(m.inbound, p.To), out[p.To])
		paid += p.Demand * least
	}
	c.offer(paid/worth, m.price)
}

// tightestBlock prices only the links into, or out of, the block that has the most
// traffic for its capacity. That is often the optimum, which exponential prices near only slowly.
func (m *market) tightestBlock() []float64 {
	n := m.N
	traffic, capacity := make([]float64, 2*n), make([]float64, 2*n) // out, then in
	for _, p := range m.pairs {
		traffic[p.From] += p.Demand
		traffic[n+p.To] += p.Demand
	}
	for e, c := range m.Capacity {
		capacity[e/n] += c
		capacity[n+e%n] += c
	}
	tightest, most := 0, 0.0
	for i, t := range traffic {
		if t > 0 && t/capacity[i] > most {
			tightest, most = i, t/capacity[i]
		}
	}
	prices := make([]float64, n*n)
	for k := range n {
		if tightest < n {
			prices[tightest*n+k] = 1
		} else {
			prices[k*n+tightest-n] = 1
		}
	}
	return prices
}

// survey returns the bound on the MLU that the present prices prove, and
// the regret: by how much the pairs could lower their bill, in the same unit.
func (m *market) survey() (bound, regret float64) {
	for i := range m.pairs {
		p := &m.pairs[i]
		paid, best, bestFree := 0.0, math.Inf(1), math.Inf(1)
		for _, q := range p.Paths {
			price, toll := m.marginal(p, q)
			paid, best, bestFree = paid+q.Share*(price+toll), min(best, price+toll), min(bestFree, price)
		}
		_, transit, direct := m.unused(p, bestFree)
		regret += p.Demand * (paid - min(best, transit+m.toll, direct))
		bound += p.Demand * min(transit, direct)
	}
	return bound / m.total, regret / m.total
}
