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
