package rib

import (
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// retention is how long a peer's stale paths of one family are kept. A zero
// time is a timer that does not run.
type retention struct {
	// staleEnds is the peer's restart time, or the wait for End-of-RIB once it is back.
	staleEnds time.Time
	// longLivedEnds runs from the first end of the restart time until End-of-RIB.
	longLivedEnds time.Time
}

func (k retention) active() bool { return k != retention{} }

// suspend keeps or removes the paths of a peer whose session has ended (RFC 4724 section 4.2).
func (r *RIB) suspend(now time.Time, p *peer, graceful bool) {
	restart := &p.session.Restart
	for f := range attr.Family(attr.NumFamilies) {
		switch k := &p.retained[f]; {
		case !graceful || !p.session.Families.Has(f):
			*k = retention{}
		case restart.Families.Has(f):
			k.staleEnds = now.Add(restart.Time)
		case restart.LongLivedTime[f] > 0: // RFC 9494 section 4.2: straight to long-lived
			k.staleEnds = now
		default:
			*k = retention{}
		}
	}
	retained := p.retained
	r.prune(now, p, func(_ uint32, d *dest, path *path) bool {
		// A path still stale from the restart before this one goes, unless it is long-lived.
		keep := retained[d.family].active() && (!path.stale || path.longLived)
		r.setStale(path, true)
		return keep
	}, nil)
}

// Kept returns how many paths are kept for a peer that has no session, or will be once they have been swept.
func (r *RIB) Kept(id PeerID) int {
	if p := r.peers[id]; p.retained != [attr.NumFamilies]retention{} {
		return p.counts.Received
	}
	return 0
}

// resume removes the stale paths of a returning peer in the families that it did not go on forwarding. Within
// the restart time the F bit of graceful restart says so, and after it that of the long-lived form (RFC 9494 section 4.2).
func (r *RIB) resume(now time.Time, p *peer) {
	restart := &p.session.Restart
	forwarding, longLived := restart.Forwarding&p.session.Families, restart.LongLivedForwarding&p.session.Families
	for f := range attr.Family(attr.NumFamilies) {
		k := &p.retained[f]
		if !k.staleEnds.IsZero() && forwarding.Has(f) || !k.longLivedEnds.IsZero() && longLived.Has(f) {
			k.staleEnds = now.Add(r.cfg.EndOfRIBTimeout)
		} else {
			*k = retention{}
		}
	}
	retained := p.retained
	r.prune(now, p, func(_ uint32, d *dest, path *path) bool {
		if path.longLived {
			return retained[d.family].active() && longLived.Has(d.family)
		}
		return !path.stale || retained[d.family].active() && forwarding.Has(d.family)
	}, nil)
}

// prune sweeps a peer that has sent nothing since its session ended, and
// commits. If it is to keep nothing, the FIB first hears which next hops that frees.
func (r *RIB) prune(now time.Time, p *peer, keep func(uint32, *dest, *path) bool, done func()) {
	var masked []netip.Addr
	if r.fib != nil && p.counts.Accepted > 0 && p.retained == [attr.NumFamilies]retention{} {
		masked = r.exclusiveNextHops(p)
	}
	r.sweepMasked(p, masked, keep, done)
	r.Commit(now)
}

func (r *RIB) sweepMasked(p *peer, masked []netip.Addr, keep func(uint32, *dest, *path) bool, done func()) {
	if len(masked) == 0 {
		r.sweep(p, keep, done)
		return
	}
	r.fib.Mask(masked)
	r.sweep(p, keep, func() {
		if done != nil {
			done()
		}
		// Routes that resolve through the peer's follow in a walk of their own.
		r.After(func() { r.fib.Unmask(masked) })
	})
}

// endOfRIB removes what the peer has not sent again.
func (r *RIB) endOfRIB(p *peer, families attr.Families) {
	p.endOfRIB |= families
	p.synced = p.synced || p.endOfRIB&p.session.Families == p.session.Families
	for _, f := range families.List() {
		p.retained[f] = retention{}
	}
	if p.counts.Stale > 0 {
		r.sweep(p, func(_ uint32, d *dest, path *path) bool { return !path.stale || !families.Has(d.family) }, nil)
	}
}

// Deadline returns when Advance next has work, or the zero time.
func (r *RIB) Deadline() time.Time {
	next := r.startupDeadline()
	if r.rpas != nil {
		next = earlier(next, r.rpas.nextExpiry)
	}
	for _, p := range r.peers {
		if p != nil {
			for _, k := range p.retained {
				next = earlier(earlier(next, k.staleEnds), k.longLivedEnds)
			}
		}
	}
	return next
}

func earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

func due(t, now time.Time) bool { return !t.IsZero() && !t.After(now) }

// Advance acts on the timers that have run out. It commits.
func (r *RIB) Advance(now time.Time) {
	if r.rpas != nil && due(r.rpas.nextExpiry, now) {
		r.setRPAs(now, r.rpas.program)
	}
	for _, p := range r.peers {
		if p != nil {
			r.expire(now, p)
		}
	}
	r.Commit(now)
}

func (r *RIB) expire(now time.Time, p *peer) {
	var expired attr.Families
	for f := range attr.Family(attr.NumFamilies) {
		k := &p.retained[f]
		if due(k.staleEnds, now) {
			expired.Add(f)
			if span := p.session.Restart.LongLivedTime[f]; p.isUp || span == 0 {
				k.longLivedEnds = time.Time{}
			} else if k.longLivedEnds.IsZero() {
				k.longLivedEnds = k.staleEnds.Add(span)
			}
			k.staleEnds = time.Time{}
		}
		if due(k.longLivedEnds, now) {
			expired.Add(f)
			k.longLivedEnds = time.Time{}
		}
	}
	if expired == 0 {
		return
	}
	imp, retained := importer{rib: r, from: p}, p.retained
	keep := func(id uint32, d *dest, path *path) bool {
		switch k := retained[d.family]; {
		case !path.stale || !expired.Has(d.family):
			return true
		case k.longLivedEnds.IsZero():
			return k.active() && !path.longLived
		}
		return r.makeLongLived(id, path, &imp)
	}
	if p.isUp {
		r.sweep(p, keep, imp.done)
	} else {
		r.prune(now, p, keep, imp.done)
	}
}

// makeLongLived makes a path the last resort, or reports that it must go (RFC 9494 section 4.2).
func (r *RIB) makeLongLived(id uint32, p *path, imp *importer) bool {
	p.longLived = true
	effective := imp.stored(r.dests.at(id), p)
	if imp.before.Communities.Has(attr.NoLLGR) || imp.after.Communities.Has(attr.NoLLGR) {
		return false
	}
	r.setEffective(id, p, effective)
	return true
}
