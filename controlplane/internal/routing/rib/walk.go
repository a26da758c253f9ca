package rib

import (
	"slices"
	"time"
)

// A walk is an event's work on many prefixes: a peer's failure, a policy, an RPA.
// A paced RIB does it a little at a time. Every walk reaches a prefix before that is
// next decided, and in the order of the events, so no decision sees half of an event.
type walk struct {
	todo   bitset
	cursor uint32
	visit  func(id uint32, d *dest)
	// of is the peer whose paths it changes, if any.
	of *peer
	// done, if set, is called once the FIB has all that came of it.
	done func()
}

// pacing is the work that a paced RIB has yet to do, besides the touched prefixes.
type pacing struct {
	paced bool
	// turn is the most routes that one call of Work hands to the FIB, and stride how
	// many prefixes pass between two looks at the time.
	turn, stride int
	// walks are under way, and ending ones wait for the FIB to have the deferred routes.
	walks, ending []*walk
	// deferred is the dests whose route a walk has changed. The FIB gets them in one go
	// when a walk ends, so that it can move all that change alike in one write.
	deferred []uint32
	// deferring says that a walk has the turn, and gathering that the FIB expects more.
	deferring, gathering bool
	// walkNext has walks and touched prefixes take turns.
	walkNext bool
}

const (
	turnPrefixes = 512
	stride       = 16
)

// Pace has events return at once, however many prefixes they concern, and Commit
// decide only the prefixes that lost a path. The rest is left to [RIB.Work].
func (r *RIB) Pace() { r.paced = true }

// Busy reports whether Work has anything to do.
func (r *RIB) Busy() bool { return r.reresolve || len(r.touched)+len(r.walks)+len(r.ending) > 0 }

// Gathering reports whether the FIB waits for the next call of Work.
func (r *RIB) Gathering() bool { return r.gathering }

// Sweeping reports whether a peer's paths have yet to follow an event.
func (r *RIB) Sweeping(id PeerID) bool {
	its := func(w *walk) bool { return w.of == r.peers[id] }
	return slices.ContainsFunc(r.walks, its) || slices.ContainsFunc(r.ending, its)
}

// After calls done once the FIB has all that comes of the events so far.
func (r *RIB) After(done func()) {
	r.resolveNextHops()
	if !r.Busy() && len(r.rerouted) == 0 {
		done()
		return
	}
	w := &walk{visit: func(uint32, *dest) {}, done: done}
	for _, id := range r.touched {
		w.todo.add(id)
	}
	r.begin(w)
}

func (r *RIB) begin(w *walk) {
	if r.paced {
		r.walks = append(r.walks, w)
		return
	}
	for id := w.todo.next(0); id != 0; id = w.todo.next(id) {
		w.visit(id, r.dests.at(id))
	}
	if w.done != nil {
		r.ending = append(r.ending, w)
	}
}

// walkAll visits every dest, and ids that are free too.
func (r *RIB) walkAll(visit func(id uint32, d *dest)) {
	if r.dests.len() > 0 {
		r.begin(&walk{todo: allUpTo(r.dests.last), visit: visit})
	}
}

// sweep visits every path of a peer, and removes those for which keep is false.
func (r *RIB) sweep(from *peer, keep func(id uint32, d *dest, p *path) bool, done func()) {
	if from.offered.count == 0 && done == nil {
		return
	}
	r.begin(&walk{todo: from.offered.clone(), of: from, done: done, visit: func(id uint32, d *dest) {
		kept := false
		link, _ := r.seek(d, from.id, 0)
		for *link != 0 && r.paths.at(*link).peer == from.id {
			if p := r.paths.at(*link); keep(id, d, p) {
				link, kept = &p.next, true
			} else {
				r.unlink(id, link)
			}
		}
		if !kept {
			from.offered.remove(id)
		}
	}})
}

// catchUp brings every walk to a dest.
func (r *RIB) catchUp(id uint32) {
	for _, w := range r.walks {
		if w.todo.has(id) {
			w.todo.remove(id)
			w.visit(id, r.dests.at(id))
		}
	}
}

// Work takes one turn at what a paced RIB has left to do, until enough says so, and commits.
func (r *RIB) Work(now time.Time, enough func() bool) {
	r.journal.now = now
	r.resolveNextHops()
	r.walkNext = !r.walkNext
	switch {
	case len(r.ending) > 0:
	case len(r.walks) > 0 && (r.walkNext || len(r.touched) == 0):
		r.advanceWalks(enough)
	default:
		r.decideTouched(func() bool { return len(r.rerouted) >= r.turn || enough() })
	}
	if len(r.ending) > 0 {
		r.handOver()
	}
	r.Commit(now)
}

func (r *RIB) advanceWalks(enough func() bool) {
	r.deferring = true
	for n := 0; len(r.walks) > 0 && len(r.rerouted) < r.turn && (n == 0 || n%r.stride != 0 || !enough()); n++ {
		w := r.walks[0]
		w.cursor = w.todo.next(w.cursor)
		if w.cursor == 0 {
			r.walks, r.ending = slices.Delete(r.walks, 0, 1), append(r.ending, w)
		} else {
			r.bringUpToDate(w.cursor)
		}
	}
	r.deferring = false
}

// bringUpToDate decides a dest now, if any event so far calls for that.
func (r *RIB) bringUpToDate(id uint32) {
	waiting := len(r.touched)
	r.catchUp(id)
	r.decideIfTouched(id)
	// Deciding a contributor can touch its aggregate.
	for i := waiting; i < len(r.touched); i++ {
		r.decideIfTouched(r.touched[i])
	}
	r.touched = r.touched[:waiting]
}

// handOver gives the FIB the next of the deferred routes.
func (r *RIB) handOver() {
	n := min(len(r.deferred), r.turn)
	if n < len(r.deferred) && !r.gathering {
		r.setGathering(true)
	}
	for _, id := range r.deferred[:n] {
		if r.dests.at(id).flags&deferred != 0 {
			r.repeat(id)
		}
	}
	r.deferred = r.deferred[n:]
}

func (r *RIB) setGathering(on bool) {
	r.gathering = on
	if g, ok := r.fib.(Gatherer); ok {
		g.Gather(on)
	}
}

// endWalks follows the FIB's getting of all that they changed.
func (r *RIB) endWalks() {
	if len(r.ending) == 0 || len(r.deferred) > 0 {
		return
	}
	if r.gathering {
		r.setGathering(false)
	}
	ended := r.ending
	r.ending, r.deferred = nil, nil
	for _, w := range ended {
		if w.done != nil {
			w.done()
		}
	}
}
