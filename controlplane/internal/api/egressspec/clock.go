package egressspec

import (
	"context"
	"time"
)

// Clock stands in for a controller's real one. The lab's moves with the traffic that it
// has delivered, so that a busy machine makes a run longer and does not change its outcome.
type Clock interface {
	Now() time.Time
	// Cycles has a value whenever a cycle is due.
	Cycles() <-chan time.Time
}

type clockKey struct{}

// WithClock returns a context under which a controller runs by this clock.
func WithClock(ctx context.Context, c Clock) context.Context {
	return context.WithValue(ctx, clockKey{}, c)
}

// ClockOf is the reverse of [WithClock].
func ClockOf(ctx context.Context) (Clock, bool) {
	c, ok := ctx.Value(clockKey{}).(Clock)
	return c, ok
}
