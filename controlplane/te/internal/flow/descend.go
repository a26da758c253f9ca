package flow

import (
	"math"
	"slices"
)

// A schedule sets the prices from sweep to sweep.
type schedule struct {
	sharpness float64
	// rate is how much of its exponent an edge remembers after each sweep.
	rate float64
	// mark is the gap at the last good progress, which was at the turn markedAt.
	mark     float64
	markedAt int
	stalls   int
}

const firstRate = 0.7

// adjust takes the gap so far, by what fraction the last sweep lowered the top, and the part of the present gap that regret explains.
func (s *schedule) adjust(turn int, gap, fall, explained float64) {
	if gap < 0.9*s.mark {
		s.mark, s.markedAt = gap, turn
	} else if turn-s.markedAt > 15+turn/8 {
		s.markedAt = turn
		if s.stalls++; explained >= 0.5 && s.stalls%4 != 0 {
			// Traffic has far to go for little gain, and blunter prices make its steps longer.
			s.sharpness = max(1, s.sharpness/3)
		} else {
			// Memory can swing prices to and fro. With less of it, this is a plain descent, which cannot.
			s.rate = max(s.rate/2, firstRate/64)
		}
	}
	// What regret does not explain comes from prices that are too blunt. Sharper ones also
	// hasten a top that is falling; but once it rests, they only make the bound noisy.
	if explained < 0.5 || explained < 1 && fall > gap/20 {
		s.sharpness = max(s.sharpness, min(1.5*s.sharpness, 3/gap*firstRate/s.rate))
	}
}

// toll shrinks with the gap, and further in a hard case, so that it cannot keep that from closing.
func (s *schedule) toll(turn int, gap float64) float64 {
	return 2 * min(1/s.sharpness, gap) * min(1, 20/float64(turn+1)+0.1)
}

// negligible sends the work where the regret is: a pair that could save little waits for a later sweep.
// Above the mean, that could be every pair, so it is there only on a large mesh that is making progress.
func (s *schedule) negligible(regret float64, pairs int) float64 {
	mean := regret / float64(pairs)
	if s.stalls > 0 || pairs < 2000 {
		return mean / 3
	}
	return 1.5 * mean
}

// descend sweeps until the top level is within the goal of its bound, and leaves
// the market with the best routing that it saw.
func (r *Result) descend(m *market, sharpness, goal float64, stop func() bool) {
	c, s := &r.Certificate, schedule{sharpness: sharpness, rate: firstRate, mark: math.Inf(1)}
	best, least := copyPairs(nil, m.pairs), m.top
	gap := func() float64 { return least/c.Bound - 1 }
	recent, before := make([]float64, len(m.price)), m.top
	for turn := 0; gap() > goal; turn++ {
		if r.Stopped = stop(); r.Stopped {
			break
		}
		m.reprice(s.sharpness, s.toll(turn, gap()))
		bound, regret := m.survey()
		c.offer(bound, m.price)
		// The mean of recent prices is steadier than the last, and in a hard case proves more.
		for e, price := range m.price {
			recent[e] = 0.7*recent[e] + price/m.total
		}
		if turn > 10 && turn%2 == 0 {
			m.try(recent, c)
		}
		if gap() <= goal {
			break
		}
		s.adjust(turn, gap(), before/m.top-1, regret/(m.top-bound))
		before = m.top
		m.remember(s.rate)
		m.reprice(s.sharpness, s.toll(turn, gap()))
		m.negligible = s.negligible(regret*m.total, len(m.pairs))
		m.improve(turn, 0.2*min(1, regret/m.top), stop)
		r.Sweeps++
		if m.measure(); m.top < least {
			best, least = copyPairs(best, m.pairs), m.top
		}
	}
	m.pairs = best
	m.measure()
}

// improve gives every pair a turn, and those that move a few more.
func (m *market) improve(turn int, tolerance float64, stop func() bool) {
	const moreTurns = 4
	var moving []*Pair
	m.sweep(turn, stop, func(p *Pair) {
		if m.balance(p, tolerance) {
			moving = append(moving, p)
		}
	})
	for i := 0; i < moreTurns && !stop(); i++ {
		moving = slices.DeleteFunc(moving, func(p *Pair) bool { return !m.balance(p, tolerance) })
	}
}

// sweep gives every pair a turn, in an order that differs from sweep to sweep.
// Pairs come in short runs, which share rows of prices in the cache.
func (m *market) sweep(turn int, stop func() bool, visit func(*Pair)) {
	const runsBetweenStops = 128
	length := min(8, 1+len(m.pairs)/256)
	runs := (len(m.pairs) + length - 1) / length
	stride := strideOver(runs, turn)
	for i, run := 1, turn%runs; i <= runs; i, run = i+1, (run+stride)%runs {
		if i%runsBetweenStops == 0 && stop() {
			return
		}
		for j := run * length; j < min(len(m.pairs), (run+1)*length); j++ {
			visit(&m.pairs[j])
		}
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
