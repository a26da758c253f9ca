package rib

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Originated is a prefix of our own.
type Originated struct {
	Prefix netip.Prefix
	// Discard gives the FIB a drop route. Without it the FIB gets nothing.
	Discard bool
	Set     attr.Set
}

// Aggregate is a drop route that exists while a longer prefix inside it has a usable path.
type Aggregate struct {
	Prefix netip.Prefix
	// SummaryOnly keeps the longer prefixes from being advertised.
	SummaryOnly bool
	Communities attr.Communities
}

// discarding is the path identifier of a path of our own that has a drop route.
const discarding = 1

type aggregate struct {
	Aggregate
	contributors int
}

func (o *Originated) nlri() attr.NLRI {
	if o.Discard {
		return attr.NLRI{Prefix: o.Prefix, PathID: discarding}
	}
	return attr.NLRI{Prefix: o.Prefix}
}

func (r *RIB) putLocal(from PeerID, n attr.NLRI, s *attr.Set) {
	id := r.intern(s)
	r.put(r.peers[from], r.add(n.Prefix), n.PathID, id, id)
	r.release(id)
}

func (r *RIB) originate(old []Originated) {
	if slices.Equal(old, r.cfg.Originate) {
		return
	}
	// Until the next Commit nobody sees a prefix go and come back.
	for i := range old {
		r.withdraw(r.peers[originator], old[i].nlri())
	}
	for i := range r.cfg.Originate {
		o := &r.cfg.Originate[i]
		r.putLocal(originator, o.nlri(), &o.Set)
	}
}

func (r *RIB) setAggregates(old Config) {
	if slices.Equal(old.Aggregates, r.cfg.Aggregates) && old.ASN == r.cfg.ASN && old.RouterID == r.cfg.RouterID {
		return
	}
	for _, a := range old.Aggregates {
		r.withdraw(r.peers[aggregator], attr.NLRI{Prefix: a.Prefix, PathID: discarding})
	}
	var wasSuppressed bitset
	for id, d := range r.dests.all() {
		if d.paths != 0 && r.suppressed(d) {
			wasSuppressed.add(id)
		}
	}
	r.aggregates = bart.Table[*aggregate]{}
	for _, a := range r.cfg.Aggregates {
		r.aggregates.Insert(a.Prefix, &aggregate{Aggregate: a})
	}
	for id, d := range r.dests.all() {
		if d.flags&contributes != 0 {
			r.countContributor(d, +1)
		}
		if d.paths != 0 && r.suppressed(d) != wasSuppressed.has(id) {
			r.markForAll(id, d)
		}
	}
}

// contribute records whether d has a usable path other than an aggregate's.
func (r *RIB) contribute(d *dest, does bool) {
	if does == (d.flags&contributes != 0) {
		return
	}
	d.flags ^= contributes
	if does {
		r.countContributor(d, +1)
	} else {
		r.countContributor(d, -1)
	}
}

func (r *RIB) countContributor(d *dest, by int) {
	if r.aggregates.Size() == 0 {
		return
	}
	for prefix, a := range r.aggregates.Supernets(d.prefix()) {
		if prefix.Bits() == int(d.bits) {
			continue
		}
		n := attr.NLRI{Prefix: prefix, PathID: discarding}
		switch a.contributors += by; {
		case a.contributors == 0:
			r.withdraw(r.peers[aggregator], n)
		case a.contributors == 1 && by > 0:
			// RFC 4271 section 5.1.6: the contributors' ASNs are left out, so say so.
			who := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(r.cfg.ASN)), r.cfg.RouterID)
			r.putLocal(aggregator, n, &attr.Set{Communities: a.Communities, AtomicAggregate: true, Aggregator: string(who)})
		}
	}
}

// suppressed reports whether a summary-only aggregate covers d.
func (r *RIB) suppressed(d *dest) bool {
	if r.aggregates.Size() == 0 {
		return false
	}
	return anySummary(&r.aggregates, d.prefix())
}

func anySummary(aggregates *bart.Table[*aggregate], p netip.Prefix) bool {
	for prefix, a := range aggregates.Supernets(p) {
		if a.SummaryOnly && prefix != p {
			return true
		}
	}
	return false
}
