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
	// contributors is shared with the aggregate's earlier settings.
	contributors *int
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
	was, added := r.aggregates, map[*int]bool{}
	r.aggregates = new(bart.Table[*aggregate])
	for _, wanted := range r.cfg.Aggregates {
		a := &aggregate{Aggregate: wanted, contributors: new(0)}
		r.aggregates.Insert(a.Prefix, a)
		// One that stays keeps its count, or it would be gone until the walk found a contributor.
		if kept, ok := was.Get(a.Prefix); ok {
			a.contributors = kept.contributors
		} else {
			added[a.contributors] = true
		}
		if *a.contributors > 0 {
			r.putAggregate(a)
		}
	}
	next := r.aggregates
	r.walkAll(func(id uint32, d *dest) {
		if d.flags&contributes != 0 && len(added) > 0 {
			r.countContributor(d, +1, added)
		}
		if d.paths != 0 && anySummary(was, d.prefix()) != anySummary(next, d.prefix()) {
			r.markForAll(id, d)
		}
	})
}

// contribute records whether d has a usable path other than an aggregate's.
func (r *RIB) contribute(d *dest, does bool) {
	if does == (d.flags&contributes != 0) {
		return
	}
	d.flags ^= contributes
	if does {
		r.countContributor(d, +1, nil)
	} else {
		r.countContributor(d, -1, nil)
	}
}

// countContributor changes the counts of the aggregates that cover d: those in only, or all if that is nil.
func (r *RIB) countContributor(d *dest, by int, only map[*int]bool) {
	if r.aggregates.Size() == 0 {
		return
	}
	for prefix, a := range r.aggregates.Supernets(d.prefix()) {
		if prefix.Bits() == int(d.bits) || only != nil && !only[a.contributors] {
			continue
		}
		*a.contributors += by
		switch {
		case *a.contributors == 0:
			r.withdraw(r.peers[aggregator], attr.NLRI{Prefix: prefix, PathID: discarding})
		case *a.contributors == 1 && by > 0:
			r.putAggregate(a)
		}
	}
}

func (r *RIB) putAggregate(a *aggregate) {
	// RFC 4271 section 5.1.6: the contributors' ASNs are left out, so say so.
	who := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(r.cfg.ASN)), r.cfg.RouterID)
	r.putLocal(aggregator, attr.NLRI{Prefix: a.Prefix, PathID: discarding}, &attr.Set{Communities: a.Communities, AtomicAggregate: true, Aggregator: string(who)})
}

// suppressed reports whether a summary-only aggregate covers d.
func (r *RIB) suppressed(d *dest) bool {
	if r.aggregates.Size() == 0 {
		return false
	}
	return anySummary(r.aggregates, d.prefix())
}

func anySummary(aggregates *bart.Table[*aggregate], p netip.Prefix) bool {
	for prefix, a := range aggregates.Supernets(p) {
		if a.SummaryOnly && prefix != p {
			return true
		}
	}
	return false
}
