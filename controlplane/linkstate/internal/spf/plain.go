package spf

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	none Vertex = -1
	// noPath is the length at a vertex that plain BGP leaves without a route.
	noPath = -1
)

// plain is what BGP makes of a destination with no controller and no policy:
// the fewest hops, and never through one AS twice.
type plain struct {
	// parent is the neighbour whose path a vertex passes on: the first of those that tie.
	parent []Vertex
	length []int32
}

// newPlain also returns the vertices whose path is not as in old, unless that is nil.
func (s *search) newPlain(m *mesh, origins []Vertex, old *plain) (_ *plain, moved []Vertex) {
	p := &plain{slices.Repeat([]Vertex{none}, len(m.nodes)), slices.Repeat([]int32{noPath}, len(m.nodes))}
	s.queue = append(s.queue[:0], origins...)
	queue := s.queue
	for _, v := range origins {
		p.length[v] = 0
	}
	for i := 0; i < len(queue); i++ {
		v := queue[i]
		for _, u := range m.neighbors(v) {
			fresh := p.length[u] == noPath
			if (fresh || v < p.parent[u] && p.length[u] == p.length[v]+1) && p.accepts(m, u, v) {
				if p.parent[u], p.length[u] = v, p.length[v]+1; fresh {
					queue = append(queue, u)
				}
			}
		}
	}
	if s.queue = queue; old == nil {
		return p, nil
	}
	s.marks.clear()
	for _, v := range queue[len(origins):] {
		if p.parent[v] != old.parent[v] || s.marks.has(p.parent[v]) {
			s.marks.add(v)
		}
	}
	for v, length := range p.length {
		if length == noPath && old.length[v] != noPath {
			s.marks.add(Vertex(v))
		}
	}
	return p, slices.Clone(s.marks.list)
}

// holds reports whether a vertex would choose the same parent among the neighbours that it has now.
func (p *plain) holds(m *mesh, v Vertex) bool {
	best := none
	for _, n := range m.neighbors(v) {
		if p.length[n] != noPath && (best == none || p.length[n] < p.length[best]) && p.accepts(m, v, n) {
			best = n
		}
	}
	return p.length[v] == 0 || best == p.parent[v]
}

// accepts is the loop check of RFC 4271 section 9.1.2, for the path that a neighbour sends.
func (p *plain) accepts(m *mesh, v, neighbor Vertex) bool {
	for u := neighbor; m.sharesASN[v] && u != none; u = p.parent[u] {
		if m.nodes[u].ASN == m.nodes[v].ASN {
			return false
		}
	}
	return true
}

// takes reports whether a vertex with an AS of its own has just these next hops, with equal shares.
func (p *plain) takes(m *mesh, v Vertex, hops []Hop) bool {
	for _, n := range m.neighbors(v) {
		if p.length[n] != noPath && p.length[n]+1 == p.length[v] {
			if len(hops) == 0 || hops[0] != (Hop{Vertex: n}) {
				return false
			}
			hops = hops[1:]
		}
	}
	return len(hops) == 0
}

func (p *plain) path(m *mesh, v Vertex) attr.Path {
	asns := make([]attr.ASN, 0, 16)
	for u := p.parent[v]; u != none; u = p.parent[u] {
		asns = append(asns, m.nodes[u].ASN)
	}
	return attr.Sequence(asns...)
}
