package flow

import "math"

// A market prices each edge exponentially in its level, and lets pairs move to
// cheaper paths. That descends on the sum over edges of exp(beta*level + bias),
// whose minimum nears the least maximum level as beta grows.
type market struct {
	*Network
	pairs  []Pair
	demand float64 // of all pairs

	// level is an edge's utilisation, plus curve times the square of each pair's part in it.
	level []float64
	curve float64
	// price is for a unit of traffic, and infinite where there is no link.
	// inbound is its transpose, so that a pair's search reads two rows.
	price, inbound []float64
	inverse        []float64 // of the capacity

	// memory is the part of an edge's exponent that it has earned by staying near the top.
	// bias is that, less highest, which keeps the highest exponent at 0.
	memory, bias []float64
	highest      float64

	top   float64 // the highest level, as of the last measure
	beta  float64
	total float64 // the sum of the exponentials, as of the last reprice
	// toll is the extra price of a transit path. It sends traffic direct where links have room.
	toll float64
	// negligible is a saving that is not worth a pair's move.
	negligible float64

	hidden, asked []float64 // scratch
}

func newMarket(g *Network, pairs []Pair, curve float64) *market {
	size := g.N * g.N
	m := &market{
		Network: g, pairs: pairs, curve: curve,
		level: make([]float64, size), inverse: make([]float64, size),
		price: make([]float64, size), inbound: make([]float64, size),
		memory: make([]float64, size), bias: make([]float64, size),
	}
	for e, c := range g.Capacity {
		if m.price[e], m.inbound[e%g.N*g.N+e/g.N] = math.Inf(1), math.Inf(1); c > 0 {
			m.inverse[e] = 1 / c
		}
	}
	for _, p := range pairs {
		m.demand += p.Demand
	}
	m.measure()
	return m
}

// rise is what one pair's traffic adds to an edge's level.
func (m *market) rise(e int, traffic float64) float64 {
	u := traffic * m.inverse[e]
	return u + m.curve*u*u
}

// edges returns the one or two edges of a path.
func (m *market) edges(p *Pair, hop int) (edges [2]int, n int) {
	if hop == p.To {
		return [2]int{p.From*m.N + hop}, 1
	}
	return [2]int{p.From*m.N + hop, hop*m.N + p.To}, 2
}

// measure works the levels out afresh, so that no rounding error builds up.
func (m *market) measure() {
	clear(m.level)
	for i := range m.pairs {
		p := &m.pairs[i]
		for _, q := range p.Paths {
			edges, n := m.edges(p, q.Hop)
			for _, e := range edges[:n] {
				m.level[e] += m.rise(e, p.Demand*q.Share)
			}
		}
	}
	m.top = 0
	for _, l := range m.level {
		m.top = max(m.top, l)
	}
}

// reprice sets the exponent, so that an edge 1/sharpness below the top costs 1/e of it.
// Sending all traffic in transit then costs as much as raising the top by the fraction toll.
func (m *market) reprice(sharpness, toll float64) {
	m.beta, m.total = sharpness/m.top, 0
	highest := math.Inf(-1)
	for e, inverse := range m.inverse {
		if inverse > 0 {
			highest = max(highest, m.memory[e]+m.beta*m.level[e])
		}
	}
	m.highest = highest
	for e, inverse := range m.inverse {
		if inverse > 0 {
			m.bias[e] = m.memory[e] - highest
			w := m.weight(e, m.level[e])
			m.total += w
			m.setPrice(e, w*inverse)
		}
	}
	m.toll = toll * m.total * m.top / m.demand
}

// remember keeps a part of each edge's exponent for good, as the method of multipliers does.
// Full edges can then differ in price without differing in level, so beta need not be as
// high, and the steps stay long. The floor lets a forgotten edge become dear again quickly.
func (m *market) remember(rate float64) {
	const floor = -4
	highest := math.Inf(-1)
	for e, inverse := range m.inverse {
		if inverse > 0 {
			m.memory[e] += rate * m.beta * m.level[e]
			highest = max(highest, m.memory[e])
		}
	}
	for e := range m.memory {
		m.memory[e] = max(m.memory[e]-highest, floor)
	}
}

func (m *market) weight(e int, level float64) float64 { return exponential(m.beta*level + m.bias[e]) }

func (m *market) setPrice(e int, price float64) {
	from := int(uint32(e) / uint32(m.N))
	m.price[e], m.inbound[(e-from*m.N)*m.N+from] = price, price
}

// cheapestOf is the least sum of two rows and where it is, or the limit and -1 if none is below that.
// Most of a sweep's work is here. A tight limit keeps its branches predictable.
func cheapestOf(out, in []float64, limit float64) (at int, least float64) {
	at, least, in = -1, limit, in[:len(out)]
	for k, price := range out {
		if sum := price + in[k]; sum < least {
			at, least = k, sum
		}
	}
	return at, least
}

func (m *market) row(prices []float64, block int) []float64 {
	return prices[block*m.N : (block+1)*m.N]
}

// unused prices, without the toll, the paths that a pair does not have: the cheapest
// in transit, as [cheapestOf] does, and the direct one, which is infinite if there is none.
func (m *market) unused(p *Pair, limit float64) (hop int, transit, direct float64) {
	out := m.row(m.price, p.From)
	m.hidden = m.hidden[:0]
	for _, q := range p.Paths {
		m.hidden, out[q.Hop] = append(m.hidden, out[q.Hop]), math.Inf(1)
	}
	if hop, transit, direct = -1, limit, out[p.To]; limit > 0 {
		hop, transit = cheapestOf(out, m.row(m.inbound, p.To), limit)
	}
	for i, q := range p.Paths {
		out[q.Hop] = m.hidden[i]
	}
	return hop, transit, direct
}

// cheaperUnused is the best of those with the toll, if it costs less than the limit.
func (m *market) cheaperUnused(p *Pair, limit float64) (hop int, ok bool) {
	hop, transit, direct := m.unused(p, limit-m.toll)
	if direct < min(limit, transit+m.toll) {
		return p.To, true
	}
	return hop, hop >= 0
}

// marginal is what one more unit of a pair's traffic pays on a path that it has.
func (m *market) marginal(p *Pair, q Path) (price, toll float64) {
	bend := 2 * m.curve * p.Demand * q.Share
	e := p.From*m.N + q.Hop
	price = m.price[e] * (1 + bend*m.inverse[e])
	if q.Hop == p.To {
		return price, 0
	}
	e = q.Hop*m.N + p.To
	return price + m.price[e]*(1+bend*m.inverse[e]), m.toll
}
