// Package wait is how a goroutine wakes another, sleeps, and backs off.
package wait

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"
)

// Signal says that something has changed. However often it is raised, its one receiver wakes once.
type Signal chan struct{}

// NewSignal returns one that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Forever is a time limit that is never reached.
const Forever time.Duration = 1<<63 - 1

// Until waits for the channel, for d at most, and reports whether ctx has lasted.
func Until(ctx context.Context, woken <-chan struct{}, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-woken:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// For sleeps, and reports whether ctx has lasted.
func For(ctx context.Context, d time.Duration) bool { return Until(ctx, nil, d) }

// Backoff spaces the attempts at something that keeps failing.
type Backoff struct {
	// The pauses double from First to Last.
	First, Last time.Duration
	// Steady is how long an attempt must have lasted for them to start afresh. By default it is Last.
	Steady time.Duration

	next time.Duration
}

// After returns the pause after an attempt that lasted so long. Up to a quarter
// is taken off at random, so that two ends do not collide for ever (RFC 4271 section 10).
func (b *Backoff) After(lasted time.Duration) time.Duration {
	if lasted > cmp.Or(b.Steady, b.Last) {
		b.Reset()
	}
	pause := min(cmp.Or(b.next, b.First), b.Last)
	b.next = 2 * pause
	return pause - rand.N(pause/4+1)
}

// Reset starts afresh.
func (b *Backoff) Reset() { b.next = 0 }
