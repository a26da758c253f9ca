// Package wires is what lies between the switch's front ports and the interfaces that route: it sorts
// their packets, and runs LACP, LLDP, the learning of MACs and the search for loops.
package wires

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/agent/internal/statedir"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

const (
	tick = 100 * time.Millisecond
	// Each kind of frame has a queue of its own, so that a flood of one costs the others nothing.
	queueLength = 512
)

// Wires belongs to one switch. Its methods are safe for concurrent use.
type Wires struct {
	plane            *dataplane.Plane
	dir              *statedir.Dir
	log              *slog.Logger
	manager          *routing.Manager
	changed, unsaved wait.Signal
	sorting          atomic.Pointer[sorting]
	queues           struct{ lacp, lldp, loop, learn chan fib.Packet }

	mu       sync.Mutex
	settings *settings.Settings
	links    *routing.Links
	aggregation
	bridging
	discovery
	outbox              []fib.Packet
	peakMACs, peakRules int
}

// New returns wires that sort packets by the settings. The rest begins with [Wires.Join].
func New(s *settings.Settings, plane *dataplane.Plane, dir *statedir.Dir, log *slog.Logger) *Wires {
	w := &Wires{plane: plane, dir: dir, log: log, changed: wait.NewSignal(), unsaved: wait.NewSignal(), settings: s}
	for _, queue := range []*chan fib.Packet{&w.queues.lacp, &w.queues.lldp, &w.queues.loop, &w.queues.learn} {
		*queue = make(chan fib.Packet, queueLength)
	}
	_, _ = rand.Read(w.loops.Secret[:]) // it never fails
	w.sorting.Store(newSorting(s.Config, new(routing.Links)))
	return w
}

// Join comes before the router has its settings, so that the bundles of the last run are never down.
func (w *Wires) Join(r *router.Router) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.manager, w.links = r.Manager, r.Links()
	w.configureBundles()
	w.restoreBundles(time.Now())
	r.Notify(w.follow)
}

func (w *Wires) follow(s *settings.Settings, links *routing.Links) {
	w.mu.Lock()
	defer w.mu.Unlock()
	isNew := s != w.settings || w.links.Interfaces == nil
	moved := isNew || !links.SameState(w.links)
	w.settings, w.links = s, links
	if isNew {
		w.configureBundles()
		w.stations.Limit = int(s.Budget.MACs)
	}
	if moved {
		w.sorting.Store(newSorting(s.Config, links))
		w.setCarriers()
		w.tellManager()
		w.program()
		w.probedAt, w.agedAt = time.Time{}, time.Time{}
		w.changed.Raise()
	}
}

// program gives the data plane the ports as they now are.
func (w *Wires) program() {
	if err := w.plane.SetSwitching(w.settings.Interfaces(), w.settings.Switching(w.bridgedPorts)); err != nil {
		w.log.Error("the data plane refused the ports' settings", "error", err)
	}
}

// Run speaks until ctx ends. It says no farewell, so that a restart goes unnoticed.
func (w *Wires) Run(ctx context.Context) {
	defer w.plane.ReceivePackets(w.enqueue)()
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { w.saveBundles(ctx) })
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var take func(time.Time, fib.Packet)
		var p fib.Packet
		select {
		case <-ctx.Done():
			return
		case p = <-w.queues.lacp:
			take = w.takeLACP
		case p = <-w.queues.lldp:
			take = w.takeLLDP
		case p = <-w.queues.loop:
			take = w.takeProbe
		case p = <-w.queues.learn:
			take = w.learn
		case <-w.changed:
		case <-timer.C:
		}
		if take == nil {
			take = func(now time.Time, _ fib.Packet) { timer.Reset(w.runTimers(now)) }
		}
		w.mu.Lock()
		take(time.Now(), p)
		out := w.outbox
		w.outbox = nil
		w.mu.Unlock()
		w.flush(out)
	}
}

// runTimers returns how long they can rest.
func (w *Wires) runTimers(now time.Time) time.Duration {
	w.tickBundles(now)
	w.tickVLANs(now)
	w.tickLLDP(now)
	if len(w.bundles)+len(w.settings.VLANs) == 0 && w.settings.LLDPInterval() == 0 {
		return wait.Forever
	}
	return tick
}

func (w *Wires) enqueue(p fib.Packet) {
	queue := w.queues.learn
	switch p.Reason {
	case fib.PuntLACP:
		queue = w.queues.lacp
	case fib.PuntLLDP:
		queue = w.queues.lldp
	case fib.PuntLoop:
		queue = w.queues.loop
	default:
		if !w.sorting.Load().bridges || p.Reason == fib.PuntSample {
			return
		}
	}
	select {
	case queue <- p:
	default:
	}
}

func (w *Wires) send(port fib.Port, frame []byte) {
	w.outbox = append(w.outbox, fib.Packet{Port: port, Frame: frame})
}

// flush has LACP and LLDP speak again soon if the switch cannot be reached, which the data plane reports.
func (w *Wires) flush(out []fib.Packet) {
	failed := false
	for _, p := range out {
		failed = failed || w.plane.SendPacket(p.Port, p.Frame) != nil
	}
	if !failed {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.spokeAt)
	for _, b := range w.bundles {
		b.Resend()
	}
}

func (w *Wires) label(port fib.Port) string {
	return cmp.Or(w.settings.Ports.Find(port).Name, fmt.Sprint(port))
}
