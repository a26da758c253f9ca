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

// NextHops is those of the usable paths that peers have sent for a prefix, chosen or not.
type NextHops struct {
	Sound, Drained []netip.Addr
	// Shunned are those of the drained ones whose link is drained at this end.
	Shunned []netip.Addr
}

// NextHops returns those for just this prefix.
func (r *RIB) NextHops(prefix netip.Prefix) (all NextHops) {
	id := r.find(prefix)
	if id == 0 {
		return all
	}
	d := r.dests.at(id)
	r.candidates = r.gather(r.candidates[:0], d)
	for _, c := range r.admit(d, r.candidates) {
		for i := 0; !c.from.local() && i < len(c.via.hops); i++ {
			address := c.via.hops[i].Address
			if c.set.rank&(1<<rankDrained|1<<rankLongLived) == 0 {
				all.Sound = append(all.Sound, address)
			} else {
				all.Drained = append(all.Drained, address)
			}
			if c.from.drained {
				all.Shunned = append(all.Shunned, address)
			}
		}
	}
	return all
}
