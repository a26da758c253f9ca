package rib

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Aggregate is a drop route that exists while a longer prefix inside it has a usable path.
type Aggregate struct {
	Prefix netip.Prefix
	// SummaryOnly keeps the longer prefixes from being advertised.
	SummaryOnly bool
	Communities attr.Communities
}

type aggregate struct {
	Aggregate
	// contributors is shared with the aggregate's earlier settings.
	contributors *contributors
}

// contributors counts the prefixes inside an aggregate, by their origin.
type contributors [attr.Incomplete + 1]int

func (c *contributors) total() int { return c[attr.IGP] + c[attr.EGP] + c[attr.Incomplete] }

// worst is the aggregate's own origin (RFC 4271 section 9.2.2.2).
func (c *contributors) worst() attr.Origin {
	origin := attr.Incomplete
	for origin > attr.IGP && c[origin] == 0 {
		origin--
	}
	return origin
}

func (r *RIB) setAggregates(old Config) {
	if slices.Equal(old.Aggregates, r.cfg.Aggregates) && old.ASN == r.cfg.ASN && old.RouterID == r.cfg.RouterID {
		return
	}
	for _, a := range old.Aggregates {
		r.withdraw(r.peers[aggregator], attr.NLRI{Prefix: a.Prefix, PathID: discarding})
	}
	was, added := r.aggregates, map[*contributors]bool{}
	r.aggregates = new(bart.Table[*aggregate])
	for _, wanted := range r.cfg.Aggregates {
		a := &aggregate{Aggregate: wanted, contributors: new(contributors)}
		r.aggregates.Insert(a.Prefix, a)
		// One that stays keeps its count, or it would be gone until the walk found a contributor.
		if kept, ok := was.Get(a.Prefix); ok {
			a.contributors = kept.contributors
		} else {
			added[a.contributors] = true
		}
		if a.contributors.total() > 0 {
			r.putAggregate(a)
		}
	}
	next := r.aggregates
	r.walkAll(func(id uint32, d *dest) {
		if d.flags&contribution != 0 && len(added) > 0 {
			r.countContributor(d, 0, added)
		}
		if d.paths != 0 && anySummary(was, d.prefix()) != anySummary(next, d.prefix()) {
			r.markForAll(id, d)
		}
	})
}

// contribute records the set of d's advertised path, or 0 where it has no usable path but an aggregate's.
func (r *RIB) contribute(d *dest, set uint32) {
	var now destFlags
	if set != 0 {
		now = destFlags(r.sets.at(set).origin()+1) * contributionUnit
	}
	if was := d.flags & contribution; was != now {
		d.flags ^= was ^ now
		r.countContributor(d, was, nil)
	}
}

// countContributor moves d from what it was counted as to what it is, in the
// aggregates that cover it: those in only, or all if that is nil.
func (r *RIB) countContributor(d *dest, was destFlags, only map[*contributors]bool) {
	if r.aggregates.Size() == 0 {
		return
	}
	for prefix, a := range r.aggregates.Supernets(d.prefix()) {
		if prefix.Bits() == int(d.bits) || only != nil && !only[a.contributors] {
			continue
		}
		c, before := a.contributors, *a.contributors
		if was != 0 {
			c[was/contributionUnit-1]--
		}
		if now := d.flags & contribution; now != 0 {
			c[now/contributionUnit-1]++
		}
		switch {
		case c.total() == 0:
			r.withdraw(r.peers[aggregator], attr.NLRI{Prefix: prefix, PathID: discarding})
		case before.total() == 0 || before.worst() != c.worst():
			r.putAggregate(a)
		}
	}
}

func (r *RIB) putAggregate(a *aggregate) {
	// RFC 4271 section 5.1.6: the contributors' ASNs are left out, so say so.
	who := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(r.cfg.ASN)), r.cfg.RouterID)
	s := attr.Set{Origin: a.contributors.worst(), Communities: a.Communities, AtomicAggregate: true, Aggregator: string(who)}
	r.putLocal(aggregator, attr.NLRI{Prefix: a.Prefix, PathID: discarding}, &s)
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
