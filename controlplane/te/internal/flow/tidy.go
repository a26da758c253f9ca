package flow

import (
	"cmp"
	"math"
	"slices"
)

// tidy sends traffic direct, and gives up small paths, wherever that raises no edge above the top.
func (m *market) tidy(stop func() bool) {
	const passes = 8
	for pass, changed := 0, true; pass < passes && changed && !stop(); pass++ {
		changed = false
		m.sweep(pass, stop, func(p *Pair) {
			if len(p.Paths) > 1 || p.Paths[0].Hop != p.To {
				changed = m.tidyPair(p) || changed
			}
		})
	}
}

// room is the greatest share that a path could have with no edge above the top.
func (m *market) room(p *Pair, q Path) float64 {
	room := math.Inf(1)
	edges, n := m.edges(p, q.Hop)
	for _, e := range edges[:n] {
		free := max(0, m.top-m.level[e]) + m.rise(e, p.Demand*q.Share)
		// This solves u + curve*u*u = free, also where the curve is 0.
		u := 2 * free / (1 + math.Sqrt(1+4*m.curve*free))
		room = min(room, u*m.Capacity[e]/p.Demand)
	}
	return room
}

// tidyPair fills the direct path and then the roomiest, and keeps that split if it is better.
func (m *market) tidyPair(p *Pair) bool {
	// A path is not opened, nor kept, for less than this share.
	const crumb = 1e-12
	had := len(p.Paths)
	if p.find(p.To) < 0 && m.Width(p.From, p.To, p.To) > 0 {
		p.Paths = append(p.Paths, Path{Hop: p.To})
	}
	if hop, ok := m.roomiestUnused(p); ok {
		p.Paths = append(p.Paths, Path{Hop: hop})
	}
	type offer struct {
		path       *Path
		rank, room float64
	}
	offers := make([]offer, len(p.Paths))
	for i := range p.Paths {
		room := m.room(p, p.Paths[i])
		if offers[i] = (offer{&p.Paths[i], room, room}); p.Paths[i].Hop == p.To {
			offers[i].rank = math.Inf(1)
		}
	}
	slices.SortStableFunc(offers, func(a, b offer) int { return cmp.Compare(b.rank, a.rank) })
	left, paths, moreDirect := 1.0, 0, false
	for i := range offers {
		o := &offers[i]
		if o.room = min(o.room, left); o.room < crumb {
			o.room = 0
			continue
		}
		left, paths = left-o.room, paths+1
		moreDirect = moreDirect || o.path.Hop == p.To && o.room > o.path.Share+1e-4
	}
	better := left < crumb && (paths < had || moreDirect)
	if better {
		for _, o := range offers {
			m.place(p, o.path, o.room)
		}
	}
	p.Paths = slices.DeleteFunc(p.Paths, func(q Path) bool { return q.Share == 0 })
	return better
}

// roomiestUnused is the transit path with the most spare capacity below the top.
func (m *market) roomiestUnused(p *Pair) (hop int, ok bool) {
	most := 0.0
	for k := range m.N {
		first, second := p.From*m.N+k, k*m.N+p.To
		if spare := (m.top - m.level[first]) * m.Capacity[first]; spare > most {
			if spare = min(spare, (m.top-m.level[second])*m.Capacity[second]); spare > most && p.find(k) < 0 {
				hop, most = k, spare
			}
		}
	}
	return hop, most > 0
}
