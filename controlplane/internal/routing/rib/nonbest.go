package rib

import (
	"cmp"
	"slices"
)

// Finding a path's place in a list, and deciding on the list, take a cache miss
// for each path in it, so a table from n peers would cost n² of them. Hence a
// new path that is outranked goes among its dest's non-best paths, in no order, and stays
// there until it changes, may be needed, or is looked at.

// outranksNonBest reports whether a conclusion drawn from d's list alone stands.
// It keeps true that every non-best path ranks below what is advertised.
func (r *RIB) outranksNonBest(d *dest, o *conclusion) bool {
	return d.nonBest == 0 || o.advertised != 0 && o.source >= firstPeer && r.sets.at(o.advertised).rank <= r.sets.at(d.advertised).rank
}

// sortIn makes d's list hold all of its paths.
func (r *RIB) sortIn(d *dest) {
	if d.nonBest == 0 {
		return
	}
	slots := r.unsorted[:0]
	for slot := d.nonBest; slot != 0; slot = r.paths.at(slot).next {
		slots = append(slots, slot)
	}
	// A peer has one non-best path at most, and the list then none.
	slices.SortFunc(slots, func(a, b uint32) int { return cmp.Compare(r.paths.at(a).peer, r.paths.at(b).peer) })
	link := &d.paths
	for _, slot := range slots {
		p := r.paths.at(slot)
		link, _ = r.seekFrom(link, p.peer, p.pathID)
		p.next, *link = *link, slot
	}
	d.nonBest, r.unsorted = 0, slots
}
