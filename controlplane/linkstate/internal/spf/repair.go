package spf

import "slices"

// repair returns a table for a view that differs from the old table's at some
// vertices, and every vertex whose hops or weights may differ. It searches only
// where distances change, in the manner of Ramalingam and Reps.
func (s *search) repair(old *table, w *view, p *plain, touched []Vertex) (*table, []Vertex) {
	t := &table{w, p, old.dist, old.reach}
	var moved []Vertex
	if slices.ContainsFunc(touched, func(v Vertex) bool { return t.nearest(v) != t.dist[v] }) {
		t.dist = slices.Clone(t.dist)
		moved = s.mendDistances(t, touched)
	}
	s.marks.clear()
	for _, v := range touched {
		s.marks.add(v)
	}
	for _, v := range moved {
		if t.dist[v] == old.dist[v] {
			continue
		}
		s.marks.add(v)
		for arc := t.first[v]; arc < t.first[v+1]; arc++ {
			// The arc's other end led here, or does now. One whose cost has changed is touched.
			u, cost := t.head[arc], t.cost[arc]
			if t.dist[v]+cost == t.dist[u] || old.dist[v]+cost == old.dist[u] {
				s.marks.add(u)
			}
		}
	}
	if w.weighted {
		s.mendReach(t)
	}
	return t, slices.Clone(s.marks.list)
}

// nearest is the distance that a vertex's neighbours give it.
func (t *table) nearest(v Vertex) uint64 {
	if t.dist[v] == 0 {
		return 0
	}
	best, costs := uint64(unreachable), arcsOf(t.mesh, t.cost, v)
	for i, n := range t.neighbors(v) {
		if t.dist[n] != unreachable {
			best = min(best, t.dist[n]+costs[i])
		}
	}
	return best
}

// mendDistances returns the vertices whose distance it has set anew.
func (s *search) mendDistances(t *table, touched []Vertex) (moved []Vertex) {
	// First go the distances that no neighbour bears out any more, and those that rested on them.
	for doubted := slices.Clone(touched); len(doubted) > 0; doubted = doubted[1:] {
		v := doubted[0]
		was := t.dist[v]
		if t.nearest(v) <= was {
			continue
		}
		t.dist[v], moved = unreachable, append(moved, v)
		for arc := t.first[v]; arc < t.first[v+1]; arc++ {
			if u := t.head[arc]; t.dist[u] >= was+t.cost[arc] {
				doubted = append(doubted, u)
			}
		}
	}
	for _, v := range slices.Concat(moved, touched) {
		if d := t.nearest(v); d < t.dist[v] {
			t.dist[v] = d
			s.heap.push(d, v)
		}
	}
	return append(moved, s.relax(t)...)
}

// mendReach starts at the marked vertices, and marks those that lead to one whose reach changes.
func (s *search) mendReach(t *table) {
	for _, v := range s.marks.list {
		s.heap.push(t.dist[v], v)
	}
	for shared := true; len(s.heap) > 0; {
		d, v := s.heap.pop()
		reach := t.carries(v)
		if reach == t.reach[v] {
			continue
		}
		if shared {
			t.reach, shared = slices.Clone(t.reach), false
		}
		t.reach[v] = reach
		for arc := t.first[v]; arc < t.first[v+1] && d != unreachable; arc++ {
			if u := t.head[arc]; t.dist[u] == d+t.cost[arc] && s.marks.add(u) {
				s.heap.push(t.dist[u], u)
			}
		}
	}
}
