// Package demo puts a switch through a maintenance storm, with a budget and
// then without one, while packets flow.
//
// The storm is that of section 3.4 of "Centralium" (SIGCOMM 2025). Eight
// backbone routers (EB) announce the same prefixes to four uplink units (UU),
// which pass the sum of their link bandwidths on to one downlink unit (DU), over
// two sessions each. Two EBs are drained. On its way from the first state to the
// last, a prefix can have any of four bandwidths on each of the DU's eight
// sessions: up to 65,536 different groups, where one is needed before and after.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/headgate/headgate/internal/problem"
)

// Options shapes the storm. A zero field has its default.
type Options struct {
	// Prefixes is 4,000 by default, and 65,536 at most.
	Prefixes int
	// Groups is the budget, 64 by default. It comes with 16 slots for each group.
	Groups int
	// Resilient makes the groups of the run with a budget resilient.
	Resilient bool
	// Storm is how long the routers take to converge, 5 s by default.
	Storm time.Duration
	// Seed fixes the random order of convergence, though not the timing.
	Seed uint64
	// Progress, if set, is told how it goes. On a terminal it gets one line that is redrawn.
	Progress io.Writer
	// Logger gets the agents' logs.
	Logger *slog.Logger

	// watch is called several times a second, by one goroutine at a time.
	watch func(progress)
}

// Result is both runs. It marshals as the answer of "headgate demo --json", and its String is for a terminal.
type Result interface {
	fmt.Stringer
	// Check returns an error where a packet was lost or the budget was passed.
	Check() error
}

const (
	maxPrefixes   = 1 << 16
	slotsPerGroup = 16
	pollInterval  = 50 * time.Millisecond
	// A stage that takes this much longer than the storm has hung.
	stageTimeout = 2 * time.Minute
	splitPackets = 40_000
)

func (o Options) validate() error {
	switch {
	case o.Prefixes < 0 || o.Prefixes > maxPrefixes:
		return fmt.Errorf("the demo takes up to %d prefixes, not %d", maxPrefixes, o.Prefixes)
	case o.Groups < 0 || o.Groups > maxPrefixes:
		return fmt.Errorf("the demo takes a budget of up to %d groups, not %d", maxPrefixes, o.Groups)
	case o.Storm < 0:
		return errors.New("the storm cannot last less than no time")
	}
	return nil
}

// Run runs both storms. A result that comes back may still fail [Result.Check].
func Run(ctx context.Context, o Options) (Result, error) {
	if err := o.validate(); err != nil {
		return nil, problem.BadInput(err)
	}
	o.Prefixes, o.Groups, o.Storm = cmp.Or(o.Prefixes, 4000), cmp.Or(o.Groups, 64), cmp.Or(o.Storm, 5*time.Second)
	if o.Progress != nil {
		o.watch = newProgressView(o).show
	} else if o.watch == nil {
		o.watch = func(progress) {}
	}
	o.Seed, o.Logger = cmp.Or(o.Seed, uint64(rand.Uint32())+1), cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	start := time.Now()
	with, err := runStorm(ctx, o, true)
	if err != nil {
		return nil, fmt.Errorf("the run with a budget: %w", err)
	}
	without, err := runStorm(ctx, o, false)
	if err != nil {
		return nil, fmt.Errorf("the run without a budget: %w", err)
	}
	return result{
		Prefixes: o.Prefixes, Seed: o.Seed, Seconds: time.Since(start).Seconds(),
		BudgetGroups: o.Groups, BudgetMembers: o.Groups * slotsPerGroup, Split: with.split,

		PacketsSent: with.sent, PacketsLost: with.lost,
		PeakGroups: with.PeakGroups, PeakMembers: with.PeakMembers, FinalGroups: with.Groups, Updates: with.Updates,
		Resilient: o.Resilient, MovedFlows: with.moved, BusiestLink: with.busiestLink,

		UnbudgetedPacketsSent: without.sent, UnbudgetedPacketsLost: without.lost,
		UnbudgetedPeakGroups: without.PeakGroups, UnbudgetedPeakMembers: without.PeakMembers,
		UnbudgetedFinalGroups: without.Groups, UnbudgetedUpdates: without.Updates,
		UnbudgetedMovedFlows: without.moved, UnbudgetedBusiestLink: without.busiestLink,
	}, nil
}
