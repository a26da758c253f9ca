package slicehost

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
)

// A controller needs a few programs for each change. More than this is a fault.
const (
	programsPerSecond = 10
	programBurst      = 20
)

// A slice is guarded by the host's lock, but for its first two fields.
type slice struct {
	// saving is held while its file is written, so that a slice waits only for its own disk writes.
	saving  sync.Mutex
	limiter *rate.Limiter

	*slicespec.Slice
	program slicespec.Program
	digest  slicespec.Digest
	used    slicespec.Quota
	keys    map[fib.Key]bool // what the data plane was asked for
	// asFound says that its program was stored by a release with no spare routes, and that its controller has not been missed.
	asFound bool
	refused uint64
	refusal string

	standing
	probing
}

func newSlice(was record, now time.Time) *slice {
	s := &slice{limiter: rate.NewLimiter(programsPerSecond, programBurst)}
	s.program = slicespec.NewProgram(was.Program.Labels)
	s.health, s.inUse, s.evicted, s.failing = was.Health, was.InUse, was.Evicted, was.Health == slicespec.ProbesFailed
	// The controller gets its full time to find an agent that has restarted.
	if was.Health != slicespec.NoHeartbeat {
		s.heardAt, s.asFound = now, !was.Spares
	}
	return s
}

func (s *slice) setProgram(p slicespec.Program, on slicespec.Switch) {
	s.program, s.digest, s.used = p, slicespec.DigestOf(p), on.Use(p)
}

// routes adds no spare one to a program that an earlier release stored, so that an upgrade writes nothing. Its controller can add what it lacks.
func (h *Host) routes(s *slice) []fib.Route {
	return slices.DeleteFunc(h.forwarder.Routes(s.Slice, s.program), func(r fib.Route) bool {
		return s.asFound && !s.keys[r.Key] && h.forwarder.IsSpare(r, s.program)
	})
}

func (h *Host) install(s *slice) {
	h.apply(s, h.routes(s))
	h.planProbes(s)
}

// apply makes these the slice's only routes.
func (h *Host) apply(s *slice, routes []fib.Route) {
	keys := make(map[fib.Key]bool, len(routes))
	for _, r := range routes {
		keys[r.Key] = true
	}
	for k := range s.keys {
		if !keys[k] {
			routes = append(routes, fib.Route{Key: k, Action: fib.Remove})
		}
	}
	s.keys = keys
	h.offer(s, routes)
}

func (h *Host) offer(s *slice, routes []fib.Route) {
	if refused := h.router.Offer(routing.Slice(s.Name), routes); refused != nil {
		h.log.Error("the data plane refused a slice's labels", "slice", s.Name, "labels", len(refused), "first", refused[0].Key.String(), "cause", refused[0].Err)
	}
}

func (h *Host) status(s *slice) slicespec.Status {
	out := slicespec.Status{
		Name: s.Name, Block: h.Switch.Block, Member: h.Switch.Member, Weight: s.Weight, Health: s.health, Detail: s.failure(), Evicted: s.evicted, Drained: h.drained || h.leaving.Load() > 0, InUse: s.inUse,
		Used: s.used, Quota: s.Quota, Refused: s.refused, Refusal: s.refusal,
		Current: h.heard.Load() == h.router.Speaker.Commits(), Ready: h.router.Plane.Link().Primary, Switch: h.digest, Sight: h.sight, Program: s.digest,
	}
	state := func(k fib.Key) fib.RouteStatus {
		r, _ := h.router.Plane.Route(k)
		return r
	}
	for i := range h.Fabric.Blocks {
		label := h.Fabric.Label(s.Slice, &h.Fabric.Blocks[i])
		e, key := s.program.Entry(label), h.forwarder.StartKey(label)
		start := state(key)
		// Leaves wait for a spine's start entry, as other blocks do for a transit entry.
		if e.End && !state(fib.Key{Use: fib.End, Label: label}).Installed || len(e.Transit) > 0 && !state(fib.Key{Use: fib.Transit, Label: label}).Installed ||
			key.Use == fib.Transit && len(e.Start) > 0 && !start.Installed {
			out.Missing = append(out.Missing, label)
		}
		if start.Installed != s.keys[key] || slices.Contains([]fib.Reason{fib.Pending, fib.Settling, fib.InTransit, fib.Held}, start.Reason) {
			out.Pending = append(out.Pending, label)
		}
	}
	return out
}

// statuses lists the slices.
func (h *Host) statuses() (all []slicespec.Status) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.ordered() {
		all = append(all, h.status(s))
	}
	return all
}
