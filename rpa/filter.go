package rpa

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/internal/routematch"
)

// Direction is the way that a route goes between a switch and its peer.
type Direction uint8

// The directions.
const (
	In Direction = iota
	Out
)

// String returns in or out.
func (d Direction) String() string {
	if d == In {
		return "in"
	}
	return "out"
}

// Filter is a compiled route-filter statement.
type Filter struct {
	Statement
	Spec  *RouteFilter
	peers int
	// allowed is indexed by Direction, and nil for one that is not filtered.
	allowed [2]*routematch.Index[struct{}]
}

func (p *Program) filter(id Statement, spec *RouteFilter) Filter {
	f := Filter{Statement: id, Spec: spec, peers: p.peerSet(spec.Peers)}
	for d, list := range spec.lists() {
		if list != nil {
			f.allowed[d] = routematch.SetOf(list.Allow)
		}
	}
	return f
}

// Filters returns the statements that filter one direction of a peer. A route
// passes where all of them allow it, those aside that are log-only.
func (e *Evaluator) Filters(peer int, d Direction) (filters []*Filter) {
	for i := range e.program.filters {
		if f := &e.program.filters[i]; f.allowed[d] != nil && e.members[f.peers][peer] {
			filters = append(filters, f)
		}
	}
	return filters
}

// Allows reports whether the list of a direction, if there is one, has the prefix.
func (f *Filter) Allows(d Direction, prefix netip.Prefix) bool {
	return f.allowed[d] == nil || f.allowed[d].Contains(prefix)
}

// Drains reports whether a statement drains the link to a peer.
func (e *Evaluator) Drains(peer int) bool {
	return slices.ContainsFunc(e.program.filters, func(f Filter) bool { return f.Spec.Drain && e.members[f.peers][peer] })
}
