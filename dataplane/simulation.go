package dataplane

import (
	"context"
	"maps"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/internal/p4rt"
)

// The pace of a simulated switch, which is about that of bmv2.
const (
	simulatedWrite  = 500 * time.Microsecond
	simulatedUpdate = 7 * time.Microsecond
)

// After so many readings of steady flows, the budget's averages hardly move.
const readsToConverge = 6

// Simulation is a [Plane]'s budget and reconciler on a virtual clock, with a
// switch that starts empty and refuses nothing. The same calls always give the
// same results. It is for one goroutine at a time.
type Simulation struct {
	core *budget.Core
	rec  *reconcile.Reconciler
	sink sink
	now  time.Duration
	// batch is being written, until sink.busyUntil.
	batch []budget.Op

	flows      []budget.Flow
	measuredAt time.Duration
	lastRead   map[budget.ID]uint64
	// readsOwed is how many more readings of the counters can tell the budget something.
	readsOwed int
}

// NewSimulation starts at time 0. Only the budget limits the switch.
func NewSimulation(profile fib.Profile, b fib.Budget) (*Simulation, error) {
	if err := profile.CheckBudget(b); err != nil {
		return nil, err
	}
	// The platform's own tables would change only the count of updates, by one for each neighbour on PINS.
	_, schema, err := builtIn().load(fib.V1Model)
	if err != nil {
		return nil, err
	}
	s := &Simulation{core: emptyCore(profile, b)}
	s.rec = reconcile.New(schema, &s.sink, profile)
	return s, nil
}

// Now is the virtual time.
func (s *Simulation) Now() time.Duration { return s.now }

// Apply is [Plane.Apply].
func (s *Simulation) Apply(owner fib.Owner, routes []fib.Route) []fib.Refusal {
	return s.core.Apply(s.now, owner, routes)
}

// SetNextHopUp is [Plane.SetNextHopUp].
func (s *Simulation) SetNextHopUp(h fib.NextHop, up bool) { s.core.SetNextHopUp(s.now, h, up) }

// SetPortUp is [Plane.SetPortUp].
func (s *Simulation) SetPortUp(port fib.Port, up bool) { s.core.SetPortUp(s.now, port, up) }

// SetSlices is [Plane.SetSlices].
func (s *Simulation) SetSlices(sets []fib.SliceSet) error { return s.core.SetSlices(s.now, sets) }

// AddTraffic sends a steady flow to a route, which the class counters then show.
func (s *Simulation) AddTraffic(k fib.Key, bytesPerSecond float64) {
	s.flows = append(s.flows, budget.Flow{Key: k, Rate: bytesPerSecond})
	s.readsOwed = readsToConverge
}

// Advance runs the clock to t, unless it is past that.
func (s *Simulation) Advance(t time.Duration) {
	for more := true; more && s.now < t; {
		more = s.step(t)
	}
	s.now = max(s.now, t)
}

// Settle runs the clock until nothing is left to write.
func (s *Simulation) Settle() {
	for more := true; more && !s.core.Settled(); {
		more = s.step(budget.Never - 1)
	}
}

// step does the next piece of work, unless that lies past the limit.
func (s *Simulation) step(limit time.Duration) bool {
	at := s.core.Deadline()
	if s.batch != nil {
		at = s.sink.busyUntil
	} else if s.readsOwed > 0 {
		at = min(at, s.measuredAt+s.core.MeasureEvery(defaultTrafficInterval))
	}
	if at > limit {
		return false
	}
	if s.now = max(s.now, at); s.batch != nil {
		s.core.Done(s.now, s.batch)
	}
	s.measure()
	s.batch, s.sink.busyUntil = nextBatch(s.core, s.now), s.now
	if s.batch != nil && s.flows != nil {
		s.readsOwed = readsToConverge
	}
	// The sink returns no error.
	_ = s.rec.Execute(context.Background(), s.batch, s.core.MaxMembers())
	return true
}

// measure reads the class counters, if that is due.
func (s *Simulation) measure() {
	every := s.core.MeasureEvery(defaultTrafficInterval)
	if s.flows == nil || s.now-s.measuredAt < every {
		return
	}
	read := s.core.ClassBytes(s.flows)
	sent := maps.Clone(read)
	if every < defaultTrafficInterval {
		// A storm's classes are new, and a counter tells nothing until it is read again.
		maps.DeleteFunc(sent, func(id budget.ID, _ uint64) bool {
			_, known := s.lastRead[id]
			return !known
		})
	}
	s.measuredAt, s.lastRead, s.readsOwed = s.now, read, max(0, s.readsOwed-1)
	s.core.Measure(s.now, sent, time.Second)
}

// Sample is the state of a [Simulation] at an instant. Its errors are those of a [fib.Summary].
type Sample struct {
	Resources                      []fib.Resource
	WantedGroups, PeakWantedGroups int
	// MeanError weighs routes by their traffic, or all alike where none was added.
	WorstError, MeanError float64
	// Degraded counts the routes whose error is above the tolerance.
	Degraded int
	// Updates counts the P4Runtime updates that a switch would have been sent.
	Updates uint64
	// MovedFlows and LeastMovedFlows are as in a [fib.Summary].
	MovedFlows, LeastMovedFlows float64
	Settled                     bool
}

// Sample takes time in proportion to the distinct wanted groups and the flows.
func (s *Simulation) Sample() Sample {
	strain := s.core.Strain(s.flows)
	out := Sample{
		Resources: s.core.Resources(), WorstError: strain.Worst, MeanError: strain.Mean, Degraded: strain.Over,
		Updates: s.sink.updates, Settled: s.core.Settled(),
	}
	out.MovedFlows, out.LeastMovedFlows = s.core.Moved()
	out.WantedGroups, out.PeakWantedGroups = s.core.WantedGroups()
	return out
}

// Route is [Plane.Route].
func (s *Simulation) Route(k fib.Key) (fib.RouteStatus, bool) { return s.core.Route(k) }

// sink is a switch that takes every update, and only counts.
type sink struct {
	updates   uint64
	busyUntil time.Duration
}

func (k *sink) Write(_ context.Context, updates []*p4rt.Update) ([]error, error) {
	k.updates += uint64(len(updates))
	k.busyUntil += simulatedWrite + time.Duration(len(updates))*simulatedUpdate
	return make([]error, len(updates)), nil
}

func (*sink) Read(context.Context, []*p4rt.Entity, func(*p4rt.Entity)) error { return nil }
