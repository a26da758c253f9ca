package rib

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// A Watch follows what every peer has sent, for a monitor such as BMP. As with
// a peer, only the latest state is kept, so a slow reader costs a bounded amount.
type Watch struct {
	// afterPolicy has it follow what import policy left, and not what was received.
	afterPolicy bool
	// told is the slots of the paths that the reader holds.
	told bitset
	// feeds is indexed by PeerID.
	feeds []feed
}

// feed is what a watch has yet to tell of one session.
type feed struct {
	dirty  bitset
	cursor uint32
	// gone is the paths that the reader holds and we do not.
	gone []attr.NLRI
	// whole is the families that had come in full when this round began, and ended those whose End-of-RIB is told.
	whole, ended attr.Families
}

func (w *Watch) feed(id PeerID) *feed {
	if missing := int(id) + 1 - len(w.feeds); missing > 0 {
		w.feeds = append(w.feeds, make([]feed, missing)...)
	}
	return &w.feeds[id]
}

// Watch starts with every path of every session yet to be told.
func (r *RIB) Watch(afterPolicy bool) *Watch {
	w := &Watch{afterPolicy: afterPolicy}
	for _, from := range r.up {
		w.feed(from.id).dirty = from.offered.clone()
	}
	r.watches = append(r.watches, w)
	return w
}

// Unwatch ends a watch.
func (r *RIB) Unwatch(w *Watch) {
	r.watches = slices.DeleteFunc(r.watches, func(other *Watch) bool { return other == w })
}

func (r *RIB) watchChange(id uint32, p *path) {
	for _, w := range r.watches {
		if r.peers[p.peer].isUp {
			w.feed(p.peer).dirty.add(id)
		}
	}
}

func (r *RIB) watchRemoval(id, slot uint32, p *path) {
	for _, w := range r.watches {
		// A stale path went, for the reader, with its session.
		if w.told.has(slot) && r.peers[p.peer].isUp && !p.stale {
			f := w.feed(p.peer)
			f.gone = append(f.gone, attr.NLRI{Prefix: r.dests.at(id).prefix(), PathID: p.pathID})
		}
		w.told.remove(slot)
	}
}

func (r *RIB) watchPeerDown(id PeerID) {
	for _, w := range r.watches {
		*w.feed(id) = feed{}
	}
}

// sentInFull takes a peer that will never say so to be done.
func (p *peer) sentInFull() attr.Families {
	if !p.session.Restart.Capable {
		return p.session.Families
	}
	return p.endOfRIB
}

// PullWatched fills u with the next news of a peer that has a session, for about
// limit prefixes, and takes it as told. It reports whether there was any to look at.
func (r *RIB) PullWatched(w *Watch, id PeerID, limit int, u *attr.Update) bool {
	u.Reset()
	f, from := w.feed(id), r.peers[id]
	if len(f.gone) == 0 && f.dirty.count == 0 && f.cursor == 0 && from.sentInFull() == f.ended {
		return false
	}
	// All of these go first, since a path may have come again since.
	if rest := max(0, len(f.gone)-limit); len(f.gone) > 0 {
		u.Withdrawn = append(u.Withdrawn, f.gone[rest:]...)
		f.gone = f.gone[:rest]
		if rest > 0 {
			return true
		}
		f.gone = nil
	}
	if f.cursor == 0 {
		f.whole = from.sentInFull()
	}
	groups := map[uint32]int{}
	for ; limit > 0; limit-- {
		f.cursor = f.dirty.next(f.cursor)
		if f.cursor == 0 {
			u.EndOfRIB, f.ended = f.whole&^f.ended, f.whole
			break
		}
		f.dirty.remove(f.cursor)
		r.tell(w, r.dests.at(f.cursor), id, groups, u)
	}
	return true
}

// tell adds a peer's paths to d. groups has the announcement in u of each set.
func (r *RIB) tell(w *Watch, d *dest, from PeerID, groups map[uint32]int, u *attr.Update) {
	link, _ := r.seek(d, from, 0)
	for slot := *link; slot != 0 && r.paths.at(slot).peer == from; slot = r.paths.at(slot).next {
		p := r.paths.at(slot)
		n, set := attr.NLRI{Prefix: d.prefix(), PathID: p.pathID}, p.received
		if w.afterPolicy {
			set = p.effective
		}
		switch {
		case p.stale:
		case set != 0:
			at, ok := groups[set]
			if !ok {
				at, groups[set] = len(u.Announced), len(u.Announced)
				r.unpack(set, &u.Announce(new(attr.Set)).Set)
			}
			u.Announced[at].NLRI = append(u.Announced[at].NLRI, n)
			w.told.add(slot)
		case w.told.has(slot):
			u.Withdrawn = append(u.Withdrawn, n)
			w.told.remove(slot)
		}
	}
}
