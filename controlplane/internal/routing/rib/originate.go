package rib

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Originated is a prefix of our own.
type Originated struct {
	Prefix netip.Prefix
	// Discard gives the FIB a drop route. Without it, packets follow what the peers have sent.
	Discard bool
	Set     attr.Set
}

// Redistribution has the routes of another source advertised, if they pass a policy.
type Redistribution struct {
	On     bool
	Policy *filter.Program
}

// The kinds of our own paths, which serve as their path identifiers.
const (
	announced   = iota // says nothing of forwarding, so learned paths go on with that
	discarding         // has a drop route
	attached           // leads to a port, or to the switch itself
	staticRoute        // stands for a static route
	floating           // stands for one that gives way to a learned path
	backstop           // drops the packets of a subnet that is down, unless a learned path can take them; it is not advertised
)

// ownPaths is the originator's paths, and what besides the configuration they are made of.
type ownPaths struct {
	given Neighbors
	paths []ownPath
}

type ownPath struct {
	attr.NLRI
	set attr.Set
}

func (r *RIB) putLocal(from PeerID, n attr.NLRI, s *attr.Set) {
	id := r.intern(s)
	r.put(r.peers[from], r.add(n.Prefix), n.PathID, id, id)
	r.release(id)
}

// takeOwn spares the work where only the neighbours have changed.
func (r *RIB) takeOwn(n Neighbors) {
	old := r.own.given
	r.own.given = n
	sameStatic := slices.EqualFunc(old.Static, n.Static, func(a, b Static) bool { return a.Prefix == b.Prefix && a.Floating == b.Floating && a.via() == b.via() })
	if !sameStatic || !slices.Equal(old.Connected, n.Connected) || !slices.Equal(old.Down, n.Down) ||
		!slices.Equal(old.Local, n.Local) || !slices.Equal(old.Unreachable, n.Unreachable) {
		r.originate()
	}
}

// originate brings our own paths in line with the configuration and the switch's other routes.
func (r *RIB) originate() {
	next := r.appendRedistributed(r.originated())
	if slices.Equal(next, r.own.paths) {
		return
	}
	kept := make(map[attr.NLRI]bool, len(next))
	for i := range next {
		kept[next[i].NLRI] = true
		r.putLocal(originator, next[i].NLRI, &next[i].set)
	}
	for i := range r.own.paths {
		if n := r.own.paths[i].NLRI; !kept[n] {
			r.withdraw(r.peers[originator], n)
		}
	}
	r.own.paths = next
}

func liteOf(prefixes []netip.Prefix) *bart.Lite {
	set := new(bart.Lite)
	for _, p := range prefixes {
		set.Insert(p.Masked())
	}
	return set
}

// originated leaves out what lies behind a port that is down, or a static route that has no next hop.
func (r *RIB) originated() (paths []ownPath) {
	given := &r.own.given
	down, unreachable, local := liteOf(given.Down), liteOf(given.Unreachable), liteOf(given.Local)
	// drawing is the prefixes that draw packets which no route of their own ends here.
	var drawing bart.Lite
	for _, o := range r.cfg.Originate {
		p := ownPath{attr.NLRI{Prefix: o.Prefix, PathID: announced}, o.Set}
		switch {
		case o.Discard:
			p.PathID = discarding
		case down.LookupPrefix(o.Prefix), unreachable.Get(o.Prefix):
			continue
		case r.connected.LookupPrefix(o.Prefix), local.Get(o.Prefix):
			p.PathID = attached
		case o.Prefix.Bits() > 0:
			drawing.Insert(o.Prefix)
		}
		paths = append(paths, p)
	}
	for subnet := range down.AllSorted() {
		if drawing.LookupPrefix(subnet) {
			paths = append(paths, ownPath{attr.NLRI{Prefix: subnet, PathID: backstop}, attr.Set{Origin: attr.Incomplete}})
		}
	}
	return paths
}

func (r *RIB) appendRedistributed(paths []ownPath) []ownPath {
	taken := make(map[attr.NLRI]bool, len(paths))
	for i := range paths {
		taken[paths[i].NLRI] = true
	}
	add := func(how Redistribution, n attr.NLRI, via netip.Addr) {
		s := attr.Set{Origin: attr.Incomplete, NextHop: via}
		if how.On && !taken[n] && !how.Policy.Run(n.Prefix, &s, r.cfg.ASN).Rejected {
			taken[n], paths = true, append(paths, ownPath{n, s})
		}
	}
	for _, p := range r.own.given.Local {
		add(r.cfg.Connected, attr.NLRI{Prefix: p, PathID: attached}, netip.Addr{})
	}
	for _, s := range r.own.given.Static {
		if s.Floating {
			add(r.cfg.Static, attr.NLRI{Prefix: s.Prefix, PathID: floating}, s.via())
		} else {
			add(r.cfg.Static, attr.NLRI{Prefix: s.Prefix, PathID: staticRoute}, s.via())
		}
	}
	return paths
}

// via is the first next hop, which is not sent the route, since its packets would come straight back.
func (s Static) via() (first netip.Addr) {
	if len(s.Hops) > 0 {
		return s.Hops[0].Address
	}
	return first
}

var givesWay = lostOn("distance", "this route of our own is used only while there is no other")

// judgeOwn decides a prefix whose first usable path is one of our own.
func (r *RIB) judgeOwn(d *dest, v *decision) {
	yields := func(c *candidate) bool { return c.from.id == originator && c.path.pathID >= floating }
	if slices.ContainsFunc(v.usable, func(c candidate) bool { return !yields(&c) }) {
		for i := range v.usable {
			if yields(&v.usable[i]) {
				v.usable[i].lost = givesWay
			}
		}
		v.usable = survivors(v.usable)
	}
	if !v.usable[0].from.local() {
		r.judgeLearned(d, v)
		return
	}
	if len(v.usable) > 1 && v.usable[0].path.pathID == announced && !v.usable[1].from.local() {
		r.judgeBeside(d, v)
		return
	}
	r.selectNatively(d, v)
	switch v.advertise.path.pathID {
	case backstop:
		v.advertise, v.usable = nil, nil
	case staticRoute, floating:
		v.flags = borrowed
	}
}

// judgeBeside forwards by the learned paths, and advertises ours, which it moves behind them.
func (r *RIB) judgeBeside(d *dest, v *decision) {
	all, last := v.usable, len(v.usable)-1
	own := all[0]
	copy(all, all[1:])
	all[last], v.usable = own, all[:last]
	r.judgeLearned(d, v)
	v.usable, v.advertise, v.bandwidth, v.flags = all, &all[last], own.set.bandwidth(), v.flags&proven|atOnce
}

// getsDefault reports whether the peer is sent a default route of our own in place of d.
func (p *peer) getsDefault(d *dest) bool { return d.bits == 0 && p.Out.Default.Has(d.family) }

// pinDefaults keeps a dest for each default route that a peer is sent.
func (r *RIB) pinDefaults() {
	var wanted attr.Families
	for _, p := range r.up {
		wanted |= p.Out.Default
	}
	for f, zero := range [...]netip.Addr{attr.IPv4: netip.IPv4Unspecified(), attr.IPv6: netip.IPv6Unspecified()} {
		if all := netip.PrefixFrom(zero, 0); wanted.Has(attr.Family(f)) {
			r.dests.at(r.add(all)).flags |= pinned
		} else if id := r.find(all); id != 0 {
			r.dests.at(id).flags &^= pinned
			r.collect(id)
		}
	}
}
