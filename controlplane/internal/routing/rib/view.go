package rib

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Summary returns the size of the RIB.
func (r *RIB) Summary() Summary {
	s := Summary{Prefixes: r.prefixes, Paths: r.paths.len(), AttributeSets: r.sets.len(), Waiting: r.waiting, Deciding: r.Busy()}
	for _, h := range r.nextHops.all() {
		if len(h.users) > 0 && h.fault != nil {
			s.UnresolvedNextHops++
		}
	}
	return s
}

// Counts returns how many paths a peer has sent and been sent.
func (r *RIB) Counts(id PeerID) PeerCounts {
	c := r.peers[id].counts
	c.Advertised = r.peers[id].out.told.count
	return c
}

// EndOfRIB returns the families that a peer's session has sent in full.
func (r *RIB) EndOfRIB(id PeerID) attr.Families { return r.peers[id].endOfRIB }

// NoNextHop returns the families of a peer's session in which we have no next hop of our own to give it.
func (r *RIB) NoNextHop(id PeerID) attr.Families {
	p := r.peers[id]
	lacking := p.session.Families
	for _, f := range lacking.List() {
		if p.takesNextHop(f, p.ownNextHop(f)) {
			lacking.Remove(f)
		}
	}
	return lacking
}

// Cursor is a place in a walk over the prefixes. The zero value is the start.
type Cursor struct{ after uint32 }

// AppendPrefixes appends the prefixes in the next limit slots, in no order,
// and reports whether there are more. Events may come between calls.
func (r *RIB) AppendPrefixes(list []netip.Prefix, c *Cursor, limit int) ([]netip.Prefix, bool) {
	for ; limit > 0 && c.after < r.dests.last; limit-- {
		c.after++
		if d := r.dests.at(c.after); d.paths != 0 {
			list = append(list, d.prefix())
		}
	}
	return list, c.after < r.dests.last
}

// LongestMatch returns the longest prefix with a path that covers an address.
func (r *RIB) LongestMatch(a netip.Addr) (RouteStatus, bool) {
	for id := range r.covering(a) {
		return r.describe(r.dests.at(id)), true
	}
	return RouteStatus{}, false
}

// Route returns a prefix, if it has a path.
func (r *RIB) Route(p netip.Prefix) (RouteStatus, bool) {
	id := r.find(p.Masked())
	if !p.IsValid() || id == 0 || r.dests.at(id).paths == 0 {
		return RouteStatus{}, false
	}
	return r.describe(r.dests.at(id)), true
}

// describe decides a prefix once more to tell why, so that no reason need be stored.
func (r *RIB) describe(d *dest) RouteStatus {
	action, hops := r.routes.get(d.route)
	s := RouteStatus{
		Prefix: d.prefix(), Waiting: r.isWaiting(d), Drop: action == Drop, NextHops: slices.Clone(hops),
		Installed: d.flags&installed != 0 || (r.fib == nil && action != Remove),
	}
	if d.bandwidth != noBandwidth {
		s.AdvertisedBandwidth = new(d.bandwidth)
	}
	all := r.gather(nil, d)
	var v decision
	r.judge(d, all, &v)
	s.MinNextHops, s.RPAs = r.routes.minimum(d.route), r.rulings(d, &v)
	s.Paths = slices.Grow(s.Paths, len(all))
	for i := range all { // each step left its survivors in front
		c := &all[i]
		p := r.describePath(c.path)
		p.Valid, p.Best = i < len(v.usable), i == 0 && len(v.selected) > 0
		p.Multipath, p.Weight = i < len(v.selected) && len(v.selected) > 1, c.weight
		p.Advertised = c == v.advertise
		if c.lost != nil {
			p.Why = r.whyLost(d, c, &v)
		} else {
			p.Chosen = v.whyChosen(c)
		}
		if len(c.via.through) > 0 {
			p.Via = c.via.through[0]
		}
		s.Paths = append(s.Paths, p)
	}
	for id := d.paths; id != 0; id = r.paths.at(id).next {
		if rejected := r.paths.at(id); rejected.effective == 0 {
			p := r.describePath(rejected)
			p.Why = r.whyRejected(d, rejected)
			s.Paths = append(s.Paths, p)
		}
	}
	return s
}

func (r *RIB) whyRejected(d *dest, p *path) *Reason {
	var s attr.Set
	r.unpack(p.received, &s)
	from := r.peers[p.peer]
	why := r.importPath(from, d.prefix(), &s)
	if why.reason != nil {
		return new(*why.reason)
	}
	return &Reason{StageImport, from.In.Policy.Rule(why.policy), "import policy rejects it"}
}

func (r *RIB) describePath(p *path) PathStatus {
	from := r.peers[p.peer]
	s := PathStatus{Peer: from.Name, Received: r.describeSet(p.received), Stale: p.stale, LongLivedStale: p.longLived}
	if !from.local() {
		s.PathID = p.pathID
	}
	if p.effective != 0 && p.effective != p.received {
		s.Effective = new(r.describeSet(p.effective))
	}
	return s
}

func (r *RIB) describeSet(id uint32) Attributes {
	var s attr.Set
	r.unpack(id, &s)
	return describeAttributes(&s)
}

func describeAttributes(s *attr.Set) Attributes {
	a := Attributes{
		NextHop: s.NextHop, ASPath: s.Path.String(), Origin: s.Origin,
		AtomicAggregate: s.AtomicAggregate, OnlyToCustomer: s.OnlyToCustomer,
	}
	communities := 0
	for range s.Communities.All() {
		communities++
	}
	a.Communities = slices.Grow(a.Communities, communities)
	for c := range s.Communities.All() {
		a.Communities = append(a.Communities, c)
	}
	if s.HasMED {
		a.MED = new(s.MED)
	}
	if s.HasLocalPref {
		a.LocalPref = new(s.LocalPref)
	}
	if s.HasBandwidth {
		a.LinkBandwidth = new(s.Bandwidth)
	}
	if s.OriginatorID != 0 {
		a.OriginatorID = attr.RouterAddr(s.OriginatorID)
	}
	for id := range slices.Chunk([]byte(s.ClusterList), 4) {
		a.ClusterList = append(a.ClusterList, netip.AddrFrom4([4]byte(id)))
	}
	return a
}
