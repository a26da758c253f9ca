// Package te is traffic engineering: it splits traffic so that the busiest link
// is as idle as can be. [Solve] does so for blocks that are cabled straight to
// each other, over direct and one-transit paths, and [Compare] sets that beside
// ECMP and physical sharding. [PlanClos] does so between the layers of a Clos
// fabric, with RPAs. docs/guides/te.md is the manual.
package te

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
)

const (
	defaultGap       = 0.001
	minGap           = 1e-9
	maxHedge         = 100
	defaultTimeLimit = time.Minute
)

// Options steer [Solve]. The zero value is ready for use.
type Options struct {
	// Gap is how far above the lower bound, as a fraction, the MLU may stay. 0 means 0.001.
	Gap float64
	// TimeLimit ends the search early, with the best answer so far. 0 means a minute.
	TimeLimit time.Duration
	// Hedge spreads the traffic out, for demands that may each be off by about this
	// fraction. The MLU is then higher than the bound by what the hedge costs.
	Hedge float64
	// Start is an earlier answer. What no longer applies of it is passed over.
	Start *Solution
	// Tables asks for whole weights within a quota as well.
	Tables *Tables
	// Steady, unless 0, keeps the whole weights of Start for all the pairs that it can, at an MLU
	// that is at most this fraction above that of fresh ones. It needs Tables. Without weights in Start it does nothing.
	Steady float64
}

func (o Options) validate() error {
	switch {
	case o.Gap != 0 && !(o.Gap >= minGap && o.Gap <= 1):
		return fmt.Errorf("the gap is %v; it is a fraction from %g to 1", o.Gap, minGap)
	case o.TimeLimit < 0:
		return fmt.Errorf("the time limit is %v; it cannot be negative", o.TimeLimit)
	case !(o.Hedge >= 0 && o.Hedge <= maxHedge):
		return fmt.Errorf("the hedge is %v; it is a fraction from 0 to %d", o.Hedge, maxHedge)
	case !(o.Steady >= 0 && o.Steady <= 1):
		return fmt.Errorf("the cost of steady weights is %v; it is a fraction from 0 to 1", o.Steady)
	case o.Steady > 0 && o.Tables == nil:
		return errors.New("steady weights need the sizes of the tables")
	}
	return nil
}

// A deadline tells the pure solvers when to stop, and remembers that it did.
type deadline struct {
	done   <-chan struct{}
	at     time.Time
	passed bool
}

func newDeadline(ctx context.Context, limit time.Duration) *deadline {
	return &deadline{done: ctx.Done(), at: time.Now().Add(cmp.Or(limit, defaultTimeLimit))}
}

func (d *deadline) stop() bool {
	select {
	case <-d.done:
		return true
	default:
		d.passed = !time.Now().Before(d.at)
		return d.passed
	}
}

// Solve finds the splits with the least maximum link utilisation. Pairs with no
// path are no error: they are listed in [Solution.NoPath], and the rest are routed.
// An error is one of the input, or the context's.
//
// It runs on one core, and unless it times out the same input gives the same
// splits and weights, in whatever order the links and demands come.
func Solve(ctx context.Context, links []Link, demands []Demand, o Options) (*Solution, error) {
	began, limit := time.Now(), newDeadline(ctx, o.TimeLimit)
	if err := o.validate(); err != nil {
		return nil, err
	}
	m, err := newMesh(links, demands)
	if err != nil {
		return nil, err
	}
	var quota flow.Quota
	if o.Tables != nil {
		if quota, err = m.quota(*o.Tables); err != nil {
			return nil, err
		}
	}
	options := flow.Options{Gap: cmp.Or(o.Gap, defaultGap), Hedge: o.Hedge, Stop: limit.stop}
	if o.Start != nil {
		options.Prices = m.startFrom(o.Start)
	}
	r := flow.Solve(m.Network, m.pairs, options)
	loads := m.Loads(r.Pairs)
	s := &Solution{
		Format: solutionFormat, MLU: m.MLU(loads), LowerBound: r.Bound, Sweeps: r.Sweeps, Transit: flow.Transit(r.Pairs),
		NoPath: append([]Unrouted{}, m.noPath...), Splits: m.splits(r.Pairs), Links: m.linkLoads(loads, r.Prices),
	}
	if o.Tables != nil {
		s.Tables = m.weigh(r, quota, o, limit.stop)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s.TimedOut, s.Seconds = limit.passed, time.Since(began).Seconds()
	return s, nil
}
