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

	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

const (
	// reviewInterval is how soon a route goes after BGP's path has.
	reviewInterval = 250 * time.Millisecond
	// restFactor keeps the reviews of a large program to a twentieth of a core.
	restFactor = 20
	// pageSize is how many routes the data plane is given at once, so that BGP's do not wait long.
	pageSize = 2048
)

// wiring is the switch as the agent last saw it.
type wiring struct {
	*settings.Settings
	links *routing.Links
}

// reserved says that a label is a slice's, and so not the controller's to use.
func (w wiring) reserved(l fib.Label) bool {
	if w.Slicing == nil {
		return false
	}
	slice, _ := w.Slicing.Fabric.Owner(l)
	return slice != nil
}

// Offers reports of each prefix whether BGP could send it through the next hop.
type Offers func(prefixes []netip.Prefix, nextHop netip.Addr) []bool

// Host keeps one switch's program.
type Host struct {
	router *router.Router
	log    *slog.Logger
	// changed is raised when the wiring or the program has.
	changed wait.Signal

	// reviewing is held while the data plane is brought up to date, and guards asked.
	reviewing sync.Mutex
	asked     map[fib.Key]fib.Route

	mu      sync.Mutex
	wiring  wiring
	program egressspec.Program
	// draft is the parts so far of the next program.
	draft  *egressspec.Part
	status egressspec.Status
}

// New returns a host with no program.
func New(r *router.Router, log *slog.Logger) *Host {
	h := &Host{router: r, log: log, changed: wait.NewSignal()}
	r.Notify(func(s *settings.Settings, links *routing.Links) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.wiring = wiring{s, links}
		h.changed.Raise()
	})
	return h
}

// Run follows BGP and the lease until ctx ends.
func (h *Host) Run(ctx context.Context) {
	for pause := wait.Forever; wait.Until(ctx, h.changed, pause); {
		began := time.Now()
		pause = wait.Forever
		if h.review() {
			pause = max(reviewInterval, restFactor*time.Since(began))
		}
	}
}

// current ends a program whose lease has run out.
func (h *Host) current() (egressspec.Program, wiring) {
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
	program, now := h.current()
	w := want(program, now, h.router.Speaker.Offers)
	h.apply(w)
	if err := h.router.Plane.SetDSCPTables(w.tables); err != nil {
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
			if s, _ := h.router.Plane.Route(k); s.Installed {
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
