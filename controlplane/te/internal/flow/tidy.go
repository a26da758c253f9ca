package flow

import (
	"cmp"
	"math"
	"slices"
)

const (
	// A path is not opened, nor kept, for less than the share crumb.
	crumb = 1e-12
	// worthwhile is the least part of a pair's traffic that is worth a move to its direct path.
	worthwhile = 1e-4
)

// A tidier sends traffic direct, and gives up small paths, wherever that raises
// no edge above the top. It keeps the levels of a market with no curve, but not its prices.
type tidier struct {
	*market
	saved  [2][]Path // scratch, as is offers
	offers []offer
}

type offer struct {
	hop  int
	room float64
}

func (m *market) tidy(stop func() bool) {
	const passes, withSwaps = 8, 1
	t := tidier{market: m}
	// On a large mesh, a pass that finds little is the last.
	for pass, changed := 0, len(m.pairs); pass < passes && changed > len(m.pairs)/100 && !stop(); pass++ {
		changed = 0
		m.sweep(pass, stop, func(p *Pair) {
			if p.inTransit() > 0 && t.refill(p) {
				changed++
			}
		})
		if pass < withSwaps {
			changed += t.swap(stop)
		}
	}
}

// swap finds pairs that are in transit while others are in transit over their direct link, and refills each two together.
func (t *tidier) swap(stop func() bool) (changed int) {
	const tries = 3 // for each link
	owner, tried := make([]*Pair, len(t.level)), make([]uint8, len(t.level))
	for i := range t.pairs {
		owner[t.pairs[i].From*t.N+t.pairs[i].To] = &t.pairs[i]
	}
	t.sweep(0, stop, func(guest *Pair) {
		for i := 0; i < len(guest.Paths); i++ { //nolint:intrange // a refill changes the number of paths
			edges, n := t.edges(guest, guest.Paths[i].Hop)
			for _, e := range edges[:n] {
				if p := owner[e]; p != nil && p != guest && tried[e] < tries && p.inTransit() > worthwhile*p.Demand {
					if tried[e]++; t.refill(p, guest) {
						changed++
					}
				}
			}
		}
	})
	return changed
}

// refill takes one or two pairs off the links and puts them back: direct as far as there is
// room, and then on their roomiest paths. It undoes that unless it is better.
func (t *tidier) refill(pairs ...*Pair) bool {
	var left [2]float64
	gain, paths := 0.0, 0
	for i, p := range pairs {
		gain, paths = gain+p.inTransit(), paths-len(p.Paths)
		t.saved[i] = append(t.saved[i][:0], p.Paths...)
		t.load(p, p.Paths, -1)
		p.Paths = p.Paths[:0]
	}
	for i, p := range pairs {
		left[i] = t.pour(p, p.To, 1)
	}
	fits := true
	for i, p := range pairs {
		fits = fits && t.spill(p, t.saved[i], left[i])
		gain, paths = gain-p.inTransit(), paths+len(p.Paths)
	}
	// One pair alone may open its direct path, at the cost of a path more.
	if worth := worthwhile * pairs[0].Demand; fits && (gain > worth && paths <= 2-len(pairs) || gain > -crumb*worth && paths < 0) {
		return true
	}
	for i, p := range pairs {
		t.load(p, p.Paths, -1)
		p.Paths = append(p.Paths[:0], t.saved[i]...)
		t.load(p, p.Paths, +1)
	}
	return false
}

// spill puts what is left of a pair on the transit paths that it had and one more, and reports whether it all fits.
func (t *tidier) spill(p *Pair, had []Path, left float64) bool {
	if left < crumb {
		return true
	}
	t.offers = t.offers[:0]
	for _, q := range had {
		if q.Hop != p.To {
			t.offers = append(t.offers, offer{q.Hop, t.room(p, q.Hop)})
		}
	}
	if hop, ok := t.roomiest(p, had); ok {
		t.offers = append(t.offers, offer{hop, t.room(p, hop)})
	}
	slices.SortStableFunc(t.offers, func(a, b offer) int { return cmp.Compare(b.room, a.room) })
	for _, o := range t.offers {
		if left = t.pour(p, o.hop, left); left < crumb {
			return true
		}
	}
	return false
}

// pour gives a path as much of a share as it has room for, and returns the rest.
func (t *tidier) pour(p *Pair, hop int, share float64) float64 {
	part := min(share, t.room(p, hop))
	if part < crumb {
		return share
	}
	p.Paths = append(p.Paths, Path{Hop: hop, Share: part})
	t.load(p, p.Paths[len(p.Paths)-1:], +1)
	return share - part
}

func (t *tidier) load(p *Pair, paths []Path, sign float64) {
	for _, q := range paths {
		edges, n := t.edges(p, q.Hop)
		for _, e := range edges[:n] {
			t.level[e] += sign * p.Demand * q.Share * t.inverse[e]
		}
	}
}

func (t *tidier) spare(e int) float64 { return (t.top - t.level[e]) * t.Capacity[e] }

// room is the share of a pair that a path could still take.
func (t *tidier) room(p *Pair, hop int) float64 {
	spare := math.Inf(1)
	edges, n := t.edges(p, hop)
	for _, e := range edges[:n] {
		spare = min(spare, t.spare(e))
	}
	return spare / p.Demand
}

// roomiest is the transit path with the most room, of those that a pair did not have.
func (t *tidier) roomiest(p *Pair, had []Path) (hop int, ok bool) {
	most := 0.0
	for k := range t.N {
		if first := t.spare(p.From*t.N + k); first > most {
			if second := t.spare(k*t.N + p.To); second > most && !slices.ContainsFunc(had, func(q Path) bool { return q.Hop == k }) {
				hop, most = k, min(first, second)
			}
		}
	}
	return hop, most > 0
}
