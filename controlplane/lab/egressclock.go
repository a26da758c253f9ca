package lab

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/egress"
	"github.com/headgate/headgate/internal/wait"
)

const (
	// ticksPerCycle is that of the buckets in the controller's window.
	ticksPerCycle = 10
	// samplePatience is how long a sample may take before it counts as lost.
	samplePatience = 5 * time.Second
)

// trafficClock is the egress controller's. It stands still until the controller has the
// samples of all that was sent, and never runs ahead of the real one.
type trafficClock struct {
	start  time.Time
	tick   time.Duration
	ticks  atomic.Int64
	cycles chan time.Time
}

func newTrafficClock(cycle time.Duration) *trafficClock {
	return &trafficClock{start: time.Now(), tick: cycle / ticksPerCycle, cycles: make(chan time.Time)}
}

func (c *trafficClock) Now() time.Time { return c.start.Add(time.Duration(c.ticks.Load()) * c.tick) }

func (c *trafficClock) Cycles() <-chan time.Time { return c.cycles }

// keepTime sends the traffic a tick at a time, and has the controller decide after each cycle's.
func (s *steerer) keepTime(ctx context.Context) {
	// Connecting takes real time, so a new controller gets no cycle until it has been connected for a whole one.
	for connected := 0; ctx.Err() == nil; {
		began, c := time.Now(), s.running()
		tick := s.clock.ticks.Add(1)
		before := samples(c)
		sampled := s.traffic.sendFor(s.clock.tick)
		// Until the first has come, the switch may not be sampling yet.
		if before > 0 {
			deadline := time.Now().Add(samplePatience)
			s.await(ctx, c, func() bool { return samples(c) >= before+sampled || time.Now().After(deadline) })
		}
		wait.For(ctx, s.clock.tick-time.Since(began))
		connected++
		if before == 0 || !isConnected(c) {
			connected = 0
		}
		if tick%ticksPerCycle == 0 && connected > ticksPerCycle {
			s.cycle(ctx, c)
		}
	}
}

func isConnected(c *egress.Controller) bool {
	r := c.Status().Routers[0]
	return r.Session && r.BMP
}

func (s *steerer) cycle(ctx context.Context, c *egress.Controller) {
	before := c.Status().Cycles
	s.await(ctx, c, func() bool {
		select {
		case s.clock.cycles <- s.clock.Now():
			return true
		default:
			return false
		}
	})
	s.await(ctx, c, func() bool { return c.Status().Cycles > before })
	s.status() // notes what this cycle has decided
}

// await ends early if the controller is killed.
func (s *steerer) await(ctx context.Context, c *egress.Controller, done func() bool) {
	for ctx.Err() == nil && s.running() == c && !done() {
		wait.For(ctx, pollInterval)
	}
}

// samples counts those that have come to a controller, which may be nil.
func samples(c *egress.Controller) (n uint64) {
	if c != nil {
		for _, count := range c.Status().Records["sflow"] {
			n += count
		}
	}
	return n
}
