package rib

import "time"

const (
	// quietTime is how long a peer that promised no End-of-RIB must send no
	// UPDATE for its table to count as whole.
	quietTime = 5 * time.Second
	// installTime is how long, after a restart, advertising waits for a FIB that makes no progress.
	installTime = 5 * time.Second
)

// startup is the wait for the peers' tables (RFC 4724 section 4.1).
type startup struct {
	// tablesEnd is when to stop waiting. It is zero before Start and after convergence.
	tablesEnd time.Time
	converged bool
	// deferring holds back every advertisement and End-of-RIB.
	deferring bool
	// installEnds is when to stop waiting for the FIB, and progress says that it just reported some.
	installEnds time.Time
	progress    bool
}

// Start begins the wait for the tables of the peers added so far. After a
// restart with forwarding state kept, peers are sent nothing meanwhile: an
// early End-of-RIB would have them drop the routes that they kept for us.
func (r *RIB) Start(now time.Time, forwardingKept bool) {
	r.startup = startup{tablesEnd: now.Add(r.cfg.EndOfRIBTimeout), deferring: forwardingKept}
}

// Converged reports whether every peer has sent its table, or the wait has run out.
func (r *RIB) Converged() bool { return r.startup.converged }

// Restarting reports whether advertisements are still deferred.
func (r *RIB) Restarting() bool { return r.startup.deferring }

// quietEnds is when a peer without graceful restart counts as done, or the zero time.
func (p *peer) quietEnds() time.Time {
	if p.synced || !p.isUp || p.session.Restart.Capable {
		return time.Time{}
	}
	return p.lastNews.Add(quietTime)
}

func (r *RIB) advanceStartup(now time.Time) {
	s := &r.startup
	// A peer that is restarting too waits for our table, so we must not wait for its.
	mayAdvertise := true
	if !s.tablesEnd.IsZero() {
		all := true
		for _, p := range r.peers[firstPeer:] {
			if p == nil || p.Disabled {
				continue
			}
			if p.synced = p.synced || due(p.quietEnds(), now); !p.synced {
				all = false
				mayAdvertise = mayAdvertise && p.isUp && p.session.Restart.Restarting
			}
		}
		if all || due(s.tablesEnd, now) {
			s.tablesEnd, s.converged, mayAdvertise = time.Time{}, true, true
		}
	}
	switch {
	case !s.deferring || !mayAdvertise:
		s.installEnds = time.Time{}
	case r.waiting == 0 || (due(s.installEnds, now) && !s.progress):
		s.deferring, s.installEnds = false, time.Time{}
	case s.installEnds.IsZero() || s.progress:
		s.installEnds = now.Add(installTime)
	}
	s.progress = false
}

func (r *RIB) startupDeadline() time.Time {
	next := earlier(r.startup.tablesEnd, r.startup.installEnds)
	if !r.startup.tablesEnd.IsZero() {
		for _, p := range r.up {
			next = earlier(next, p.quietEnds())
		}
	}
	return next
}
