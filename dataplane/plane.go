// Package dataplane keeps a P4 switch forwarding the routes that its owners
// want, inside a budget of groups and slots that is never exceeded.
//
// A [Plane] drives a real switch over P4Runtime. A [Simulation] runs the same
// budget and reconciler on a virtual clock.
package dataplane

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/internal/wait"
)

// Plane holds the wanted state of one switch. Its methods may be called from
// any goroutine, before [Plane.Run] too, and never wait for the switch.
type Plane struct {
	cfg      Config
	start    time.Time
	work     wait.Signal
	changed  wait.Signal
	adopted  chan struct{}
	cpu      cpuPort
	refusals refusals
	// updated is set by Run, once the target has had our pipeline.
	updated bool

	mu       sync.Mutex
	core     *budget.Core
	setup    reconcile.Setup
	setupNew bool
	// settingUp is true while the writer writes a setup that it has taken.
	settingUp bool
	stations  stations
	link      Link
}

// Link is the state of the connection to the switch.
type Link struct {
	// Connected says that the target answers, and Primary that it takes our writes.
	Connected bool `json:"connected"`
	Primary   bool `json:"primary"`
	// Problem says why nothing can be written, or is empty.
	Problem string `json:"problem,omitempty"`
	// Updates counts the P4Runtime updates sent, and Refused those that failed.
	Updates uint64 `json:"updates"`
	Refused uint64 `json:"refused"`
	// Repairs counts the audits that found the switch changed behind our back.
	Repairs uint64 `json:"repairs"`
	// StreamErrors counts those that the target has sent in the stream, as for a packet-out that it refuses.
	StreamErrors uint64 `json:"stream_errors"`
}

// Status is the state of a [Plane].
type Status struct {
	fib.Summary
	Link
	Budget fib.Budget `json:"budget"`
}

// New checks the configuration. It does not connect.
func New(cfg Config) (*Plane, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	cfg.ElectionID = cmp.Or(cfg.ElectionID, 1)
	cfg.AuditInterval = cmp.Or(cfg.AuditInterval, defaultAuditInterval)
	cfg.TrafficInterval = cmp.Or(cfg.TrafficInterval, defaultTrafficInterval)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	return &Plane{
		cfg:      cfg,
		start:    time.Now(),
		work:     wait.NewSignal(),
		changed:  wait.NewSignal(),
		adopted:  make(chan struct{}),
		core:     budget.New(budget.Config{Profile: cfg.Profile, Budget: cfg.Budget, Quotas: maps.Clone(cfg.Quotas)}),
		setup:    cfg.setup(),
		stations: stations{wanted: map[reconcile.StationKey]fib.Station{}, changed: map[reconcile.StationKey]bool{}},
		link:     Link{Problem: "not connected yet"},
	}, nil
}

// locked runs f on the core, and passes on any news for the owners.
func (p *Plane) locked(f func(now budget.Time)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f(time.Since(p.start))
	if p.core.HasNews() {
		p.changed.Raise()
	}
}

// change is locked, for what may give the writer work.
func (p *Plane) change(f func(now budget.Time)) {
	p.locked(f)
	p.work.Raise()
}

// Apply changes an owner's routes, and returns those that are not admitted.
// The call is atomic: routes that change together in it move in one write.
func (p *Plane) Apply(owner fib.Owner, routes []fib.Route) (refused []fib.Refusal) {
	p.change(func(now budget.Time) { refused = p.core.Apply(now, owner, routes) })
	return refused
}

// Gather makes one of the calls of [Plane.Apply] between its being told true and false,
// for a change that is too large for one call. Only lost next hops are written meanwhile.
func (p *Plane) Gather(on bool) { p.change(func(budget.Time) { p.core.Gather(on) }) }

// SetNextHopUp takes a next hop out of every route that has another, or puts it back.
// It leaves the switch's groups at a cost that does not depend on the number of routes.
func (p *Plane) SetNextHopUp(h fib.NextHop, up bool) {
	p.change(func(now budget.Time) { p.core.SetNextHopUp(now, h, up) })
}

// SetPortUp is [Plane.SetNextHopUp] for all the next hops of a port.
func (p *Plane) SetPortUp(port fib.Port, up bool) {
	p.change(func(now budget.Time) { p.core.SetPortUp(now, port, up) })
}

// SetBudget changes the budget. Use falls to a lower one without loss.
func (p *Plane) SetBudget(b fib.Budget) error {
	if err := p.cfg.Profile.CheckBudget(b); err != nil {
		return err
	}
	p.change(func(now budget.Time) {
		if b != p.core.Budget {
			p.core.SetBudget(now, b)
		}
	})
	return nil
}

// SetSlices replaces the slice sets. A label joins or leaves one in a single
// write, with no route or label rewritten.
func (p *Plane) SetSlices(sets []fib.SliceSet) (err error) {
	p.change(func(now budget.Time) { err = p.core.SetSlices(now, sets) })
	return err
}

// SliceSets lists the slice sets in the switch.
func (p *Plane) SliceSets() (sets []fib.SliceSetStatus) {
	p.locked(func(budget.Time) { sets = p.core.SliceSets() })
	return sets
}

// SetInterfaces replaces the routed ports.
func (p *Plane) SetInterfaces(interfaces []fib.Interface) error {
	if err := validateInterfaces(interfaces); err != nil {
		return err
	}
	p.change(func(budget.Time) { p.setup.Interfaces, p.setupNew = slices.Clone(interfaces), true })
	return nil
}

// Adopted is closed once the switch has first been read.
func (p *Plane) Adopted() <-chan struct{} { return p.adopted }

// Release says that the owners have asked for all that they want. Until then
// the routes first found in the switch stay as they are, less next hops that are down
// or that an owner has asked for and taken back; after it, those that no one asked for are deleted.
func (p *Plane) Release() { p.change(p.core.Release) }

// ReleaseNextHop is [Plane.Release] for one next hop: the prefixes that were not asked for on it lose it.
func (p *Plane) ReleaseNextHop(h fib.NextHop) {
	p.change(func(now budget.Time) { p.core.ReleaseNextHop(now, h) })
}

// Changed is signalled when [Plane.TakePresence] has news for some owner.
func (p *Plane) Changed() <-chan struct{} { return p.changed }

// TakePresence returns the owner's routes that have entered or left the switch
// since it last asked, or been confirmed, each in its latest state. The first
// call returns all that are in the switch; nothing is kept for an owner that never asks.
func (p *Plane) TakePresence(owner fib.Owner) (news []fib.Presence) {
	p.locked(func(budget.Time) { news = p.core.TakePresence(owner) })
	return news
}

// Status takes time in proportion to the classes, and to the routes only while they are changing.
func (p *Plane) Status() (s Status) {
	p.locked(func(budget.Time) {
		s = Status{Summary: p.core.Summary(), Link: p.link, Budget: p.core.Budget}
		s.Settled = s.Settled && s.Primary && !p.setupNew && !p.settingUp && len(p.stations.changed) == 0
	})
	s.StreamErrors = p.refusals.streamErrors.Load()
	return s
}

// Link is the part of [Plane.Status] that costs nothing.
func (p *Plane) Link() (l Link) {
	p.locked(func(budget.Time) { l = p.link })
	l.StreamErrors = p.refusals.streamErrors.Load()
	return l
}

// Route describes one route, if it is wanted or installed.
func (p *Plane) Route(k fib.Key) (s fib.RouteStatus, ok bool) {
	p.locked(func(budget.Time) { s, ok = p.core.Route(k) })
	return s, ok
}

// Degraded lists the routes that wait to be installed, then the degraded ones,
// worst first. Routes that are alike share their slices.
func (p *Plane) Degraded() (routes []fib.RouteStatus) {
	p.locked(func(budget.Time) { routes = p.core.Degraded() })
	slices.SortFunc(routes, func(a, b fib.RouteStatus) int {
		if a.Installed != b.Installed {
			if a.Installed {
				return 1
			}
			return -1
		}
		return cmp.Or(cmp.Compare(b.Error, a.Error), a.Key.Compare(b.Key))
	})
	return routes
}

// Groups lists the groups in the switch.
func (p *Plane) Groups() (groups []fib.GroupStatus) {
	p.locked(func(budget.Time) { groups = p.core.Groups() })
	return groups
}
