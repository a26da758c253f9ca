package rib

import (
	"hash/maphash"
	"iter"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// adjacencyOut is a peer's Adj-RIB-Out in two bits a prefix. Attributes are
// worked out when they are pulled, so a slow peer gets the latest state and
// costs no more memory than a fast one.
type adjacencyOut struct {
	// dirty is the dests that the peer may have wrong, and told those that it holds.
	dirty, told bitset
	// lost is those of the dirty that it is to be rid of, which go first.
	lost bitset
	// cursor is the dest last pulled. Going round keeps a busy prefix from starving others.
	cursor uint32
	// endOfRIB is to be sent after the first round.
	endOfRIB attr.Families
	// refreshing is the families that it has asked for, and askedAgain those that it did meanwhile.
	refreshing, askedAgain attr.Families
	// sent is the paths of each dest that an add-path peer holds.
	sent map[uint32][]sentPath
}

type sentPath struct {
	id uint32
	// digest is a hash of the attributes, or 0 to have them sent again.
	digest uint64
}

func (r *RIB) advertisable(d *dest) bool { return d.advertised != 0 && !r.isWaiting(d) }

// mark notes that what a peer should hold for a dest may have changed.
func (r *RIB) mark(to *peer, id uint32, d *dest) {
	s := &to.session
	switch told := to.out.told.has(id); {
	case to.getsDefault(d) && s.Families.Has(d.family):
		to.out.dirty.add(id)
	case told && !r.advertisable(d):
		to.out.dirty.add(id)
		to.out.lost.add(id)
	case told, r.advertisable(d) && !to.mute && s.Families.Has(d.family) && (d.source != to.id || s.AddPath.Has(d.family)):
		to.out.dirty.add(id)
	}
}

func (r *RIB) markAll(to *peer, families attr.Families) {
	r.walkAll(func(id uint32, d *dest) {
		if to.isUp && families.Has(d.family) {
			r.mark(to, id, d)
		}
	})
}

// Refresh has a peer sent all routes of a family again (RFC 2918).
func (r *RIB) Refresh(id PeerID, f attr.Family) {
	p := r.peers[id]
	if p.out.refreshing.Has(f) {
		// A peer that keeps asking must not pile up walks.
		p.out.askedAgain.Add(f)
		return
	}
	p.out.refreshing.Add(f)
	r.walkAll(func(id uint32, d *dest) {
		if p.isUp && d.family == f {
			for i := range p.out.sent[id] {
				p.out.sent[id][i].digest = 0
			}
			r.mark(p, id, d)
		}
	})
	r.After(func() {
		p.out.refreshing.Remove(f)
		if p.out.askedAgain.Has(f) {
			p.out.askedAgain.Remove(f)
			r.Refresh(id, f)
		}
	})
}

// Pending reports whether Pull has work for a peer.
func (r *RIB) Pending(id PeerID) bool {
	p := r.peers[id]
	return !r.startup.defers(p) && (p.out.dirty.count > 0 || p.out.endOfRIB != 0)
}

// Pull fills u with what a peer is to be sent next, for up to limit prefixes,
// and takes it as sent. Every event before it must have been committed.
func (r *RIB) Pull(id PeerID, limit int, u *attr.Update) {
	u.Reset()
	if !r.Pending(id) {
		return
	}
	p := puller{rib: r, to: r.peers[id], update: u}
	out := &p.to.out
	for id := out.lost.next(0); id != 0 && limit > 0; id, limit = out.lost.next(id), limit-1 {
		p.pull(id)
	}
	for ; limit > 0; limit-- {
		// Stopping at the end of a round keeps each prefix to once in u.
		out.cursor = out.dirty.next(out.cursor)
		if out.cursor == 0 {
			u.EndOfRIB, out.endOfRIB = out.endOfRIB, 0
			break
		}
		p.pull(out.cursor)
	}
	clear(r.groups)
}

type puller struct {
	rib    *RIB
	to     *peer
	update *attr.Update
	// last is the offer exported last, and lastGroup its announcement, or -1.
	last      offer
	lastGroup int
	// tried is the offer that exports judged last, and passed its answer.
	tried  offer
	passed bool
	set    attr.Set
}

func (p *puller) pull(id uint32) {
	r, out, d := p.rib, &p.to.out, p.rib.dests.at(id)
	out.dirty.remove(id)
	out.lost.remove(id)
	// An add-path peer is marked again by the decision, which its new paths must wait for.
	if d.flags&touched != 0 && out.endOfRIB == 0 && p.to.session.AddPath.Has(d.family) && !p.to.mute {
		return
	}
	// A mark can outlive its dest, and the id be another prefix's by now.
	ownDefault := d.flags&pinned != 0 && p.to.getsDefault(d)
	offered := p.to.session.Families.Has(d.family) && (ownDefault || r.advertisable(d) && !r.suppressed(d))
	if offered && r.rpas != nil {
		offered = r.passesOut(p.to, d)
	}
	// A peer that has restarted drops what the first round leaves out.
	if offered && !ownDefault && d.flags&unconfirmed != 0 && out.endOfRIB == 0 && p.exports(d) {
		d.flags |= postponed
		return
	}
	was := out.told.has(id)
	var holds bool
	if p.to.session.AddPath.Has(d.family) {
		holds = p.allPaths(id, d, offered)
	} else if holds = offered && p.bestPath(d); was && !holds {
		p.update.Withdrawn = append(p.update.Withdrawn, attr.NLRI{Prefix: d.prefix()})
	}
	switch {
	case holds && !was:
		out.told.add(id)
		d.told++
	case was && !holds:
		out.told.remove(id)
		d.told--
		r.collect(id)
	}
}

// exports reports whether the peer would be sent any path of a dest.
func (p *puller) exports(d *dest) bool {
	r, prefix := p.rib, d.prefix()
	if !p.to.session.AddPath.Has(d.family) {
		if o := d.offer(); o != p.tried || p.to.Out.Policy.ByPrefix() {
			p.tried, p.passed = o, !r.exportPath(p.to, prefix, o, &p.set).refuses()
		}
		return p.passed
	}
	for _, o := range r.offers(p.to, d) {
		if !r.exportPath(p.to, prefix, o, &p.set).refuses() {
			return true
		}
	}
	return false
}

func (p *puller) bestPath(d *dest) bool {
	prefix, o := d.prefix(), p.to.offer(d)
	if o != p.last || p.to.Out.Policy.ByPrefix() {
		p.last, p.lastGroup = o, -1
		if !p.rib.exportPath(p.to, prefix, o, &p.set).refuses() {
			p.lastGroup = p.group(d.family)
		}
	}
	if p.lastGroup >= 0 {
		p.announce(p.lastGroup, attr.NLRI{Prefix: prefix})
	}
	return p.lastGroup >= 0
}

// offers yields what an add-path peer is offered, under the id of each path's slot: every usable
// path with its own link bandwidth or, where an RPA has chosen one to stand for them, only that.
func (r *RIB) offers(to *peer, d *dest) iter.Seq2[uint32, offer] {
	return func(yield func(uint32, offer) bool) {
		if to.getsDefault(d) {
			yield(math.MaxUint32, to.offer(d))
			return
		}
		r.candidates = r.gather(r.candidates[:0], d)
		for _, c := range r.admit(d, r.candidates) {
			o := offer{set: c.path.effective, source: c.from.id, sum: c.set.bandwidth(), family: d.family}
			switch {
			case c.from.local() && (o.set != d.advertised || o.source != d.source):
			case d.flags&sole == 0:
				if !yield(c.id, o) {
					return
				}
			case o.set == d.advertised && o.source == d.source:
				yield(c.id, d.offer())
				return
			}
		}
	}
}

func (p *puller) allPaths(id uint32, d *dest, offered bool) bool {
	r, out, prefix := p.rib, &p.to.out, d.prefix()
	var sent []sentPath
	for slot, o := range r.offers(p.to, d) {
		if !offered || r.exportPath(p.to, prefix, o, &p.set).refuses() {
			continue
		}
		s := sentPath{slot, maphash.Comparable(r.seed, p.set) | 1}
		sent = append(sent, s)
		if !slices.Contains(out.sent[id], s) {
			p.announce(p.group(d.family), attr.NLRI{Prefix: prefix, PathID: slot})
		}
	}
	for _, old := range out.sent[id] {
		if !slices.ContainsFunc(sent, func(s sentPath) bool { return s.id == old.id }) {
			p.update.Withdrawn = append(p.update.Withdrawn, attr.NLRI{Prefix: prefix, PathID: old.id})
		}
	}
	if len(sent) == 0 {
		delete(out.sent, id)
		return false
	}
	if out.sent == nil {
		out.sent = map[uint32][]sentPath{}
	}
	out.sent[id] = sent
	return true
}

// group returns the index of the announcement for p.set, adding one if need be.
func (p *puller) group(f attr.Family) int {
	// A map would allocate for each key as large as a set.
	hash := maphash.Comparable(p.rib.seed, p.set) + uint64(f)
	i, ok := p.rib.groups[hash]
	if !ok || p.update.Announced[i].Set != p.set {
		i = len(p.update.Announced)
		p.rib.groups[hash] = i
		p.update.Announce(&p.set)
	}
	return i
}

func (p *puller) announce(group int, n attr.NLRI) {
	a := &p.update.Announced[group]
	a.NLRI = append(a.NLRI, n)
}
