package rib

import (
	"cmp"
	"slices"
)

// Finding a path's place in a list, and deciding on the list, take a cache miss
// for each path in it, so a table from n peers would cost n² of them. Hence a
// new path that is outranked goes on its dest's shelf, in no order, and stays
// there until it changes, may be needed, or is looked at.

// outranksShelf reports whether a conclusion drawn from d's list alone stands.
// It keeps true that all on the shelf ranks below what is advertised.
func (r *RIB) outranksShelf(d *dest, o *conclusion) bool {
	return d.shelf == 0 || o.advertised != 0 && o.source >= firstPeer && r.sets.at(o.advertised).rank <= r.sets.at(d.advertised).rank
}

// unshelve makes d's list hold all of its paths.
func (r *RIB) unshelve(d *dest) {
	if d.shelf == 0 {
		return
	}
	slots := r.shelved[:0]
	for slot := d.shelf; slot != 0; slot = r.paths.at(slot).next {
		slots = append(slots, slot)
	}
	// The shelf has one path of a peer at most, and the list then none.
	slices.SortFunc(slots, func(a, b uint32) int { return cmp.Compare(r.paths.at(a).peer, r.paths.at(b).peer) })
	link := &d.paths
	for _, slot := range slots {
		p := r.paths.at(slot)
		link, _ = r.seekFrom(link, p.peer, p.pathID)
		p.next, *link = *link, slot
	}
	d.shelf, r.shelved = 0, slots
}
