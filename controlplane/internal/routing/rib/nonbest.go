package rib

import (
	"cmp"
	"slices"
)

// Finding a path's place in a list, and deciding on the list, take a cache miss
// for each path in it, so a table from n peers would cost n² of them. Hence a
// new path that is outranked goes among its dest's non-best paths, in no order, and stays
// there until it changes, may be needed, or is looked at. Any other new path goes to
// the front of the list, which is sorted when it is next read.

// longList is the length past which a list that has grown is thinned out.
const longList = 8

type sortedPath struct {
	order uint64
	slot  uint32
}

// outranksNonBest reports whether a conclusion drawn from d's list alone stands.
// It keeps true that every non-best path ranks below what is advertised.
func (r *RIB) outranksNonBest(d *dest, o *conclusion) bool {
	return d.nonBest == 0 || o.advertised != 0 && o.source >= firstPeer && r.sets.at(o.advertised).rank <= r.sets.at(d.advertised).rank
}

// sortIn makes d's list hold all of its paths, in order.
func (r *RIB) sortIn(d *dest) {
	if d.nonBest != 0 || d.flags&unsorted != 0 {
		r.sortLists(d, d.nonBest)
		d.nonBest = 0
	}
}

// sortLists makes d's list of itself and another, and returns its length.
func (r *RIB) sortLists(d *dest, other uint32) int {
	all := r.sorting[:0]
	for _, slot := range [...]uint32{d.paths, other} {
		for slot != 0 {
			p := r.paths.at(slot)
			all, slot = append(all, sortedPath{uint64(p.peer)<<32 | uint64(p.pathID), slot}), p.next
		}
	}
	slices.SortFunc(all, func(a, b sortedPath) int { return cmp.Compare(a.order, b.order) })
	link := &d.paths
	for _, p := range all {
		*link = p.slot
		link = &r.paths.at(p.slot).next
	}
	*link, d.flags, r.sorting = 0, d.flags&^unsorted, all
	return len(all)
}

// setAside moves the outranked paths of a dest that has just been decided among the non-best.
func (r *RIB) setAside(d *dest) {
	for link := &d.paths; *link != 0; {
		slot := *link
		if p := r.paths.at(slot); r.outranked(d, r.peers[p.peer], p.effective) {
			*link, p.next, d.nonBest = p.next, d.nonBest, slot
		} else {
			link = &p.next
		}
	}
}
