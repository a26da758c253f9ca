package spf

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

func prefixOf(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24)
}

// world is a random input, which changes a little at a time.
type world struct {
	*rapid.T
	Input
}

func newWorld(t *rapid.T, full, sharedASNs bool) *world {
	w := &world{T: t}
	n := rapid.IntRange(3, 12).Draw(t, "vertices")
	for v := range n {
		w.Nodes = append(w.Nodes, Node{ASN: attr.ASN(65001 + v), Pinned: full})
		if v > 0 {
			w.Edges = append(w.Edges, Edge{Pair: Between(Vertex(v), Vertex(rapid.IntRange(0, v-1).Draw(t, "parent")))})
		}
	}
	for range rapid.IntRange(1, 2*n).Draw(t, "more edges") {
		w.addEdge()
	}
	for range 3 {
		if a, b := w.vertex(), w.vertex(); sharedASNs {
			w.Nodes[a].ASN = w.Nodes[b].ASN
		}
	}
	w.Prefixes = map[netip.Prefix]Destination{}
	for i := range 4 {
		w.Prefixes[prefixOf(i)] = Destination{Origins: w.origins()}
	}
	w.changeIntent()
	return w
}

func (w *world) vertex() Vertex { return Vertex(rapid.IntRange(0, len(w.Nodes)-1).Draw(w.T, "vertex")) }
func (w *world) chance(of int) bool {
	return rapid.IntRange(1, of).Draw(w.T, "chance") == of
}

func (w *world) origins() []Vertex {
	a, b := w.vertex(), w.vertex()
	if a != b && w.chance(4) {
		return []Vertex{min(a, b), max(a, b)}
	}
	return []Vertex{a}
}

func (w *world) addEdge() {
	e := Edge{Pair: Between(w.vertex(), w.vertex()), Capacity: rapid.SampledFrom([]attr.Bandwidth{0, 0, 10, 40, 100}).Draw(w.T, "capacity")}
	if e.Pair[0] != e.Pair[1] {
		w.Edges = append(slices.DeleteFunc(slices.Clone(w.Edges), func(old Edge) bool { return old.Pair == e.Pair }), e)
	}
}

func (w *world) changeIntent() {
	w.Topologies, w.Prefixes = map[string]Topology{}, maps.Clone(w.Prefixes)
	for _, name := range []string{"a", "b"} {
		t := Topology{map[Pair]uint32{}, map[Pair]bool{}, map[Vertex]bool{w.vertex(): w.chance(3)}}
		for _, e := range w.Edges {
			t.Metrics[e.Pair], t.OverloadedEdges[e.Pair] = rapid.SampledFrom([]uint32{0, 0, 2, 3, 9}).Draw(w.T, "metric"), w.chance(12)
		}
		w.Topologies[name] = t
	}
	for _, prefix := range slices.SortedFunc(maps.Keys(w.Prefixes), netip.Prefix.Compare) {
		if d := w.Prefixes[prefix]; w.chance(2) {
			d.Topology = rapid.SampledFrom([]string{"a", "b", ""}).Draw(w.T, "topology")
			w.Prefixes[prefix] = d
		}
	}
}

func (w *world) changeGraph() {
	for range rapid.IntRange(1, 3).Draw(w.T, "links") {
		if len(w.Edges) == 0 || w.chance(2) {
			w.addEdge()
		} else {
			i := rapid.IntRange(0, len(w.Edges)-1).Draw(w.T, "lost")
			w.Edges = slices.Delete(slices.Clone(w.Edges), i, i+1)
		}
	}
}

func (w *world) change() {
	switch {
	case w.chance(4):
		w.changeIntent()
	case w.chance(6):
		w.Prefixes = maps.Clone(w.Prefixes)
		w.Prefixes[prefixOf(0)] = Destination{Origins: w.origins(), Tags: Tags{Origin: attr.Incomplete}}
	case w.chance(5):
		v := w.vertex()
		w.Nodes[v].Pinned = !w.Nodes[v].Pinned
	default:
		w.changeGraph()
	}
}

// twin is the slow and obvious way to a prefix's hops: Bellman and Ford, then recursion.
func twin(in Input, d Destination) [][]Hop {
	t := in.Topologies[d.Topology]
	cost := func(e Edge) int {
		one := map[bool]int{true: 1e9}
		return int(cmp.Or(t.Metrics[e.Pair], 1)) + one[t.OverloadedEdges[e.Pair]] + one[t.OverloadedVertices[e.Pair[0]]] + one[t.OverloadedVertices[e.Pair[1]]]
	}
	const far = 1 << 60
	dist := slices.Repeat([]int{far}, len(in.Nodes))
	for _, v := range d.Origins {
		dist[v] = 0
	}
	for range in.Nodes {
		for _, e := range in.Edges {
			a, b := e.Pair[0], e.Pair[1]
			dist[a], dist[b] = min(dist[a], dist[b]+cost(e)), min(dist[b], dist[a]+cost(e))
		}
	}
	var weighed func(v Vertex) []Hop
	weighed = func(v Vertex) (hops []Hop) {
		for _, e := range in.Edges {
			if n := e.Pair[0] + e.Pair[1] - v; slices.Contains(e.Pair[:], v) && dist[n]+cost(e) == dist[v] {
				var beyond attr.Bandwidth
				for _, h := range weighed(n) {
					beyond += h.Weight
				}
				hops = append(hops, Hop{n, min(cmp.Or(e.Capacity, unlimited), cmp.Or(beyond, unlimited))})
			}
		}
		slices.SortFunc(hops, func(a, b Hop) int { return cmp.Compare(a.Vertex, b.Vertex) })
		return hops
	}
	all := make([][]Hop, len(in.Nodes))
	for v := range all {
		hops := weighed(Vertex(v))
		if slices.ContainsFunc(hops, func(h Hop) bool { return h.Weight == unlimited }) || !slices.ContainsFunc(hops, func(h Hop) bool { return h.Weight != hops[0].Weight }) {
			for i := range hops {
				hops[i].Weight = 0
			}
		}
		all[v] = hops
	}
	return all
}

type place struct {
	vertex Vertex
	prefix netip.Prefix
}

// fabric is the injected routes, as told by the changes alone.
type fabric map[place]Route

func (f fabric) apply(changes ...Change) {
	for _, c := range changes {
		if f[place{c.Vertex, c.Prefix}] = c.To; !c.To.Injected {
			delete(f, place{c.Vertex, c.Prefix})
		}
	}
}

// forwarding runs BGP to its end: a vertex with an injected route uses that and passes on
// its AS path, and every other takes the shortest paths that it hears and that lack its own AS.
func (f fabric) forwarding(in Input, prefix netip.Prefix, origins []Vertex) [][]Vertex {
	hops, sent := make([][]Vertex, len(in.Nodes)), make([]attr.Path, len(in.Nodes))
	for range 2 * len(in.Nodes) {
		for v, node := range in.Nodes {
			r, injected := f[place{Vertex(v), prefix}]
			best := r.Path
			hops[v], sent[v] = verticesOf(r.Hops), ""
			for _, e := range in.Edges {
				n := e.Pair[0] + e.Pair[1] - Vertex(v)
				switch {
				case injected, !slices.Contains(e.Pair[:], Vertex(v)), sent[n] == "", sent[n].Count(node.ASN) > 0:
				case best == "" || sent[n].Len() < best.Len():
					best, hops[v] = sent[n], []Vertex{n}
				case sent[n].Len() == best.Len():
					hops[v] = append(hops[v], n)
				}
			}
			if slices.Sort(hops[v]); slices.Contains(origins, Vertex(v)) {
				hops[v], sent[v] = nil, attr.Sequence(node.ASN)
			} else if best != "" {
				sent[v] = best.Prepend(node.ASN, 1)
			}
		}
	}
	return hops
}

func verticesOf(hops []Hop) (list []Vertex) {
	for _, h := range hops {
		list = append(list, h.Vertex)
	}
	return list
}

func hasLoop(hops [][]Vertex) bool {
	done := make([]bool, len(hops))
	for range hops {
		for v := range hops {
			done[v] = !slices.ContainsFunc(hops[v], func(n Vertex) bool { return !done[n] })
		}
	}
	return slices.Contains(done, false)
}

// loops looks at every state that a wave can pass through at once, by giving each vertex its hops of before and after.
func (f fabric) loops(in Input, wave []Change) bool {
	after := maps.Clone(f)
	after.apply(wave...)
	for prefix, d := range in.Prefixes {
		hops := f.forwarding(in, prefix, d.Origins)
		for v, more := range after.forwarding(in, prefix, d.Origins) {
			hops[v] = append(hops[v], more...)
		}
		if hasLoop(hops) {
			return true
		}
	}
	return false
}

func TestRepairedTablesAndTheirChangesMatchTheTwin(t *testing.T) {
	t.Parallel()
	property.Check(t, func(t *rapid.T) {
		w, f, tables := newWorld(t, rapid.Bool().Draw(t, "full"), true), fabric{}, Tables{}
		for range 8 {
			p := tables.Plan(w.Input, Options{})
			f.apply(slices.Concat(p.Waves...)...)
			tables = p.After(len(p.Waves))
			fresh := Compute(w.Input)
			for prefix, d := range w.Prefixes {
				for v, want := range twin(w.Input, d) {
					at := place{Vertex(v), prefix}
					got := tables.Route(at.vertex, prefix)
					if !slices.Equal(got.Hops, want) || !reflect.DeepEqual(got, fresh.Route(at.vertex, prefix)) {
						t.Fatalf("%v has %+v, and not %v", at, got, want)
					}
					if told, ok := f[at]; ok != got.Injected || ok && !reflect.DeepEqual(told, got) {
						t.Fatalf("%v was told %+v, and not %+v", at, told, got)
					}
					if got.Path.Count(w.Nodes[v].ASN) > 0 {
						t.Fatalf("%v would refuse the path %v", at, got.Path)
					}
				}
			}
			w.change()
		}
	})
}

// The fabric starts and ends on plain BGP, and a plan may be cut short by the next.
func TestNoLoopAtAnyStep(t *testing.T) {
	t.Parallel()
	for _, full := range []bool{true, false} {
		t.Run(fmt.Sprint("full=", full), func(t *testing.T) {
			t.Parallel()
			property.Check(t, func(t *rapid.T) { steer(t, full, false) })
		})
	}
}

// Here plain BGP hangs on how ties are broken, which the model does in another way than the planner.
// So the first and the last plan are not judged.
func TestNoLoopAmongVerticesThatShareAnAS(t *testing.T) {
	t.Parallel()
	property.Check(t, func(t *rapid.T) { steer(t, rapid.Bool().Draw(t, "full"), true) })
}

func steer(t *rapid.T, full, sharedASNs bool) {
	w, f, tables := newWorld(t, full, sharedASNs), fabric{}, Tables{}
	program := func(in Input, whole bool) {
		judged := !sharedASNs || tables.mesh != nil && in.Prefixes != nil
		p := tables.Plan(in, Options{Hold: w.chance(4)})
		waves := len(p.Waves)
		if !whole {
			waves = rapid.IntRange(0, waves).Draw(w.T, "waves")
		}
		for i, wave := range p.Waves[:waves] {
			if judged && f.loops(w.Input, wave) {
				w.Fatalf("a loop in wave %d: %+v", i, wave)
			}
			f.apply(wave...)
		}
		tables = p.After(waves)
	}
	program(w.Input, true)
	for range 5 {
		// Without an injected route, a vertex follows the links at its own pace.
		if before := w.Edges; !full || w.chance(2) {
			w.changeIntent()
		} else if w.changeGraph(); !connected(w.Input) {
			w.Edges = before
		}
		program(w.Input, w.chance(2))
	}
	program(w.Input, true)
	for prefix, d := range w.Prefixes {
		want := twin(w.Input, d)
		for v, got := range f.forwarding(w.Input, prefix, d.Origins) {
			if !slices.Equal(got, verticesOf(want[v])) {
				w.Fatalf("vertex %d forwards %s to %v, and not %v", v, prefix, got, want[v])
			}
		}
	}
	if program(Input{Graph: w.Graph}, true); len(f) > 0 {
		w.Fatalf("routes are left: %v", f)
	}
}

func connected(in Input) bool {
	return !slices.ContainsFunc(twin(in, Destination{Origins: []Vertex{0}})[1:], func(hops []Hop) bool { return hops == nil })
}

// ring has vertex 0 as the origin of one prefix.
func ring(asns ...attr.ASN) Input {
	in := Input{Prefixes: map[netip.Prefix]Destination{prefixOf(0): {Origins: []Vertex{0}, Topology: "t"}}}
	for v, asn := range asns {
		in.Nodes, in.Edges = append(in.Nodes, Node{ASN: asn}), append(in.Edges, Edge{Pair: Between(Vertex(v), Vertex((v+1)%len(asns)))})
	}
	return in
}

var firstLinkOverloaded = map[string]Topology{"t": {OverloadedEdges: map[Pair]bool{{0, 1}: true}}}

func TestTheSameChangesAllAtOnceWouldLoop(t *testing.T) {
	in := ring(1, 2, 3, 4, 5, 6)
	before := Compute(in)
	in.Topologies = firstLinkOverloaded
	p := before.Plan(in, Options{})
	if len(p.Waves) != 3 || !(fabric{}).loops(in, slices.Concat(p.Waves...)) {
		t.Fatalf("no loop is found in %+v", p.Waves)
	}
}

func TestAVertexThatPlainBGPLeavesOutGetsAnEmptyPath(t *testing.T) {
	r := Compute(ring(1, 2, 1, 3)).Route(2, prefixOf(0))
	if !r.Injected || r.Path != "" || len(r.Hops) != 2 {
		t.Fatalf("%+v", r)
	}
}

func TestAVertexThatSharesItsASIsNotLeftToPlainBGP(t *testing.T) {
	tables := Compute(ring(1, 2, 3, 2))
	if shared, own := tables.Route(1, prefixOf(0)), tables.Route(2, prefixOf(0)); !shared.Injected || own.Injected {
		t.Fatalf("%+v and %+v", shared, own)
	}
}

func TestHeldRoutesStayUntilReleasedAndAResendOutlivesItsPlan(t *testing.T) {
	in, steered := ring(1, 2, 3), ring(1, 2, 3)
	steered.Topologies = firstLinkOverloaded
	only := func(p Plan) Change {
		t.Helper()
		if len(p.Waves) != 1 || len(p.Waves[0]) != 1 {
			t.Fatalf("%+v", p.Waves)
		}
		return p.Waves[0][0]
	}
	held := Compute(steered).Plan(in, Options{Hold: true})
	if c := only(held); !c.To.Injected || c.To.Hops[0].Vertex != 0 {
		t.Fatalf("%+v", c)
	}
	if c := only(held.After(1).Plan(in, Options{})); c.To.Injected {
		t.Fatalf("%+v", c)
	}
	abandoned := Compute(steered).Plan(steered, Options{Resend: map[Vertex]bool{1: true, 2: true}}).After(0)
	if c := only(abandoned.Plan(steered, Options{})); c.Vertex != 1 || !c.To.Injected {
		t.Fatalf("%+v", c)
	}
}
