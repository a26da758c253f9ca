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
	rewired wait.Signal

	mu sync.Mutex
	Wiring
	digest slicespec.Digest // of Switch
	slices map[string]*slice
	probes *prober
	// detours has the blocks that no link leads to.
	detours map[string][]fib.Path
}

// New returns a host with no slices. It keeps its state in dir, unless that is empty.
func New(r *router.Router, dir string, log *slog.Logger) (*Host, error) {
	h := &Host{router: r, log: log, rewired: wait.NewSignal(), slices: map[string]*slice{}, probes: newProber()}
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
	h.Wiring, h.digest = w, slicespec.DigestOf(w.Switch)
	var wanted []slicespec.Slice
	if w.Fabric != nil {
		wanted = w.Fabric.Slices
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
		h.offer(s, h.routes(s.program))
	}
	for _, name := range gone {
		h.apply(h.slices[name], nil)
		delete(h.slices, name)
		delete(h.store.found, name)
	}
	if w.Fabric != nil {
		h.review()
	}
	for _, s := range h.slices {
		h.install(s)
	}
	h.judge(time.Now())
	h.steer()
	h.rewired.Raise()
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
		inUse := slices.DeleteFunc(h.ordered(), func(s *slice) bool { return !s.inUse })
		for i, b := range h.Fabric.Blocks {
			if b.Name == h.Switch.Block || len(b.Prefixes) == 0 {
				continue
			}
			set := fib.SliceSet{ID: fib.SliceSetID(b.Number), Prefixes: b.Prefixes}
			for _, s := range inUse {
				set.Labels = append(set.Labels, fib.SliceLabel{Label: h.Fabric.Label(s.Slice, &h.Fabric.Blocks[i]), Weight: s.Weight})
			}
			sets = append(sets, set)
		}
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
	if h.review() {
		for _, s := range h.slices {
			h.install(s)
		}
	}
	if len(h.detours) > 0 {
		return min(pause, repairInterval)
	}
	return pause
}
