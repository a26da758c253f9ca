package rib

import (
	"net/netip"
	"slices"
)

// A peer that hears of a route starts to use it. So a new prefix is advertised
// only once the switch has it, and a new way to a prefix only once the switch has
// left the old one, which may lead to that very peer. A withdrawal waits for nothing.

// SetInstalled records whether the switch holds a prefix. That word outlives the
// route, so report removals too. It needs a Commit only for the end of a restart.
func (r *RIB) SetInstalled(p netip.Prefix, in bool) {
	if r.fib == nil || !p.IsValid() {
		return
	}
	id := r.add(p.Masked())
	if d := r.dests.at(id); in != (d.flags&installed != 0) {
		r.countWaiting(d, -1)
		d.flags ^= installed
		r.countWaiting(d, +1)
		r.startup.progress = true
		r.markForAll(id, d)
	}
	r.collect(id)
}

// Confirm answers the last [Change] of a prefix that asked for it.
func (r *RIB) Confirm(p netip.Prefix) {
	id := r.find(p)
	// The FIB has yet to hear of a deferred route, so its word is on an older one.
	if id == 0 || r.dests.at(id).flags&deferred != 0 {
		return
	}
	d := r.dests.at(id)
	was := d.flags
	d.flags &^= unconfirmed | postponed
	if was&postponed != 0 {
		r.markForAll(id, d)
	}
}

func (r *RIB) markForAll(id uint32, d *dest) {
	for _, to := range r.audience {
		r.mark(to, id, d)
	}
}

// Repeat has the next Commit give the FIB a prefix's route again, or a Remove if there is none.
func (r *RIB) Repeat(p netip.Prefix) { r.repeat(r.add(p)) }

// RepeatAll is Repeat for every prefix that has a route.
func (r *RIB) RepeatAll() {
	r.walkAll(func(id uint32, d *dest) {
		if d.route != noRoute {
			r.repeatWithOthers(id)
		}
	})
}

// repeatWithOthers defers a route to the end of the walk, if one has the turn.
func (r *RIB) repeatWithOthers(id uint32) {
	switch d := r.dests.at(id); {
	case !r.deferring:
		r.repeat(id)
	case d.flags&(rerouted|deferred) == 0:
		d.flags |= deferred
		r.deferred = append(r.deferred, id)
	}
}

func (r *RIB) repeat(id uint32) {
	if d := r.dests.at(id); d.flags&rerouted == 0 {
		d.flags |= rerouted
		r.rerouted = append(r.rerouted, id)
	}
}

// reroute notes that a dest's route has changed from an old one.
func (r *RIB) reroute(id uint32, d *dest, old uint32) {
	if old == noRoute || d.route == noRoute {
		r.repeat(id)
	} else {
		r.repeatWithOthers(id)
	}
	switch {
	case d.route == noRoute:
		d.flags &^= unconfirmed | postponed
	case old == noRoute && d.flags&installed == 0:
	case r.routes.loses(old, d.route):
		d.flags |= unconfirmed
	}
}

// loses reports whether the old route does anything with packets that the new one does not.
func (t *routeTable) loses(old, route uint32) bool {
	_, was := t.get(old)
	_, hops := t.get(route)
	for _, h := range was {
		at := slices.IndexFunc(hops, func(kept Hop) bool { return kept.Address == h.Address })
		if at < 0 {
			return true
		}
		hops = hops[at+1:]
	}
	return len(was) == 0
}

func (r *RIB) isWaiting(d *dest) bool {
	return r.fib != nil && (d.route != noRoute || d.flags&borrowed != 0) && d.flags&(installed|atOnce) == 0
}

func (r *RIB) countWaiting(d *dest, by int) {
	if r.isWaiting(d) {
		r.waiting += by
	}
}
