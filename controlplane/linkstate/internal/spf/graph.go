// Package spf computes every vertex's routes under several topologies, and the
// order in which to program a change. It is pure, and its results are immutable.
package spf

import (
	"cmp"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Vertex indexes a graph's Nodes.
type Vertex int32

// Graph is the links that work. The graphs of one sequence of plans have the same vertices.
type Graph struct {
	Nodes []Node
	// Edges has each pair of vertices at most once.
	Edges []Edge
}

// Node is what is known of a vertex.
type Node struct {
	ASN attr.ASN
	// Pinned has even those routes injected that plain BGP is expected to find.
	Pinned bool
}

// Pair is two vertices, the lower first.
type Pair [2]Vertex

// Between returns the pair of two vertices.
func Between(a, b Vertex) Pair { return Pair{min(a, b), max(a, b)} }

// Edge is a link that works both ways.
type Edge struct {
	Pair
	// Metric is 1 where it is 0, and Capacity is then no limit.
	Metric   uint32
	Capacity attr.Bandwidth
	// Drained overloads it in every topology.
	Drained bool
}

// Topology changes the costs of a graph. The zero value changes nothing.
type Topology struct {
	Metrics map[Pair]uint32
	// What is overloaded carries traffic only where no other way is left.
	OverloadedEdges    map[Pair]bool
	OverloadedVertices map[Vertex]bool
}

const (
	// MaxMetric is that of one edge.
	MaxMetric = math.MaxUint32
	// MaxVertices keeps every path's metric below overload, and its cost within 64 bits.
	MaxVertices = 1 << 14
	overload    = (MaxMetric + 1) * MaxVertices
)

var unlimited = attr.Bandwidth(math.Inf(1))

// mesh is a graph laid out for searching.
type mesh struct {
	nodes []Node
	// first has where each vertex's arcs start. They are in the order of their heads.
	first    []int32
	head     []Vertex
	edge     []*Edge
	capacity []attr.Bandwidth
	// weighted says that capacities differ, without which all weights are equal.
	weighted bool
	// sharesASN marks the vertices that may find their own ASN in a path.
	sharesASN []bool
}

func newMesh(g Graph) *mesh {
	type arc struct {
		tail, head Vertex
		edge       *Edge
	}
	arcs := make([]arc, 0, 2*len(g.Edges))
	for _, e := range g.Edges {
		arcs = append(arcs, arc{e.Pair[0], e.Pair[1], &e}, arc{e.Pair[1], e.Pair[0], &e})
	}
	slices.SortFunc(arcs, func(a, b arc) int { return cmp.Or(cmp.Compare(a.tail, b.tail), cmp.Compare(a.head, b.head)) })
	m := &mesh{nodes: slices.Clone(g.Nodes), first: make([]int32, len(g.Nodes)+1)}
	for _, a := range arcs {
		m.first[a.tail+1]++
		m.head, m.edge, m.capacity = append(m.head, a.head), append(m.edge, a.edge), append(m.capacity, cmp.Or(a.edge.Capacity, unlimited))
		m.weighted = m.weighted || a.edge.Capacity != arcs[0].edge.Capacity
	}
	holders := map[attr.ASN]int{}
	for v, n := range g.Nodes {
		m.first[v+1] += m.first[v]
		holders[n.ASN]++
	}
	for v, n := range g.Nodes {
		m.sharesASN = append(m.sharesASN, holders[n.ASN] > 1)
		// Which paths such a vertex refuses hangs on how others break their ties, which cannot be known.
		m.nodes[v].Pinned = n.Pinned || m.sharesASN[v]
	}
	return m
}

func (m *mesh) neighbors(v Vertex) []Vertex { return m.head[m.first[v]:m.first[v+1]] }

func (m *mesh) vertices() []Vertex {
	all := make([]Vertex, len(m.nodes))
	for v := range all {
		all[v] = Vertex(v)
	}
	return all
}

// view is a mesh under a topology. An edge costs the same both ways.
type view struct {
	*mesh
	cost []uint64
}

func newView(m *mesh, t Topology) *view {
	w := &view{m, make([]uint64, len(m.head))}
	for i, e := range m.edge {
		w.cost[i] = uint64(cmp.Or(t.Metrics[e.Pair], e.Metric, 1))
		// Crossing an overloaded vertex costs twice what starting or ending there does.
		for _, overloaded := range []bool{e.Drained || t.OverloadedEdges[e.Pair], t.OverloadedVertices[e.Pair[0]], t.OverloadedVertices[e.Pair[1]]} {
			if overloaded {
				w.cost[i] += overload
			}
		}
	}
	return w
}

func arcsOf[T any](m *mesh, values []T, v Vertex) []T { return values[m.first[v]:m.first[v+1]] }

// differences returns the vertices that are not as in an older view.
func (w *view) differences(old *view) []Vertex {
	return slices.DeleteFunc(w.vertices(), func(v Vertex) bool {
		return w.nodes[v] == old.nodes[v] && slices.Equal(w.neighbors(v), old.neighbors(v)) &&
			slices.Equal(arcsOf(w.mesh, w.cost, v), arcsOf(old.mesh, old.cost, v)) &&
			slices.Equal(arcsOf(w.mesh, w.capacity, v), arcsOf(old.mesh, old.capacity, v))
	})
}
