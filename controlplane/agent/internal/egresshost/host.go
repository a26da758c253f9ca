// Package egresshost is a switch's side of alternate paths. It keeps the egress
// controller's program in the DSCP and label tables for as long as its lease
// lasts, and of that only what is safe to use now.
package egresshost

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// owner is the program's name in the data plane.
const owner fib.Owner = "egress"

const (
	// reviewInterval is how soon a route goes after BGP's path has.
	reviewInterval = 250 * time.Millisecond
	// restFactor keeps the reviews of a large program to a twentieth of a core.
	restFactor = 20
	// pageSize is how many routes the data plane is given at once, so that BGP's do not wait long.
	pageSize = 2048
)

// Wiring is what the ports and neighbours mean for forwarding. The host does not change it.
type Wiring struct {
	// NextHops has the neighbours whose port is usable.
	NextHops map[netip.Addr]fib.NextHop
	// Connected is the routes to the switch itself and to its neighbours.
	Connected map[netip.Prefix]fib.Route
	// Reserved says which labels are not the controller's to use. It may be nil.
	Reserved func(fib.Label) bool
}

// Offers reports of each prefix whether BGP could send it through the next hop.
type Offers func(prefixes []netip.Prefix, nextHop netip.Addr) []bool

// Host keeps one switch's program.
type Host struct {
	plane   *dataplane.Plane
	profile fib.Profile
	offers  Offers
	log     *slog.Logger
	// wake is signalled when the wiring or the program has changed.
	wake chan struct{}

	// reviewing is held while the data plane is brought up to date, and guards asked.
	reviewing sync.Mutex
	asked     map[fib.Key]fib.Route

	mu      sync.Mutex
	wiring  Wiring
	program egressspec.Program
	// draft is the parts so far of the next program.
	draft  *egressspec.Part
	status egressspec.Status
}

// New returns a host with no program.
func New(plane *dataplane.Plane, profile fib.Profile, offers Offers, log *slog.Logger) *Host {
	return &Host{plane: plane, profile: profile, offers: offers, log: log, wake: make(chan struct{}, 1)}
}

// Rewire takes news of the ports and neighbours. It does not wait for the routes to follow.
func (h *Host) Rewire(w Wiring) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.wiring = w
	h.signal()
}

func (h *Host) signal() {
	select {
	case h.wake <- struct{}{}:
	default:
	}
}

// Run follows BGP and the lease until ctx ends.
func (h *Host) Run(ctx context.Context) {
	for {
		var due <-chan time.Time
		if began := time.Now(); h.review() {
			due = time.After(max(reviewInterval, restFactor*time.Since(began)))
		}
		select {
		case <-ctx.Done():
			return
		case <-h.wake:
		case <-due:
		}
	}
}

// current ends a program whose lease has run out.
func (h *Host) current() (egressspec.Program, Wiring) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := &h.status; !s.Expires.IsZero() && time.Now().After(s.Expires) {
		h.log.Warn("the egress controller has not renewed its alternate paths; they are removed", "routes", h.program.Size())
		h.program, h.draft, s.Expires = egressspec.Program{}, nil, time.Time{}
		s.Expired++
	}
	return h.program, h.wiring
}

// review has the data plane hold what is usable of the program, and nothing else.
func (h *Host) review() (leased bool) {
	h.reviewing.Lock()
	defer h.reviewing.Unlock()
	program, wiring := h.current()
	w := want(program, wiring, h.offers)
	h.apply(w)
	if err := h.plane.SetDSCPTables(w.tables); err != nil {
		h.log.Error("the DSCP tables were refused", "cause", err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.status.Routes, h.status.LeftOut, h.status.Cause = program.Size(), w.leftOut, w.cause
	return program.Lease > 0
}

// Status takes time in proportion to the program.
func (h *Host) Status() egressspec.Status {
	h.reviewing.Lock()
	defer h.reviewing.Unlock()
	h.mu.Lock()
	status, program := h.status, h.program
	h.mu.Unlock()
	count := func(k fib.Key) {
		if _, ours := h.asked[k]; ours {
			if s, _ := h.plane.Route(k); s.Installed {
				status.Installed++
			}
		}
	}
	for _, r := range program.Routes {
		for _, p := range r.Prefixes {
			count(r.Key(p))
		}
	}
	for _, e := range program.Exits {
		count(e.Key())
	}
	return status
}
