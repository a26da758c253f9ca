package spf

import (
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const unreachable = math.MaxUint64

// Hop is a next vertex.
type Hop struct {
	Vertex Vertex
	// Weight is what the shortest paths through it can carry, or 0 where a route's hops share equally.
	Weight attr.Bandwidth
}

// Tags is what a prefix's origin announces it with.
type Tags struct {
	Origin      attr.Origin
	Communities attr.Communities
}

// Route is how a vertex reaches a prefix. It has no Hops at the prefix's own vertex, nor where there is no way.
type Route struct {
	Hops []Hop
	// Injected is false where plain BGP is left to find the same.
	Injected bool
	// Path is the AS path that plain BGP would give the vertex, which need not be
	// the way of the packets. It is empty where plain BGP would give it no route.
	Path attr.Path
	Tags
	// doubted says that the vertex may hold something else.
	doubted bool
}

// table is every vertex's way to some origins under one topology. It holds only
// distances, from which the next hops follow, so a change of hops alone costs nothing.
type table struct {
	*view
	plain *plain
	dist  []uint64
	// reach is what each vertex's shortest paths can carry together. It is nil unless the mesh is weighted.
	reach []attr.Bandwidth
}

// leads reports whether an arc of a vertex is on one of its shortest paths.
func (t *table) leads(v Vertex, arc int32) bool {
	d := t.dist[t.head[arc]]
	return d != unreachable && d+t.cost[arc] == t.dist[v]
}

func (t *table) bottleneck(arc int32) attr.Bandwidth {
	return min(t.capacity[arc], t.reach[t.head[arc]])
}

func (t *table) hops(v Vertex) []Hop {
	hops, unequal, limited := make([]Hop, 0, 64), false, true
	for arc := t.first[v]; arc < t.first[v+1]; arc++ {
		if !t.leads(v, arc) {
			continue
		}
		h := Hop{Vertex: t.head[arc]}
		if t.weighted {
			h.Weight = t.bottleneck(arc)
		}
		hops = append(hops, h)
		unequal, limited = unequal || h.Weight != hops[0].Weight, limited && h.Weight != unlimited
	}
	for i := 0; i < len(hops) && (!unequal || !limited); i++ {
		hops[i].Weight = 0
	}
	return append([]Hop(nil), hops...)
}

func (t *table) route(v Vertex, tags Tags) Route {
	hops := t.hops(v)
	if len(hops) == 0 {
		return Route{}
	}
	return Route{Hops: hops, Injected: t.nodes[v].Pinned || !t.plain.takes(t.mesh, v, hops), Path: t.plain.path(t.mesh, v), Tags: tags}
}

// newTable is Dijkstra's algorithm from all the origins at once.
func (s *search) newTable(w *view, p *plain, origins []Vertex) *table {
	t := &table{view: w, plain: p, dist: slices.Repeat([]uint64{unreachable}, len(w.nodes))}
	for _, v := range origins {
		t.dist[v] = 0
		s.heap.push(0, v)
	}
	order := s.relax(t)
	if w.weighted {
		t.reach = make([]attr.Bandwidth, len(w.nodes))
		for _, v := range order {
			t.reach[v] = t.carries(v)
		}
	}
	return t
}

// relax settles what is on the heap and all that gets nearer by it, and returns those, nearest first.
func (s *search) relax(t *table) []Vertex {
	s.queue = s.queue[:0]
	for len(s.heap) > 0 {
		d, v := s.heap.pop()
		if d != t.dist[v] {
			continue
		}
		s.queue = append(s.queue, v)
		costs := arcsOf(t.mesh, t.cost, v)
		for i, u := range t.neighbors(v) {
			if far := d + costs[i]; far < t.dist[u] {
				t.dist[u] = far
				s.heap.push(far, u)
			}
		}
	}
	return s.queue
}

func (t *table) carries(v Vertex) (sum attr.Bandwidth) {
	if t.dist[v] == 0 {
		return unlimited
	}
	for arc := t.first[v]; arc < t.first[v+1]; arc++ {
		if t.leads(v, arc) {
			sum += t.bottleneck(arc)
		}
	}
	return sum
}
