package spf

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
)

// Input is all that routes depend on.
type Input struct {
	Graph
	// Topologies is by name. A name that it lacks is the graph as it is.
	Topologies map[string]Topology
	Prefixes   map[netip.Prefix]Destination
}

// Destination is where a prefix is, and by which topology it is reached.
type Destination struct {
	// Origins is in order, and has several for anycast.
	Origins  []Vertex
	Topology string
	Tags
}

// Tables is the routes of every vertex. The zero value has none.
type Tables struct {
	mesh    *mesh
	views   map[string]*view
	plains  map[originKey]*plain
	classes map[class]*table
	targets map[netip.Prefix]target
	// exceptions is where a vertex holds something other than what its table says.
	exceptions map[netip.Prefix]map[Vertex]Route
}

type originKey string

func keyOf(origins []Vertex) originKey {
	var b []byte
	for _, v := range origins {
		b = binary.AppendUvarint(b, uint64(v))
	}
	return originKey(b)
}

// class is the prefixes that share a table.
type class struct {
	origins  originKey
	topology string
}

// target is a prefix's routes. The zero value has none.
type target struct {
	table *table
	tags  Tags
}

func (t target) route(v Vertex) Route {
	if t.table == nil {
		return Route{}
	}
	return t.table.route(v, t.tags)
}

// Compute returns the tables for an input.
func Compute(in Input) Tables { return Tables{}.update(in).Tables }

// Prefixes returns those that some vertex may have a route for, in order.
func (t Tables) Prefixes() []netip.Prefix {
	all := slices.AppendSeq(slices.Collect(maps.Keys(t.targets)), maps.Keys(t.exceptions))
	slices.SortFunc(all, netip.Prefix.Compare)
	return slices.Compact(all)
}

// Route returns how a vertex reaches a prefix.
func (t Tables) Route(v Vertex, prefix netip.Prefix) Route {
	if r, ok := t.exceptions[prefix][v]; ok {
		return r
	}
	return t.targets[prefix].route(v)
}

// Hops is those of Route, which cost less alone.
func (t Tables) Hops(v Vertex, prefix netip.Prefix) []Hop {
	if table := t.targets[prefix].table; table != nil && t.exceptions[prefix] == nil {
		return table.hops(v)
	}
	return t.Route(v, prefix).Hops
}

// Unreachable counts the pairs of a vertex and a prefix that no way joins.
func (t Tables) Unreachable() (pairs int) {
	for _, target := range t.targets {
		for _, d := range target.table.dist {
			if d == unreachable {
				pairs++
			}
		}
	}
	return pairs
}

// update makes new tables from old ones, and remembers how.
type update struct {
	Tables
	*search
	old Tables
	in  Input
	// relinked has the vertices whose neighbours have changed.
	relinked []Vertex
	// touched has the vertices at which each view differs from the old one, and rerouted those whose plain route may.
	touched  map[string][]Vertex
	rerouted map[originKey][]Vertex
	repairs  map[*table]repair
}

// repair says that a table differs from an old one only at the suspects.
type repair struct {
	of       *table
	suspects []Vertex
}

func (t Tables) update(in Input) *update {
	u := &update{
		Tables: Tables{
			mesh: newMesh(in.Graph), views: map[string]*view{}, plains: make(map[originKey]*plain, len(t.plains)),
			classes: make(map[class]*table, len(t.classes)), targets: make(map[netip.Prefix]target, len(in.Prefixes)),
		},
		search: newSearch(len(in.Nodes)), old: t, in: in,
		touched: map[string][]Vertex{}, rerouted: map[originKey][]Vertex{}, repairs: make(map[*table]repair, len(t.classes)),
	}
	if t.mesh != nil {
		u.relinked = slices.DeleteFunc(u.mesh.vertices(), func(v Vertex) bool { return slices.Equal(u.mesh.neighbors(v), t.mesh.neighbors(v)) })
	}
	for prefix, d := range in.Prefixes {
		u.targets[prefix] = target{u.table(d), d.Tags}
	}
	return u
}

func (u *update) table(d Destination) *table {
	c := class{keyOf(d.Origins), d.Topology}
	if t := u.classes[c]; t != nil {
		return t
	}
	w, p, old := u.view(d.Topology), u.plain(c.origins, d.Origins), u.old.classes[c]
	if old == nil || old.weighted != w.weighted {
		u.classes[c] = u.newTable(w, p, d.Origins)
		return u.classes[c]
	}
	t, suspects := u.repair(old, w, p, u.touched[d.Topology])
	u.classes[c], u.repairs[t] = t, repair{old, append(suspects, u.rerouted[c.origins]...)}
	return t
}

func (u *update) view(topology string) *view {
	w := u.views[topology]
	if w == nil {
		w = newView(u.mesh, u.in.Topologies[topology])
		if u.views[topology] = w; u.old.views[topology] != nil {
			u.touched[topology] = w.differences(u.old.views[topology])
		}
	}
	return w
}

func (u *update) plain(key originKey, origins []Vertex) *plain {
	if p := u.plains[key]; p != nil {
		return p
	}
	old := u.old.plains[key]
	if old != nil && !slices.ContainsFunc(u.relinked, func(v Vertex) bool { return !old.holds(u.mesh, v) }) {
		u.plains[key] = old
		return old
	}
	p, moved := u.newPlain(u.mesh, origins, old)
	u.marks.clear()
	for _, v := range moved {
		u.marks.add(v)
		for _, n := range u.mesh.neighbors(v) {
			if !u.mesh.nodes[n].Pinned { // it may now need an injected route, or no longer
				u.marks.add(n)
			}
		}
	}
	u.plains[key], u.rerouted[key] = p, slices.Clone(u.marks.list)
	return p
}
