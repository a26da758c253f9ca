// Package slicehost is a switch's side of virtual slicing. It admits each
// slice's program, turns it into label entries, and hashes flows only to the
// slices that are healthy.
package slicehost

import (
	"context"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

// Host keeps the slices of one switch.
type Host struct {
	router *router.Router
	store  store
	log    *slog.Logger
	// rewired wakes Run, since the intervals may have changed.
	rewired, relinked wait.Signal
	// leaving counts the drains that wait for the slices.
	leaving atomic.Int32
	// heard is the count of BGP's commits that the labels last followed.
	heard  atomic.Uint64
	counts counts

	mu sync.Mutex
	Wiring
	// forwarder follows from the wiring and from BGP's table. It is nil without a fabric.
	table         slicespec.Table
	forwarder     *slicespec.Forwarder
	digest, sight slicespec.Digest // of its Switch
	slices        map[string]*slice
	probes        *prober
}

// New returns a host with no slices. It keeps its state in dir, unless that is empty.
func New(r *router.Router, dir string, log *slog.Logger) (*Host, error) {
	h := &Host{router: r, log: log, rewired: wait.NewSignal(), relinked: wait.NewSignal(), slices: map[string]*slice{}, probes: newProber()}
	r.Notify(func(s *settings.Settings, links *routing.Links) { h.rewire(wiringOf(s, links)) })
	return h, h.store.open(dir)
}

// rewire takes a new configuration, or news of the links. What a program has
// that the new wiring does not allow is left out of the switch.
func (h *Host) rewire(w Wiring) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if reflect.DeepEqual(w, h.Wiring) {
		return
	}
	// Nothing has been heard yet of the prefixes that another fabric file may add.
	h.table.Complete = h.table.Complete && w.Fabric == h.Fabric
	h.Wiring, h.forwarder = w, nil
	var wanted []slicespec.Slice
	if w.Fabric != nil {
		wanted = w.Fabric.Slices
		h.renewForwarder()
	}
	for i, spec := range wanted {
		if h.slices[spec.Name] == nil {
			h.slices[spec.Name] = newSlice(h.store.found[spec.Name], time.Now())
		}
		h.slices[spec.Name].Slice = &wanted[i]
	}
	// A label may be passing from one slice to another, so all offer before any lets go.
	var gone []string
	for name, s := range h.slices {
		if w.Fabric == nil || w.Fabric.Slice(name) == nil {
			gone = append(gone, name)
			continue
		}
		s.setProgram(h.guard(s).Prune(s.program), h.Switch)
		h.offer(s, h.routes(s))
	}
	for _, name := range gone {
		h.apply(h.slices[name], nil)
		delete(h.slices, name)
		delete(h.store.found, name)
	}
	for _, s := range h.slices {
		h.install(s)
	}
	h.judge(time.Now())
	h.steer()
	h.rewired.Raise()
	h.relinked.Raise()
}

func (h *Host) guard(s *slice) slicespec.Guard {
	return slicespec.Guard{Fabric: h.Fabric, Slice: s.Slice, Switch: h.Switch}
}

// ordered lists the slices as the fabric does.
func (h *Host) ordered() []*slice {
	return slices.SortedFunc(maps.Values(h.slices), func(a, b *slice) int { return a.Number - b.Number })
}

// steer gives the data plane a slice set for each other block.
func (h *Host) steer() {
	var sets []fib.SliceSet
	if h.Fabric != nil {
		var inUse []*slicespec.Slice
		for _, s := range h.ordered() {
			if s.inUse {
				inUse = append(inUse, s.Slice)
			}
		}
		sets = h.forwarder.Sets(inUse)
	}
	if err := h.router.SetSlices(sets); err != nil {
		h.log.Error("the slice sets were refused", "cause", err)
	}
}

// checksPerTimeout is how often heartbeats are looked at.
const checksPerTimeout = 10

// Run sends probes and watches heartbeats until ctx ends.
func (h *Host) Run(ctx context.Context) {
	defer h.router.Plane.ReceivePackets(h.probes.receive)()
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { h.heed(ctx) })
	// A switch that is slow to take packets must not delay a verdict.
	outbox := make(chan []probe, 1)
	defer close(outbox)
	tasks.Go(func() {
		for round := range outbox {
			for _, p := range round {
				// One that cannot be sent is a miss, like one that is lost.
				_ = h.router.Plane.SendPacket(p.port, p.frame)
			}
		}
	})
	for more := true; more; {
		pause := h.tick(outbox)
		h.saveVerdicts()
		more = wait.Until(ctx, h.rewired, pause)
	}
}

// tick returns the time to the next one.
func (h *Host) tick(outbox chan<- []probe) time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.Fabric == nil {
		return wait.Forever
	}
	now, pause := time.Now(), h.Fabric.HeartbeatTimeout/checksPerTimeout
	if every := h.Fabric.ProbeInterval; every > 0 {
		if !now.Before(h.probes.due) && len(outbox) == 0 && h.router.Plane.Link().Primary {
			h.probes.due = now.Add(every)
			outbox <- h.probeRound()
		}
		if next := h.probes.due.Sub(now); next > 0 {
			pause = min(pause, next)
		}
	}
	if h.judge(now) {
		h.steer()
	}
	for _, s := range h.slices {
		if s.asFound && now.Sub(s.heardAt) > h.Fabric.HeartbeatTimeout {
			s.asFound = false
			h.install(s)
		}
	}
	return pause
}
