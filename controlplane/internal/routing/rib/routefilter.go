package rib

import (
	"net/netip"
	"reflect"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

var notAllowed = &Reason{StageFilter, "", "the prefix is not on the allow list"}

func (s *rpaState) filtersOf(id PeerID, d rpa.Direction) []*rpa.Filter {
	if s == nil || int(id) >= len(s.filters) {
		return nil
	}
	return s.filters[id][d]
}

func (s *rpaState) drains(p *peer) bool { return s != nil && !p.local() && s.Drains(int(p.id)) }

// blocker returns the filter that stops a prefix on its way from or to a peer, or nil.
func (s *rpaState) blocker(id PeerID, d rpa.Direction, prefix netip.Prefix) *rpa.Filter {
	for _, f := range s.filtersOf(id, d) {
		if !f.LogOnly && !f.Allows(d, prefix) {
			return f
		}
	}
	return nil
}

func (s *rpaState) filterIn(prefix netip.Prefix, paths []candidate) {
	// Peers mostly share one filter, which need be asked only once.
	var asked *rpa.Filter
	var allowed bool
	for i := range paths {
		for _, f := range s.filters[paths[i].from.id][rpa.In] {
			if f != asked {
				asked, allowed = f, f.LogOnly || f.Allows(rpa.In, prefix)
			}
			if !allowed {
				paths[i].lost = notAllowed
			}
		}
	}
}

// note counts a route under each of the filters that do not allow it.
func (s *rpaState) note(filters []*rpa.Filter, d rpa.Direction, p *peer, prefix netip.Prefix) {
	for _, f := range filters {
		if !f.Allows(d, prefix) {
			tally := &s.statements[f.Index].In
			if d == rpa.Out {
				tally = &s.statements[f.Index].Out
			}
			*tally = Filtered{tally.Count + 1, prefix, p.Name}
		}
	}
}

func (s *rpaState) countReceived(from *peer, list []attr.NLRI) {
	if filters := s.filtersOf(from.id, rpa.In); filters != nil {
		for _, n := range list {
			s.note(filters, rpa.In, from, n.Prefix)
		}
	}
}

func anyObjects(filters []*rpa.Filter, d rpa.Direction, prefix netip.Prefix) bool {
	return slices.ContainsFunc(filters, func(f *rpa.Filter) bool { return !f.Allows(d, prefix) })
}

// passesOut is the step after export policy, so it counts only what that would have sent.
func (r *RIB) passesOut(to *peer, d *dest) bool {
	filters, prefix := r.rpas.filtersOf(to.id, rpa.Out), d.prefix()
	if !anyObjects(filters, rpa.Out, prefix) {
		return true
	}
	var s attr.Set
	if !r.exportPath(to, prefix, to.offer(d), &s).refuses() {
		r.rpas.note(filters, rpa.Out, to, prefix)
	}
	return r.rpas.blocker(to.id, rpa.Out, prefix) == nil
}

// refilter revisits the routes that a filter objects to, where it has come to a peer or left it.
func (r *RIB) refilter(old *rpaState) {
	next := r.rpas
	for _, p := range r.peers {
		if p == nil {
			continue
		}
		if drained := next.drains(p); drained != p.drained {
			p.drained = drained
			r.reimport(p)
			if p.isUp {
				r.markAll(p, attr.AllFamilies)
			}
		}
		if came, either := changedFilters(old, next, p.id, rpa.In); either != nil {
			r.sweep(p, func(id uint32, d *dest, _ *path) bool {
				if anyObjects(either, rpa.In, d.prefix()) {
					next.note(came, rpa.In, p, d.prefix())
					r.touch(id, byRPA)
				}
				return true
			}, nil)
		}
		if _, either := changedFilters(old, next, p.id, rpa.Out); either != nil && p.isUp {
			r.walkAll(func(id uint32, d *dest) {
				if p.isUp && d.paths != 0 && anyObjects(either, rpa.Out, d.prefix()) {
					r.mark(p, id, d)
				}
			})
		}
	}
}

// changedFilters returns the filters that only next has, and those that only one of the two has.
func changedFilters(old, next *rpaState, id PeerID, d rpa.Direction) (came, either []*rpa.Filter) {
	only := func(in, notIn *rpaState) (list []*rpa.Filter) {
		for _, f := range in.filtersOf(id, d) {
			if !slices.ContainsFunc(notIn.filtersOf(id, d), func(g *rpa.Filter) bool {
				return f.Document == g.Document && reflect.DeepEqual(f.Spec, g.Spec)
			}) {
				list = append(list, f)
			}
		}
		return list
	}
	came = only(next, old)
	return came, append(only(old, next), came...)
}
