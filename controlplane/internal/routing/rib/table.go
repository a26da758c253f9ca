package rib

import (
	"iter"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// key is a prefix in 18 bytes, without a pointer.
type key struct {
	address [16]byte
	bits    uint8
	family  attr.Family
}

func keyOf(p netip.Prefix) key {
	return key{p.Addr().As16(), uint8(p.Bits()), attr.FamilyOf(p.Addr())}
}

func (k *key) prefix() netip.Prefix {
	a := netip.AddrFrom16(k.address)
	if k.family == attr.IPv4 {
		a = a.Unmap()
	}
	return netip.PrefixFrom(a, int(k.bits))
}

type destFlags uint16

const (
	live        destFlags = 1 << iota
	touched               // in RIB.touched
	rerouted              // in RIB.rerouted
	deferred              // in RIB.deferred
	installed             // the last word from the FIB is that the switch holds it
	unconfirmed           // the switch may still send it to a next hop that its route has lost
	postponed             // some peer is to hear of it once it is confirmed
	unsorted              // its list has new paths in front
	sole                  // advertised with one path, to add-path peers too
	drained               // advertised with the graceful-shutdown community
	proven                // advertised in the usual way at some time since it last had no route
	atOnce                // advertised with a path of our own, which does not wait for the switch
	borrowed              // advertised for a static route, once the switch has that
	pinned                // a default route that some peer is sent, whether or not it has a path
	// contribution is two bits: one more than the origin under which the aggregates that cover it count it, or 0.
	contributionUnit
	contribution = 3 * contributionUnit
	// concluded is the flags that a decision sets.
	concluded = sole | drained | proven | atOnce | borrowed
)

// dest is a prefix. It lives while it has a path, is in the switch, or has yet
// to be withdrawn from a peer.
type dest struct {
	key
	flags destFlags
	// source is the peer that the advertised path came from.
	source PeerID
	// told counts the peers that hold an advertisement of it.
	told uint16
	// paths starts a list that is ordered by peer and path identifier, unless it is unsorted. The rest
	// are in nonBest, which is empty if the list is.
	paths, nonBest uint32
	// route is what the FIB was last told.
	route uint32
	// advertised is the set of the path to advertise, or 0.
	advertised uint32
	// bandwidth is the sum to advertise, or noBandwidth.
	bandwidth attr.Bandwidth
}

const noBandwidth attr.Bandwidth = -1

// path is one peer's path to a dest.
type path struct {
	next   uint32
	pathID uint32
	// received is the set before policy, and effective the set after it, or 0 if rejected.
	received, effective uint32
	peer                PeerID
	stale, longLived    bool
}

func (r *RIB) hash(k *key) uint32 { return r.destSeed.Hash(&k.address, uint32(k.bits)) }

func (r *RIB) lookup(k *key, hash uint32) uint32 {
	return r.destIndex.Find(hash, func(id uint32) bool { return r.dests.at(id).key == *k })
}

// find returns the id of a prefix, or 0.
func (r *RIB) find(p netip.Prefix) uint32 {
	k := keyOf(p)
	return r.lookup(&k, r.hash(&k))
}

// add returns the id of a prefix, which it makes if need be.
func (r *RIB) add(p netip.Prefix) uint32 {
	k := keyOf(p)
	return r.findOrAdd(&k, r.hash(&k))
}

func (r *RIB) findOrAdd(k *key, hash uint32) uint32 {
	id := r.lookup(k, hash)
	if id == 0 {
		var d *dest
		id, d = r.dests.alloc()
		d.key, d.flags, d.bandwidth = *k, live, noBandwidth
		r.destIndex.Insert(hash, id)
	}
	return id
}

// lookAhead is how many prefixes addAll takes at once.
const lookAhead = 16

// addAll is add for a few prefixes, with few cache misses. Those that came
// together from one peer mostly do from the next, and then their ids are in a
// row. The rest are looked up in passes, so that their misses overlap.
func (r *RIB) addAll(list []attr.NLRI, ids *[lookAhead]uint32) {
	var keys [lookAhead]key
	for i := range list {
		keys[i] = keyOf(list[i].Prefix)
	}
	ids[0] = r.findOrAdd(&keys[0], r.hash(&keys[0]))
	done := 1
	for ; done < len(list) && r.isDest(ids[done-1]+1, &keys[done]); done++ {
		ids[done] = ids[done-1] + 1
	}
	hashes := ids[done:len(list)]
	for i := range hashes {
		hashes[i] = r.hash(&keys[done+i])
	}
	r.destIndex.Warm(hashes)
	for i, hash := range hashes {
		ids[done+i] = r.findOrAdd(&keys[done+i], hash)
	}
}

func (r *RIB) isDest(id uint32, k *key) bool {
	return id <= r.dests.last && r.dests.at(id).flags&live != 0 && r.dests.at(id).key == *k
}

// covering yields the prefixes with paths that hold an address, longest first.
func (r *RIB) covering(a netip.Addr) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for bits := a.BitLen(); bits >= 0 && a.IsValid(); bits-- {
			id := r.find(netip.PrefixFrom(a, bits).Masked())
			if id != 0 && r.dests.at(id).paths != 0 && !yield(id) {
				return
			}
		}
	}
}

// collect frees a dest that nothing needs.
func (r *RIB) collect(id uint32) {
	if d := r.dests.at(id); d.flags == live && d.paths == 0 && d.told == 0 {
		r.destIndex.Remove(r.hash(&d.key), id)
		r.dests.release(id)
	}
}

// touch has a dest decided again.
func (r *RIB) touch(id uint32, why cause) {
	d := r.dests.at(id)
	if r.journal.limit > 0 {
		*reach(&r.journal.causes, id) = why
	}
	if d.flags&touched == 0 {
		d.flags |= touched
		r.touched = append(r.touched, id)
	}
	r.reresolve = r.reresolve || r.mayResolve(d)
}

// seek returns the link at which a path is, or would go, among all of d's.
func (r *RIB) seek(d *dest, from PeerID, pathID uint32) (link *uint32, found bool) {
	r.sortIn(d)
	for link = &d.paths; *link != 0; {
		p := r.paths.at(*link)
		if p.peer > from || (p.peer == from && p.pathID >= pathID) {
			return link, p.peer == from && p.pathID == pathID
		}
		link = &p.next
	}
	return link, false
}

// put adds or replaces a path.
func (r *RIB) put(from *peer, id, pathID, received, effective uint32) {
	d := r.dests.at(id)
	link, found := &d.nonBest, false
	switch {
	case from.offered.has(id):
		link, found = r.seek(d, from.id, pathID)
	case d.paths == 0:
		link = &d.paths
	case !r.outranked(d, from, effective):
		link, d.flags = &d.paths, d.flags|unsorted
	}
	from.offered.add(id)
	if !found {
		if d.paths == 0 {
			r.prefixes++
		}
		slot, p := r.paths.alloc()
		*p, *link = path{next: *link, pathID: pathID, peer: from.id}, slot
		from.counts.Received++
	}
	p := r.paths.at(*link)
	r.setStale(p, false)
	old := p.received
	p.received, p.longLived = r.retain(received), false
	r.release(old)
	r.watchChange(id, p)
	r.setEffective(id, p, effective)
	if found && effective == 0 {
		r.hasten(id)
	}
}

func (r *RIB) withdraw(from *peer, n attr.NLRI) {
	if id := r.find(n.Prefix); from.offered.has(id) {
		if link, found := r.seek(r.dests.at(id), from.id, n.PathID); found {
			r.unlink(id, link)
			r.hasten(id)
		}
	}
}

// hasten has the next Commit decide a dest that has lost a path, ahead of any backlog.
func (r *RIB) hasten(id uint32) {
	if r.paced && r.dests.at(id).flags&touched != 0 {
		r.urgent = append(r.urgent, id)
	}
}

func (r *RIB) unlink(id uint32, link *uint32) {
	slot := *link
	p := r.paths.at(slot)
	r.watchRemoval(id, slot, p)
	r.setEffective(id, p, 0)
	r.setStale(p, false)
	r.release(p.received)
	r.peers[p.peer].counts.Received--
	*link = p.next
	r.paths.release(slot)
	if r.dests.at(id).paths == 0 {
		r.prefixes--
		r.collect(id)
	}
}

func (r *RIB) setEffective(id uint32, p *path, effective uint32) {
	if p.effective == effective {
		return
	}
	from := r.peers[p.peer]
	if effective != 0 {
		from.counts.Accepted++
		r.useNextHop(r.sets.at(effective).nextHop, from)
	}
	if p.effective != 0 {
		from.counts.Accepted--
		r.leaveNextHop(r.sets.at(p.effective).nextHop, from)
	}
	if d := r.dests.at(id); !r.outranked(d, from, p.effective) || !r.outranked(d, from, effective) {
		r.touch(id, cause(from.id))
	}
	r.release(p.effective)
	p.effective = r.retain(effective)
	r.watchChange(id, p)
}

func (r *RIB) setStale(p *path, stale bool) {
	switch {
	case stale && !p.stale:
		r.peers[p.peer].counts.Stale++
	case !stale && p.stale:
		r.peers[p.peer].counts.Stale--
	}
	p.stale = stale
}
