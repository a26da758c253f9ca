package flow

import (
	"math"
	"slices"
)

const (
	// maxSteps bounds the sum of a group's path weights, however much room there is.
	maxSteps = 256
	// exactEnough is a distance at which larger weights gain nothing.
	exactEnough = 5e-4
)

// A chooser looks for one pair's whole weights.
type chooser struct {
	quota Quota
	// maxSwapped is the most paths among which steps are moved, since that work grows with their cube.
	maxSwapped int

	ways []way
	// allowance is the most slots that the group may take, and rent the cost of each.
	allowance int
	rent      float64
	// floor is the cost of the shares, which no weights beat by much.
	floor float64
	// least is the cost of the best weights so far, and alone that of the best single path.
	least, alone float64
	// bonus is what has been taken off least, for weights that the pair holds.
	bonus float64
	// byDistance makes the cost the distance from the shares.
	byDistance bool
}

// A way is a path as the chooser sees it.
type way struct {
	hop, links    int
	share         float64
	trial, chosen int
	// claim is to the next step of the ladder.
	claim float64
	toll  float64
	legs  [2]leg
	n     int
}

// A leg is an edge's exponent as a polynomial in the pair's share, and its exponential without the pair.
type leg struct{ base, linear, square, idle float64 }

// cost is what a share adds to the sum of exponentials, with the toll.
func (w *way) cost(share float64) float64 {
	cost := w.toll * share
	for i := range w.n {
		l := &w.legs[i]
		cost += exponential(l.base+share*(l.linear+share*l.square)) - l.idle
	}
	return cost
}

// begin takes up a pair. It looks at no prices.
func (c *chooser) begin(g *Network, p *Pair, allowance int) {
	c.ways, c.allowance, c.least, c.alone = c.ways[:0], allowance, math.Inf(1), math.Inf(1)
	c.byDistance, c.rent, c.floor, c.bonus = true, 0, 0, 0
	for _, q := range p.Paths {
		c.ways = append(c.ways, way{hop: q.Hop, links: g.Links[p.From*g.N+q.Hop], share: q.Share})
	}
}

// price makes the cost that of a market, from which it takes the pair's traffic. It leaves the prices stale.
func (c *chooser) price(m *market, p *Pair, rent float64) {
	c.byDistance, c.rent = false, rent
	for i := range c.ways {
		w := &c.ways[i]
		edges, n := m.edges(p, w.hop)
		w.n, w.toll = n, float64(n-1)*m.beta*m.toll*p.Demand
		for j, e := range edges[:n] {
			m.level[e] -= m.rise(e, p.Demand*w.share)
			base, whole := m.beta*m.level[e]+m.bias[e], p.Demand*m.inverse[e]
			w.legs[j] = leg{base: base, linear: m.beta * whole, square: m.beta * m.curve * whole * whole, idle: exponential(base)}
		}
		c.floor += w.cost(w.share)
	}
}

// measure is [Quota.measureGroup] for the trial. It reports whether that fits.
func (c *chooser) measure() (size, slots int, fits bool) {
	var members, used int
	for i := range c.ways {
		if w := &c.ways[i]; w.trial > 0 {
			size, members, used = size+w.links*w.trial, members+w.links, used+1
		}
	}
	slots = c.quota.slots(size, members, used)
	return size, slots, c.fits(size, slots)
}

func (c *chooser) fits(size, slots int) bool {
	return size > 0 && size <= c.quota.GroupSize && slots <= c.allowance
}

// distance is by how much, in all, the trial's shares differ from the pair's.
func (c *chooser) distance(size int) (sum float64) {
	each := 1 / float64(size)
	for i := range c.ways {
		w := &c.ways[i]
		sum += math.Abs(float64(w.links*w.trial)*each - w.share)
	}
	return sum
}

// consider chooses the trial if it is the cheapest so far, and in its lowest terms.
func (c *chooser) consider(size, slots int, bonus float64) {
	cost := float64(slots)*c.rent - bonus
	if c.byDistance {
		cost = c.distance(size)
	} else {
		each := 1 / float64(size)
		for i := range c.ways {
			if w := &c.ways[i]; w.trial > 0 {
				cost += w.cost(float64(w.links*w.trial) * each)
			}
		}
	}
	if !(cost < c.least) {
		return
	}
	divisor := 0
	for i := 0; i < len(c.ways) && divisor != 1; i++ {
		divisor = gcd(divisor, c.ways[i].trial)
	}
	if divisor == 1 {
		c.least, c.bonus = cost, bonus
		for i := range c.ways {
			c.ways[i].chosen = c.ways[i].trial
		}
	}
}

func (c *chooser) try() {
	if size, slots, fits := c.measure(); fits {
		c.consider(size, slots, 0)
	}
}

// singles tries every path alone. It comes first.
func (c *chooser) singles() {
	best := 0
	for i := range c.ways {
		cost := 2 * (1 - c.ways[i].share)
		if !c.byDistance {
			cost = c.ways[i].cost(1)
		}
		if cost < c.alone {
			best, c.alone = i, cost
		}
	}
	c.least, c.ways[best].chosen = c.alone, 1
}

// hold tries weights on paths that the chooser has, and makes all others pay the fee.
func (c *chooser) hold(held []Path, fee float64) {
	for i := range c.ways {
		w := &c.ways[i]
		w.trial = 0
		for _, q := range held {
			if q.Hop == w.hop {
				w.trial = q.Weight
			}
		}
	}
	if size, slots, fits := c.measure(); fits {
		c.consider(size, slots, fee)
	}
}

// split looks for the cheapest weights near the shares.
func (c *chooser) split() {
	if len(c.ways) == 1 || c.allowance < 2 || c.bonus > 0 && c.least < c.floor || !c.ladder(-1) {
		return
	}
	main := 0
	for i := range c.ways {
		if c.ways[i].share > c.ways[main].share {
			main = i
		}
	}
	// Paths that are each too small for a step may deserve one between them.
	c.ladder(main)
	for before := math.Inf(1); c.least < before; {
		before = c.least
		c.neighbours()
	}
}

// ladder tries ever finer weights: the steps of Webster's apportionment.
// Unless main is -1, each step goes first to that path or to all the others as one.
// It reports whether it ran out of room, or of slots that are worth their rent.
func (c *chooser) ladder(main int) (cramped bool) {
	claim := func(share float64, has, step int) float64 { return share / float64(2*has+step) }
	for i := range c.ways {
		w := &c.ways[i]
		w.trial, w.claim = 0, claim(w.share, 0, w.links)
	}
	size, members, used, nearest := 0, 0, 0, math.Inf(1)
	for range maxSteps + 4*len(c.ways) {
		next, most := 0, -1.0
		for i := range c.ways {
			if claim := c.ways[i].claim; claim > most && i != main {
				next, most = i, claim
			}
		}
		w := &c.ways[next]
		if main >= 0 {
			if m := &c.ways[main]; m.claim > claim(1-m.share, size-m.links*m.trial, w.links) {
				w = m
			}
		}
		if w.trial == 0 {
			members, used = members+w.links, used+1
		}
		w.trial++
		size, w.claim = size+w.links, claim(w.share, w.links*w.trial, w.links)
		slots := c.quota.slots(size, members, used)
		if !c.fits(size, slots) || c.floor+float64(slots)*c.rent > c.least {
			return true
		} else if used < 2 {
			continue
		}
		// Larger weights that are clearly farther from the shares are not worth pricing.
		if distance := c.distance(size); distance < 1.2*nearest {
			nearest = min(nearest, distance)
			c.consider(size, slots, 0)
		}
		if nearest < exactEnough {
			break
		}
	}
	return false
}

// neighbours tries the chosen weights with a step added, taken away, or moved to another path.
func (c *chooser) neighbours() {
	for i := range c.ways {
		c.ways[i].trial = c.ways[i].chosen
	}
	change := func(i, by int) {
		if i >= 0 {
			c.ways[i].trial += by
		}
	}
	for from := -1; from < len(c.ways); from++ {
		if from >= 0 && c.ways[from].trial == 0 {
			continue
		}
		change(from, -1)
		for to := -1; to < len(c.ways); to++ {
			if to != from && (to < 0 || from < 0 || len(c.ways) <= c.maxSwapped) {
				change(to, +1)
				c.try()
				change(to, -1)
			}
		}
		change(from, +1)
	}
}

// paths appends the chosen weights.
func (c *chooser) paths(paths []Path) []Path {
	size := 0
	for i := range c.ways {
		size += c.ways[i].links * c.ways[i].chosen
	}
	paths = slices.Grow(paths, len(c.ways))
	for i := range c.ways {
		if w := &c.ways[i]; w.chosen > 0 {
			paths = append(paths, Path{Hop: w.hop, Share: float64(w.links*w.chosen) / float64(size), Weight: w.chosen})
		}
	}
	return paths
}
