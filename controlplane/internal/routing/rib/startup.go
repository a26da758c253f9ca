package rib

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// quietTime is how long a peer that promised no End-of-RIB must send no
	// UPDATE for its table to count as whole.
	quietTime = 5 * time.Second
	// installTime is how long, after a restart, advertising waits for a FIB that makes no progress.
	installTime = 5 * time.Second
	// resolveTime is how long a restart waits for a next hop's neighbour (RFC 4861 section 7.2.2).
	resolveTime = 3 * time.Second
	// callTime is how long a restart waits for the peers of a range, whom it cannot know, to call.
	callTime = 15 * time.Second
)

// startup is the wait for the peers' tables (RFC 4724 section 4.1).
type startup struct {
	// tablesEnd is when to stop waiting. It is zero before Start and after convergence.
	tablesEnd time.Time
	converged bool
	// complete is how many peers had nothing more to send when the FIB was last told.
	complete int
	// resolveEnds is when to stop waiting for neighbours, or zero.
	resolveEnds time.Time
	// callsEnd is when to stop waiting for the peers of a range, or zero.
	callsEnd time.Time
	// A peer that is restarting too waits for our table, so its gate opens once
	// the others have sent theirs. The others' gate waits for every table: they
	// hold routes of ours, some of which may come from that peer.
	restartingPeers, otherPeers gate
	// progress says that the FIB reported some since the last Commit.
	progress bool
}

// gate holds back advertisements and End-of-RIB until tables are in and installed.
type gate struct {
	shut bool
	// installEnds is when to stop waiting for the FIB.
	installEnds time.Time
}

func (g *gate) advance(now time.Time, tablesIn, allInstalled, progress bool) {
	switch {
	case !g.shut || !tablesIn:
		g.installEnds = time.Time{}
	case allInstalled || (due(g.installEnds, now) && !progress):
		*g = gate{}
	case g.installEnds.IsZero() || progress:
		g.installEnds = now.Add(installTime)
	}
}

func (s *startup) defers(p *peer) bool {
	return s.otherPeers.shut && (s.restartingPeers.shut || !p.session.Restart.Restarting)
}

// Start begins the wait for the tables of the peers added so far. After a
// restart with forwarding state kept, peers are sent nothing meanwhile: an
// early End-of-RIB would have them drop the routes that they kept for us.
func (r *RIB) Start(now time.Time, forwardingKept bool) {
	g := gate{shut: forwardingKept}
	r.startup = startup{tablesEnd: now.Add(r.cfg.EndOfRIBTimeout), restartingPeers: g, otherPeers: g}
	if forwardingKept && r.cfg.Ranges {
		r.startup.callsEnd = now.Add(callTime)
	}
}

// Converged reports whether every peer has sent its table, or the wait has run out.
func (r *RIB) Converged() bool { return r.startup.converged }

// Restarting reports whether advertisements are still deferred.
func (r *RIB) Restarting() bool { return r.startup.otherPeers.shut }

// quietEnds is when a peer without graceful restart counts as done, or the zero time.
func (p *peer) quietEnds() time.Time {
	if p.synced || !p.isUp || p.session.Restart.Capable {
		return time.Time{}
	}
	return p.lastNews.Add(quietTime)
}

func (r *RIB) advanceStartup(now time.Time) {
	s := &r.startup
	othersIn := true
	if !s.tablesEnd.IsZero() {
		all := true
		for _, p := range r.peers[firstPeer:] {
			if p == nil || p.Disabled || p.cutOff {
				continue
			}
			p.synced = p.synced || due(p.quietEnds(), now)
			if !p.synced {
				all = false
				othersIn = othersIn && p.isUp && p.session.Restart.Restarting
			}
		}
		if due(s.callsEnd, now) {
			s.callsEnd = time.Time{}
		}
		if r.awaitsNeighbor(now) || !s.callsEnd.IsZero() {
			all, othersIn = false, false
		}
		if all || due(s.tablesEnd, now) {
			s.tablesEnd, s.resolveEnds = time.Time{}, time.Time{}
			r.After(func() { s.converged = true })
		} else {
			r.reportComplete()
		}
	}
	s.restartingPeers.advance(now, s.converged || othersIn && !r.Busy(), r.waiting == 0, s.progress)
	s.otherPeers.advance(now, s.converged, r.waiting == 0, s.progress)
	s.progress = false
}

// reportComplete lets the FIB give up what it holds for the peers that are back, while
// others stay away. An RPA or an internal peer could bring a route through any next hop.
func (r *RIB) reportComplete() {
	holder, ok := r.fib.(Holder)
	if !ok || !r.Restarting() || r.rpas != nil {
		return
	}
	var nextHops, awaited []netip.Addr
	for _, p := range r.peers[firstPeer:] {
		switch {
		case p == nil || p.Disabled || p.cutOff:
		case p.synced || p.failed:
			nextHops = append(nextHops, p.Address)
		case p.internal:
			return
		default:
			awaited = append(awaited, p.Address)
		}
	}
	if len(nextHops) == r.startup.complete || r.lacksNeighbor() {
		return
	}
	r.startup.complete = len(nextHops)
	for _, h := range r.nextHops.all() {
		if slices.ContainsFunc(h.users, func(u user) bool { return !r.peers[u.peer].synced }) {
			awaited = append(awaited, h.address)
		} else if len(h.users) > 0 {
			nextHops = append(nextHops, h.address)
		}
	}
	r.After(func() { holder.Complete(nextHops, awaited) })
}

// awaitsNeighbor keeps a restart from ending between a route's arrival and its
// neighbour's answer, which would take the route out of the switch.
func (r *RIB) awaitsNeighbor(now time.Time) bool {
	s := &r.startup
	if r.sought && r.learning && s.otherPeers.shut {
		s.resolveEnds = now.Add(resolveTime)
	}
	r.sought = false
	if !s.resolveEnds.IsZero() && (due(s.resolveEnds, now) || !r.lacksNeighbor()) {
		s.resolveEnds = time.Time{}
	}
	return !s.resolveEnds.IsZero()
}

func (r *RIB) startupDeadline() time.Time {
	s := &r.startup
	next := earlier(earlier(s.tablesEnd, s.resolveEnds), earlier(s.restartingPeers.installEnds, s.otherPeers.installEnds))
	if !s.tablesEnd.IsZero() {
		next = earlier(next, s.callsEnd)
		for _, p := range r.up {
			next = earlier(next, p.quietEnds())
		}
	}
	return next
}
