package rib

import (
	"net/netip"
	"slices"
)

// Offers reports whether a peer has a usable path through the
// next hop, for the prefix or for one that covers it.
func (r *RIB) Offers(prefix netip.Prefix, nextHop netip.Addr) bool {
	for bits := prefix.Bits(); bits >= 0; bits-- {
		id := r.find(netip.PrefixFrom(prefix.Addr(), bits).Masked())
		if id == 0 {
			continue
		}
		d := r.dests.at(id)
		r.candidates = r.gather(r.candidates[:0], d)
		for _, c := range r.admit(d, r.candidates) {
			if !c.from.local() && slices.ContainsFunc(c.via.hops, func(h Hop) bool { return h.Address == nextHop }) {
				return true
			}
		}
	}
	return false
}

// NextHops returns those of the usable paths that peers have sent for just this prefix, chosen or not.
func (r *RIB) NextHops(prefix netip.Prefix) (sound, drained []netip.Addr) {
	id := r.find(prefix)
	if id == 0 {
		return nil, nil
	}
	d := r.dests.at(id)
	r.candidates = r.gather(r.candidates[:0], d)
	for _, c := range r.admit(d, r.candidates) {
		list := &sound
		if c.set.rank&(1<<rankDrained|1<<rankLongLived) != 0 {
			list = &drained
		}
		for i := 0; !c.from.local() && i < len(c.via.hops); i++ {
			*list = append(*list, c.via.hops[i].Address)
		}
	}
	return sound, drained
}
