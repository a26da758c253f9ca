package flow

import (
	"math"
	"slices"
)

// balance moves a pair's traffic from its dearest paths to its cheapest, until
// their prices are within the fraction tolerance or it has had its turn. It reports whether any moved.
func (m *market) balance(p *Pair, tolerance float64) (moved bool) {
	// A pair's paths share no edge, so a move changes the prices of only two of them.
	m.asked = m.asked[:0]
	for _, q := range p.Paths {
		price, toll := m.marginal(p, q)
		m.asked = append(m.asked, price+toll)
	}
	look, emptied := true, false
	for moves := 0; moves < 2+len(p.Paths) && moves < m.N; moves++ {
		dear, cheap, high, low := 0, 0, 0.0, math.Inf(1)
		for i, price := range m.asked {
			if price > high && p.Paths[i].Share > 0 {
				dear, high = i, price
			}
			if price < low {
				cheap, low = i, price
			}
		}
		// A path is worth a move only below this price. No saving is too small for going direct.
		worth := high / (1 + tolerance)
		if p.Paths[cheap].Hop != p.To {
			worth = min(worth, high-m.negligible/p.Demand)
		}
		if look {
			// A new path must be clearly better than those in use, which keeps the paths few.
			var hop int
			if hop, look = m.cheaperUnused(p, min(low-low*(1-low/high)/3, worth)); look {
				cheap, p.Paths, m.asked = len(p.Paths), append(p.Paths, Path{Hop: hop}), append(m.asked, 0)
			}
		}
		if !look && low >= worth {
			break
		}
		m.asked[dear], m.asked[cheap] = m.shift(p, &p.Paths[dear], &p.Paths[cheap])
		moved = true
		emptied = emptied || p.Paths[dear].Share == 0 || p.Paths[cheap].Share == 0
	}
	if emptied {
		p.Paths = slices.DeleteFunc(p.Paths, func(q Path) bool { return q.Share == 0 })
	}
	return moved
}

// logRatio is exact only where it matters for the length of a step, which is far from 1.
func logRatio(a, b float64) float64 {
	if a < 2*b && b < 2*a {
		return 2 * (a - b) / (a + b)
	}
	return math.Log(a / b)
}

// A quote is a path's price at some share, and how fast its logarithm grows with the share.
type quote struct {
	price, slope float64
	edges        [2]int
	n            int
	level, each  [2]float64 // of the edges
}

func (m *market) quote(p *Pair, q *Path, share float64, out *quote) {
	out.edges, out.n = m.edges(p, q.Hop)
	price, slope := float64(out.n-1)*m.toll, 0.0
	for i, e := range out.edges[:out.n] {
		level, each := m.level[e], m.price[e]
		if share != q.Share {
			rise := m.rise(e, p.Demand*share) - m.rise(e, p.Demand*q.Share)
			// Most steps are short, and then a few terms of the exponential's series do.
			level += rise
			if x := m.beta * rise; x > -0.3 && x < 0.3 {
				each *= 1 + x*(1+x*(1.0/2+x*(1.0/6+x*(1.0/24))))
			} else {
				each = m.weight(e, level) * m.inverse[e]
			}
		}
		whole := p.Demand * m.inverse[e]
		bend := 1 + 2*m.curve*whole*share
		price += each * bend
		slope += each * whole * (m.beta*bend*bend + 2*m.curve)
		out.level[i], out.each[i] = level, each
	}
	out.price, out.slope = price, slope/price
}

func (m *market) accept(q *Path, share float64, at *quote) {
	q.Share = share
	for i, e := range at.edges[:at.n] {
		m.level[e] = at.level[i]
		m.setPrice(e, at.each[i])
	}
}

// shift moves traffic until two paths cost about the same. It takes Newton
// steps on the logarithm of their ratio, which is nearly a straight line, so
// that one step mostly does; where it does not, bisection keeps it safe.
func (m *market) shift(p *Pair, from, to *Path) (fromPrice, toPrice float64) {
	const steps, closeEnough = 40, 0.3
	var a, b quote
	m.quote(p, from, from.Share, &a)
	m.quote(p, to, to.Share, &b)
	first := logRatio(a.price, b.price)
	excess, moved, low, high, overshot := first, 0.0, 0.0, from.Share, false
	for range steps {
		moved += excess / (a.slope + b.slope)
		if !overshot {
			moved = min(moved, high)
		} else if !(moved > low && moved < high) {
			moved = (low + high) / 2
		}
		m.quote(p, from, from.Share-moved, &a)
		m.quote(p, to, to.Share+moved, &b)
		excess = logRatio(a.price, b.price)
		if math.Abs(excess) <= closeEnough*first || excess > 0 && moved == from.Share {
			m.accept(from, from.Share-moved, &a)
			m.accept(to, to.Share+moved, &b)
			return a.price, b.price
		}
		if excess > 0 {
			low = moved
		} else {
			high, overshot = moved, true
		}
	}
	m.quote(p, from, from.Share-low, &a)
	m.quote(p, to, to.Share+low, &b)
	m.accept(from, from.Share-low, &a)
	m.accept(to, to.Share+low, &b)
	return a.price, b.price
}
