package rib

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// candidate is an accepted path on its way through the decision.
type candidate struct {
	id     uint32
	path   *path
	set    *set
	from   *peer
	via    *resolution
	weight uint64
	// shared says that another path may have the same next hop.
	shared bool
	// lost is why the path is not used.
	lost *Reason
}

// decision is what becomes of a prefix. Its lists share the memory of the paths that it was made from.
type decision struct {
	// selected has the best path first.
	usable, selected []candidate
	// advertise is nil where peers hear of nothing.
	advertise *candidate
	// bandwidth is the sum to advertise, or noBandwidth.
	bandwidth attr.Bandwidth
	// flags has those that are concluded.
	flags destFlags
	ruling
}

// A conclusion is what publish needs of a decision.
type conclusion struct {
	route, advertised uint32
	source            PeerID
	bandwidth         attr.Bandwidth
	flags             destFlags
}

// decide works out what a prefix forwards to and advertises, and acts on it.
func (r *RIB) decide(id uint32) {
	d := r.dests.at(id)
	d.flags &^= touched
	if r.rpas != nil {
		r.sortIn(d)
	}
	if r.followsPrecedent(d) {
		o := r.precedent.conclusion
		r.routes.retain(o.route)
		r.contribute(d, o.advertised)
		r.publish(id, d, o)
		return
	}
	r.candidates = r.gatherListed(r.candidates[:0], d)
	var v decision
	r.judge(d, r.candidates, &v)
	o := conclusion{route: noRoute, bandwidth: v.bandwidth, flags: v.flags}
	if chosen := v.advertise; chosen != nil {
		o.advertised, o.source = chosen.path.effective, chosen.from.id
	}
	if !r.outranksNonBest(d, &o) {
		r.sortIn(d)
		r.decide(id)
		return
	}
	if v.contributes() {
		r.contribute(d, o.advertised)
	} else {
		r.contribute(d, 0)
	}
	if r.rpas != nil {
		r.rpas.tally(id, &v.ruling)
	}
	switch v.action() {
	case Drop:
		o.route = dropRoute
	case Forward:
		r.hops = flatten(r.hops[:0], v.selected)
		o.route = r.routes.intern(r.hops, v.minNextHops, d.route)
	case Remove:
	}
	r.setPrecedent(d, o)
	r.publish(id, d, o)
}

// judge takes a prefix's paths through the decision. It changes only them and v, which starts as zero.
func (r *RIB) judge(d *dest, paths []candidate, v *decision) {
	v.usable, v.bandwidth = r.admit(d, paths), noBandwidth
	switch {
	case len(v.usable) == 0:
	case v.usable[0].from.local(): // our own paths are first in a dest's list
		r.judgeOwn(d, v)
	default:
		r.judgeLearned(d, v)
	}
}

func (r *RIB) judgeLearned(d *dest, v *decision) {
	if r.rpas == nil || !r.steer(d, v) {
		r.selectNatively(d, v)
		v.flags = proven
	}
}

func (r *RIB) selectNatively(d *dest, v *decision) {
	v.selected = r.selectPaths(v.usable)
	v.bandwidth = roundBandwidth(weigh(v.selected), d.bandwidth, r.cfg.BandwidthTolerance)
	v.advertise = &v.selected[0]
}

func (v *decision) action() Action {
	switch {
	case len(v.selected) == 0:
		return Remove
	case !v.selected[0].from.local() && forwards(v.selected):
		return Forward
	case !v.selected[0].from.local(), v.selected[0].path.pathID == discarding, v.selected[0].path.pathID == backstop:
		return Drop
	}
	return Remove
}

// contributes reports whether the prefix holds up the aggregates that cover it.
func (v *decision) contributes() bool {
	return v.advertise != nil && (len(v.usable) > 1 || v.usable[0].from.id != aggregator)
}

// gather appends the paths of d that passed import policy.
func (r *RIB) gather(list []candidate, d *dest) []candidate {
	r.sortIn(d)
	return r.gatherListed(list, d)
}

// gatherListed leaves out the non-best paths.
func (r *RIB) gatherListed(list []candidate, d *dest) []candidate {
	for id := d.paths; id != 0; {
		p := r.paths.at(id)
		if p.effective != 0 {
			e := r.sets.at(p.effective)
			h := r.nextHops.at(e.nextHop)
			list = append(list, candidate{id: id, path: p, set: e, from: r.peers[p.peer], via: &h.resolution, shared: len(h.users) != 1 || p.pathID != 0})
		}
		id = p.next
	}
	return list
}

// survivors moves the paths that have not lost to the front, in order, and returns them.
func survivors(paths []candidate) []candidate {
	n := 0
	for i := range paths {
		if paths[i].lost == nil {
			if i != n {
				paths[i], paths[n] = paths[n], paths[i]
			}
			n++
		}
	}
	return paths[:n]
}

// admit is the step after import policy. It returns the paths that may take
// part in selection: those that the route filters allow and whose next hop
// resolves, and not through d itself.
func (r *RIB) admit(d *dest, paths []candidate) []candidate {
	if r.rpas != nil && r.rpas.filtering {
		r.rpas.filterIn(d.prefix(), paths)
	}
	for i := range paths {
		switch c := &paths[i]; {
		case c.from.local(), c.lost != nil:
		case c.via.fault != nil:
			c.lost = c.via.fault
		case len(c.via.through) > 0 && slices.Contains(c.via.through, d.prefix()):
			c.lost = circular
		}
	}
	return survivors(paths)
}

// publish records a decision, and notes what it changes for the FIB and for each peer.
// It takes over the caller's reference to the route.
func (r *RIB) publish(id uint32, d *dest, o conclusion) {
	was, wasWaiting := *d, r.isWaiting(d)
	r.countWaiting(d, -1)
	d.route, d.bandwidth, d.advertised, d.source = o.route, o.bandwidth, r.retain(o.advertised), o.source
	d.flags = d.flags&^concluded | o.flags
	r.countWaiting(d, +1)
	if o.route != was.route && r.fib != nil {
		r.reroute(id, d, was.route)
		r.noteMove(id, d, was.route)
	}
	other := was.flags&^d.flags&postponed != 0 || d.source != was.source || wasWaiting != r.isWaiting(d) || (d.flags^was.flags)&drained != 0 ||
		!r.sameButBandwidth(d.advertised, was.advertised)
	for _, to := range r.audience {
		// A peer hears either of our sum or of the path's own bandwidth.
		differs := d.advertised != was.advertised
		if r.nextHopIsSelf(to, d.source, d.advertised) {
			differs = d.bandwidth != was.bandwidth
		}
		if other || differs || to.session.AddPath.Has(d.family) {
			r.mark(to, id, d)
		}
	}
	r.release(was.advertised)
	r.routes.release(was.route)
}
