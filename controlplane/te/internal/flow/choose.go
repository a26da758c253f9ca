package flow

import (
	"math"
)

const (
	// maxSteps bounds the sum of a group's path weights, however much room there is.
	maxSteps = 256
	// exactEnough is a distance at which larger weights gain nothing.
	exactEnough = 5e-4
	// maxSwapped is the most paths among which steps are moved, since that work grows with their cube.
	maxSwapped = 12
)

// choose gives a pair the cheapest whole weights that it finds near its shares, or those that it held.
func (z *rounder) choose(p *Pair, allowance int, held []Path) {
	main := 0
	for i, q := range p.Paths {
		if z.place(p, &q, 0); p.Paths[i].Share > p.Paths[main].Share {
			main = i
		}
	}
	least := math.Inf(1)
	consider := func(slots int) {
		if cost := z.cost(p, slots); cost < least {
			least, z.chosen = cost, append(z.chosen[:0], z.trial...)
		}
	}
	if held != nil {
		for _, q := range held {
			if p.find(q.Hop) < 0 {
				p.Paths = append(p.Paths, Path{Hop: q.Hop})
			}
		}
		z.clearTrial(p)
		for _, q := range held {
			z.trial[p.find(q.Hop)].Weight = q.Weight
		}
		z.weighTrial(p, allowance, consider)
	}
	if cramped := z.ladder(p, allowance, -1, consider); cramped {
		// Paths that are each too small for a step may deserve one between them.
		z.ladder(p, allowance, main, consider)
		for before := math.Inf(1); least < before; {
			before = least
			z.neighbours(p, allowance, consider)
		}
	}
	z.adopt(p)
	for _, q := range p.Paths {
		z.place(p, &Path{Hop: q.Hop}, q.Share)
	}
}

// cost is what the trial adds to the sum of exponentials, with tolls and rent, while the pair is off the links.
func (z *rounder) cost(p *Pair, slots int) float64 {
	cost := float64(slots) * z.rent[p.From] * z.beta * z.top * z.total
	for _, q := range z.trial {
		if q.Weight == 0 {
			continue
		}
		traffic := p.Demand * q.Share
		edges, n := z.edges(p, q.Hop)
		cost += float64(n-1) * z.beta * z.toll * traffic
		for _, e := range edges[:n] {
			cost += z.weight(e, z.level[e]+z.rise(e, traffic)) - z.price[e]*z.Capacity[e]
		}
	}
	return cost
}

// distance is by how much, in all, the trial's shares differ from the pair's.
func (z *rounder) distance(p *Pair) (sum float64) {
	for i, q := range z.trial {
		sum += math.Abs(q.Share - p.Paths[i].Share)
	}
	return sum
}

func (z *rounder) clearTrial(p *Pair) {
	z.trial = z.trial[:0]
	for _, q := range p.Paths {
		z.trial = append(z.trial, Path{Hop: q.Hop})
	}
}

// weighTrial works out the shares of the trial's weights, and visits it if it fits
// and is in its lowest terms. It reports whether it fits.
func (z *rounder) weighTrial(p *Pair, allowance int, visit func(slots int)) bool {
	size, slots := z.quota.measureGroup(z.Network, p.From, z.trial)
	if size == 0 || size > z.quota.GroupSize || slots > allowance || slots > 0 && z.groups[p.From] < 1 {
		return false
	}
	divisor := 0
	for i, q := range z.trial {
		z.trial[i].Share = float64(z.Links[p.From*z.N+q.Hop]*q.Weight) / float64(size)
		if divisor != 1 {
			divisor = gcd(divisor, q.Weight)
		}
	}
	if divisor == 1 {
		visit(slots)
	}
	return true
}

// ladder tries every path alone, and then ever finer weights: the steps of Webster's apportionment.
// Unless main is -1, each step goes first to that path or to all the others as one.
// It reports whether it ran out of room.
func (z *rounder) ladder(p *Pair, allowance, main int, visit func(slots int)) (cramped bool) {
	z.clearTrial(p)
	for i := range z.trial {
		z.trial[i].Weight = 1
		z.weighTrial(p, allowance, visit)
		z.trial[i].Weight = 0
	}
	if len(p.Paths) == 1 {
		return false
	}
	links, given := z.Links[p.From*z.N:], 0
	nearest := math.Inf(1)
	// Larger weights that are clearly farther from the shares are not worth pricing.
	ifNear := func(slots int) {
		if distance := z.distance(p); distance < 1.2*nearest {
			nearest = min(nearest, distance)
			visit(slots)
		}
	}
	claim := func(share float64, has, step int) float64 { return share / (float64(has) + float64(step)/2) }
	for range maxSteps + 4*len(p.Paths) {
		next, most := 0, -1.0
		for i, q := range z.trial {
			if c := claim(p.Paths[i].Share, links[q.Hop]*q.Weight, links[q.Hop]); c > most && i != main {
				next, most = i, c
			}
		}
		if main >= 0 {
			share, step := p.Paths[main].Share, links[z.trial[main].Hop]
			if has := step * z.trial[main].Weight; claim(share, has, step) > claim(1-share, given-has, links[z.trial[next].Hop]) {
				next = main
			}
		}
		z.trial[next].Weight++
		if given += links[z.trial[next].Hop]; !z.weighTrial(p, allowance, ifNear) {
			return true
		} else if nearest < exactEnough {
			break
		}
	}
	return false
}

// neighbours tries the chosen weights with a step added, taken away, or moved to another path.
func (z *rounder) neighbours(p *Pair, allowance int, visit func(slots int)) {
	z.trial = append(z.trial[:0], z.chosen...)
	change := func(i, by int) {
		if i >= 0 {
			z.trial[i].Weight += by
		}
	}
	for from := -1; from < len(z.trial); from++ {
		if from >= 0 && z.trial[from].Weight == 0 {
			continue
		}
		change(from, -1)
		for to := -1; to < len(z.trial); to++ {
			if to != from && (to < 0 || from < 0 || len(z.trial) <= maxSwapped) {
				change(to, +1)
				z.weighTrial(p, allowance, visit)
				change(to, -1)
			}
		}
		change(from, +1)
	}
}
