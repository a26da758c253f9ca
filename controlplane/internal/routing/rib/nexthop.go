package rib

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

const (
	// maxDepth is how many routes in a row a next hop may resolve through.
	maxDepth = 4
	// maxLookups bounds the work for one next hop, however the routes fan out.
	maxLookups = 1024
)

var (
	noNeighbor = &Reason{StageNextHop, "no-neighbor", "the next hop is on a connected subnet, but its neighbour is not resolved"}
	noCover    = &Reason{StageNextHop, "unresolved", "the next hop is no resolved neighbour, and no usable route but a default one covers it"}
	ownCover   = &Reason{StageNextHop, "own-prefix", "the next hop is no resolved neighbour, and lies in a prefix that we originate"}
	circular   = &Reason{StageNextHop, "resolution-loop", "the next hop resolves only through routes that depend on it"}
	tooDeep    = &Reason{StageNextHop, "resolution-depth", "the next hop resolves through too many routes"}
)

type resolver struct {
	nextHops   slab[nextHop]
	nextHopIDs map[netip.Addr]uint32
	// lastNextHop saves the map lookup for a run of sets from one peer.
	lastNextHop uint32

	direct    map[netip.Addr]bool
	connected bart.Lite
	static    *bart.Table[Static]
	allDirect bool
	lost      map[netip.Addr]float64
	// indirect is the next hops in use that depend on routes.
	indirect bart.Lite
	// fresh is the next hops that came into use since the last Commit.
	fresh []uint32
	// reresolve has every next hop resolved again at the next Commit.
	reresolve bool
	learning  bool
	// asking says that a new next hop lacks its neighbour, and sought that the start has yet to hear of it.
	asking, sought bool
}

type nextHop struct {
	address netip.Addr
	// sets counts the attribute sets that name it.
	sets int
	// users counts the accepted paths of each peer that has some through it.
	users []user
	resolution
	isFresh bool
}

type user struct {
	peer  PeerID
	paths int
}

// resolution is where a next hop leads: to hops, nowhere for a reason or, with neither, to a drop.
type resolution struct {
	hops []Hop
	// through is the routes on the way, the nearest first. A direct next hop has none.
	through []netip.Prefix
	fault   *Reason
	// lost is the part of its bandwidth that bundles on the way have lost.
	lost float64
}

// SetNeighbors replaces what next hops resolve against.
func (r *RIB) SetNeighbors(n Neighbors) {
	r.direct, r.connected, r.allDirect, r.reresolve = map[netip.Addr]bool{}, bart.Lite{}, n.All, true
	r.learning, r.lost = n.Learning, n.Lost
	for _, a := range n.Resolved {
		r.direct[a] = true
	}
	for _, p := range n.Connected {
		r.connected.Insert(p.Masked())
	}
	r.static = new(bart.Table[Static])
	for _, s := range n.Static {
		r.static.Insert(s.Prefix, s)
	}
	r.takeOwn(n)
}

// OnLinkNextHops returns the next hops in use that are, or must become, neighbours.
func (r *RIB) OnLinkNextHops() (list []netip.Addr) {
	for _, h := range r.nextHops.all() {
		if len(h.users) > 0 && r.isOnLink(h.address) {
			list = append(list, h.address)
		}
	}
	return list
}

// TakeAsking says, once, that a next hop has come into use that lacks its neighbour.
func (r *RIB) TakeAsking() bool {
	asking := r.asking
	r.asking = false
	return asking
}

func (r *RIB) lacksNeighbor() bool {
	for _, h := range r.nextHops.all() {
		if len(h.users) > 0 && h.fault == noNeighbor {
			return true
		}
	}
	return false
}

func (r *RIB) nextHopID(a netip.Addr) uint32 {
	if r.lastNextHop != 0 && r.nextHops.at(r.lastNextHop).address == a {
		return r.lastNextHop
	}
	id, ok := r.nextHopIDs[a]
	if !ok {
		var h *nextHop
		id, h = r.nextHops.alloc()
		h.address, r.nextHopIDs[a] = a, id
	}
	r.lastNextHop = id
	return id
}

func (r *RIB) releaseNextHop(id uint32) {
	h := r.nextHops.at(id)
	h.sets--
	if h.sets == 0 {
		delete(r.nextHopIDs, h.address)
		r.nextHops.release(id)
		r.lastNextHop = 0
	}
}

func (h *nextHop) user(id PeerID) int {
	return slices.IndexFunc(h.users, func(u user) bool { return u.peer == id })
}

func (r *RIB) useNextHop(id uint32, by *peer) {
	if by.local() {
		return
	}
	h := r.nextHops.at(id)
	if i := h.user(by.id); i >= 0 {
		h.users[i].paths++
		return
	}
	h.users = append(h.users, user{by.id, 1})
	if len(h.users) == 1 {
		h.isFresh, r.fresh = true, append(r.fresh, id)
	}
}

func (r *RIB) leaveNextHop(id uint32, by *peer) {
	if by.local() {
		return
	}
	h := r.nextHops.at(id)
	i := h.user(by.id)
	h.users[i].paths--
	if h.users[i].paths > 0 {
		return
	}
	h.users = slices.Delete(h.users, i, i+1)
	if len(h.users) == 0 && h.address.Zone() == "" {
		r.indirect.Delete(netip.PrefixFrom(h.address, h.address.BitLen()))
	}
}

// exclusiveNextHops returns the direct next hops that only this peer's paths use,
// besides those of others that have failed. A next hop that resolves onto one does so by such a path, so it counts too.
func (r *RIB) exclusiveNextHops(p *peer) []netip.Addr {
	var list []netip.Addr
	stays := func(u user) bool { return u.peer != p.id && !r.peers[u.peer].failed }
	for _, h := range r.nextHops.all() {
		if h.user(p.id) >= 0 && r.isDirect(h.address) && !slices.ContainsFunc(h.users, stays) {
			list = append(list, h.address)
		}
	}
	return list
}

func (r *RIB) isDirect(a netip.Addr) bool { return r.allDirect || r.direct[a] }

func (r *RIB) isOnLink(a netip.Addr) bool {
	return a.IsLinkLocalUnicast() || a.Zone() != "" || r.connected.Contains(a)
}

// resolveNextHops brings resolutions up to date, and touches the prefixes behind those that changed.
func (r *RIB) resolveNextHops() {
	// A prefix that is touched may be one that others resolve through.
	for r.reresolve {
		r.reresolve, r.indirect = false, bart.Lite{}
		r.resolveAll()
	}
	r.resolveFresh()
}

// resolveFresh touches nothing: every path through a fresh next hop is new, and so touched already.
func (r *RIB) resolveFresh() {
	for _, id := range r.fresh {
		if h := r.nextHops.at(id); h.isFresh {
			r.refresh(h)
		}
	}
	r.fresh = emptied(r.fresh)
}

func (r *RIB) resolveAll() {
	var changed bitset
	for id, h := range r.nextHops.all() {
		old, wasFresh := h.resolution, h.isFresh
		r.refresh(h)
		if !wasFresh && (!slices.Equal(old.hops, h.hops) || !slices.Equal(old.through, h.through) || old.lost != h.lost) {
			changed.add(id)
		}
	}
	if changed.count == 0 {
		return
	}
	r.walkAll(func(id uint32, d *dest) { // a non-best path is outranked however it resolves
		for i := d.paths; i != 0; i = r.paths.at(i).next {
			if e := r.paths.at(i).effective; e != 0 && changed.has(r.sets.at(e).nextHop) {
				r.touch(id, byNextHop)
				return
			}
		}
	})
}

func (r *RIB) refresh(h *nextHop) {
	wasFresh := h.isFresh
	h.isFresh = false
	if len(h.users) == 0 {
		return
	}
	s := search{rib: r}
	h.resolution = s.resolve(h.address)
	parts, part := h.parts()
	for _, hop := range h.hops {
		h.lost += r.lost[hop.Address] * float64(hop.Weight/part) / float64(parts)
	}
	if wasFresh && h.fault == noNeighbor {
		r.asking, r.sought = true, true
	}
	if !r.isDirect(h.address) && !r.isOnLink(h.address) {
		r.indirect.Insert(netip.PrefixFrom(h.address, h.address.BitLen()))
	}
}

// search resolves one next hop. It reads only paths, never an earlier decision
// or resolution, so routes that depend on each other cannot oscillate.
type search struct {
	rib *RIB
	// stack is the routes being resolved through.
	stack   []uint32
	lookups int
}

func (s *search) resolve(a netip.Addr) resolution {
	r := s.rib
	switch {
	case r.isDirect(a):
		return resolution{hops: []Hop{{a, 1}}}
	case r.isOnLink(a):
		return resolution{fault: noNeighbor}
	}
	s.lookups++
	if len(s.stack) >= maxDepth || s.lookups > maxLookups {
		return resolution{fault: tooDeep}
	}
	fault := noCover
	static, _ := r.static.Lookup(a)
	for id := range r.covering(a) {
		bits := int(r.dests.at(id).bits)
		if bits == 0 { // a default route would make every next hop look alive
			break
		}
		if bits < static.Prefix.Bits() || bits == static.Prefix.Bits() && !static.Floating {
			break
		}
		if slices.Contains(s.stack, id) { // RFC 4271 section 9.1.2.1
			return resolution{fault: circular}
		}
		res := s.through(id)
		if res.fault == nil || res.fault == ownCover && bits != static.Prefix.Bits() {
			return res
		}
		if fault == noCover {
			fault = res.fault
		}
	}
	// A host route that drops is meant to (RFC 5635 section 3.1).
	if static.Prefix.Bits() > 0 && (static.Hops != nil || static.Prefix.IsSingleIP()) {
		return resolution{hops: static.Hops, through: []netip.Prefix{static.Prefix}}
	}
	return resolution{fault: fault}
}

// through returns where a route forwards to.
func (s *search) through(id uint32) resolution {
	r, d := s.rib, s.rib.dests.at(id)
	s.stack = append(s.stack, id)
	defer func() { s.stack = s.stack[:len(s.stack)-1] }()

	res := resolution{fault: noCover}
	paths := slices.DeleteFunc(r.gather(nil, d), func(c candidate) bool { return c.from.id == aggregator })
	for i := range paths {
		if c := &paths[i]; !c.from.local() {
			inner := s.resolve(r.nextHops.at(c.set.nextHop).address)
			c.via = &inner
			if inner.fault == circular || inner.fault == tooDeep {
				res.fault = inner.fault
			}
		}
	}
	var v decision
	r.judge(d, paths, &v)
	selected := v.selected
	switch {
	case len(selected) == 0:
		return res
	case selected[0].from.local() && v.action() == Drop && d.prefix().IsSingleIP(): // RFC 5635 section 3.1
		return resolution{through: []netip.Prefix{d.prefix()}}
	case selected[0].from.local():
		return resolution{fault: ownCover}
	}
	res = (resolution{through: []netip.Prefix{d.prefix()}})
	if forwards(selected) {
		res.hops = flatten(nil, selected)
	}
	for _, c := range selected {
		for _, p := range c.via.through {
			if !slices.Contains(res.through, p) {
				res.through = append(res.through, p)
			}
		}
	}
	return res
}
