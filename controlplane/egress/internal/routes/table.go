package routes

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// Source is one BGP session of one router, for as long as it lasts.
type Source uint32

// shared is the one copy of a route that many paths have.
type shared struct {
	Route
	paths int
}

type path struct {
	source Source
	id     uint32
	route  *shared
}

// Table is the routes of each prefix. The zero value is empty.
type Table struct {
	// Selection is set before the first Put.
	Selection Selection

	prefixes bart.Table[[]path]
	counts   map[Source]int
	routes   map[Route]*shared
	// last saves a search for each further prefix of an UPDATE.
	last *shared
	// gone is the sources whose paths wait for Sweep.
	gone map[Source]bool
}

// Put adds a path, or replaces that with the same source and path identifier.
func (t *Table) Put(prefix netip.Prefix, source Source, id uint32, r Route) {
	route := t.hold(r)
	t.prefixes.Modify(prefix, func(paths []path, _ bool) ([]path, bool) {
		if at := index(paths, source, id); at >= 0 {
			t.release(paths[at].route)
			paths[at].route = route
			return paths, false
		}
		t.counts[source]++
		return append(paths, path{source, id, route}), false
	})
}

func (t *Table) hold(r Route) *shared {
	if t.routes == nil {
		t.routes, t.counts, t.gone = map[Route]*shared{}, map[Source]int{}, map[Source]bool{}
	}
	if r.rank = t.Selection.rank(r); t.last == nil || t.last.Route != r {
		if t.last = t.routes[r]; t.last == nil {
			t.last = &shared{Route: r}
			t.routes[r] = t.last
		}
	}
	t.last.paths++
	return t.last
}

func (t *Table) release(s *shared) {
	if s.paths--; s.paths == 0 {
		delete(t.routes, s.Route)
		t.last = nil
	}
}

// Remove takes a path out, if it is there.
func (t *Table) Remove(prefix netip.Prefix, source Source, id uint32) {
	t.prefixes.Modify(prefix, func(paths []path, _ bool) ([]path, bool) {
		if at := index(paths, source, id); at >= 0 {
			t.release(paths[at].route)
			paths = slices.Delete(paths, at, at+1)
			t.counts[source]--
		}
		return paths, len(paths) == 0
	})
}

func index(paths []path, source Source, id uint32) int {
	return slices.IndexFunc(paths, func(p path) bool { return p.source == source && p.id == id })
}

// Drop ends a source for good. [Table.Offers] knows at once, and the other readers after [Table.Sweep].
func (t *Table) Drop(source Source) {
	if t.counts[source] > 0 {
		t.gone[source] = true
	}
	delete(t.counts, source)
}

// Sweep removes the paths of all dropped sources, in one walk of the table.
func (t *Table) Sweep() {
	if len(t.gone) == 0 {
		return
	}
	isGone := func(p path) bool { return t.gone[p.source] }
	var touched []netip.Prefix
	for prefix, paths := range t.prefixes.All() {
		if slices.ContainsFunc(paths, isGone) {
			touched = append(touched, prefix)
		}
	}
	for _, prefix := range touched {
		t.prefixes.Modify(prefix, func(paths []path, _ bool) ([]path, bool) {
			for _, p := range paths {
				if isGone(p) {
					t.release(p.route)
				}
			}
			paths = slices.DeleteFunc(paths, isGone)
			return paths, len(paths) == 0
		})
	}
	clear(t.gone)
}

// Count is the number of a source's paths.
func (t *Table) Count(source Source) int { return t.counts[source] }

// Prefixes is the number of prefixes.
func (t *Table) Prefixes() int { return t.prefixes.Size() }

// Offers reports whether just this prefix has a route through an exit.
func (t *Table) Offers(prefix netip.Prefix, exit Exit) bool {
	paths, _ := t.prefixes.Get(prefix)
	return slices.ContainsFunc(paths, func(p path) bool { return !t.gone[p.source] && p.route.Exit == exit })
}

// Match returns the longest prefix with a route that covers all of p.
func (t *Table) Match(p netip.Prefix) (netip.Prefix, bool) {
	match, _, ok := t.prefixes.LookupPrefixLPM(p)
	return match, ok
}

// Choose is the routers' decision for the prefix that [Table.Match] gives.
func (t *Table) Choose(p netip.Prefix) (Choices, bool) {
	match, paths, ok := t.prefixes.LookupPrefixLPM(p)
	if !ok {
		return Choices{}, false
	}
	return t.choose(match, paths), true
}

// Covering yields the decision for each shorter prefix that covers p, the longest first.
func (t *Table) Covering(p netip.Prefix) iter.Seq[Choices] {
	return func(yield func(Choices) bool) {
		for prefix, paths := range t.prefixes.Supernets(p) {
			if prefix != p && !yield(t.choose(prefix, paths)) {
				return
			}
		}
	}
}

func (t *Table) choose(prefix netip.Prefix, paths []path) Choices {
	list := make([]*Route, len(paths))
	for i, p := range paths {
		list[i] = &p.route.Route
	}
	return t.Selection.choose(prefix, list)
}

// Cell returns the shortest prefix around an address in which all addresses have the same
// longest match. It is never a default route.
func (t *Table) Cell(address netip.Addr) (netip.Prefix, bool) {
	match, ok := t.Match(netip.PrefixFrom(address, address.BitLen()))
	for bits := max(match.Bits(), 1); ok; bits++ {
		if cell := netip.PrefixFrom(address, bits).Masked(); !t.hasLonger(cell) {
			return cell, true
		}
	}
	return netip.Prefix{}, false
}

func (t *Table) hasLonger(p netip.Prefix) bool {
	for inside := range t.prefixes.Subnets(p) {
		if inside != p {
			return true
		}
	}
	return false
}
