package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/weights"
)

// WantedGroup is a group for [Fit].
type WantedGroup struct {
	// Weights are in any unit. A next hop of weight 0 gets no slot.
	Weights []float64
	// Traffic ranks the groups for spare slots. 0 means 1.
	Traffic float64
	// Current, if set, is kept where it is nearly as good as the best.
	Current []uint32
}

// Validate reports a number that [Fit] cannot use.
func (g WantedGroup) Validate() error {
	for i, w := range g.Weights {
		if !(w >= 0 && w <= math.MaxFloat32) {
			return fmt.Errorf("weight %d is %v; a weight is a number from 0 to 3e38", i+1, w)
		}
	}
	switch {
	case !slices.ContainsFunc(g.Weights, func(w float64) bool { return w > 0 }):
		return errors.New("it has no weight above 0")
	case !(g.Traffic >= 0 && g.Traffic <= math.MaxFloat32):
		return fmt.Errorf("its traffic is %v; traffic is a number from 0 to 3e38", g.Traffic)
	case g.Current != nil && len(g.Current) != len(g.Weights):
		return fmt.Errorf("it has %d weights, and %d current ones", len(g.Weights), len(g.Current))
	}
	return nil
}

// FitLimits is the room that [Fit] has. The fields are as in [fib.Budget] and
// [fib.Profile], but no reserve is kept and the sizes cannot be 0.
type FitLimits struct {
	Members, GroupSize int
	MemberCost         int
	KeepNextHops       bool
	Platform           fib.Platform
}

// FittedGroup is a group with whole weights.
type FittedGroup struct {
	// Weights has 0 for a next hop that is dropped.
	Weights []uint32
	Slots   int
	// Error is the worst ratio of an installed share to a wanted one, less one.
	Error float64
}

// Fit gives each group whole weights, within the limits. The worst error is
// the least possible, or within 5% of that where current weights are kept. The
// slots that this leaves go where they save the most traffic from error.
func Fit(groups []WantedGroup, limits FitLimits) ([]FittedGroup, error) {
	if limits.Members < 1 || limits.GroupSize < 1 || limits.MemberCost < 0 {
		return nil, errors.New("members and group size must be at least 1, and the member cost at least 0")
	}
	rules := weights.Rules{GroupSize: limits.GroupSize, MemberCost: limits.MemberCost, Platform: limits.Platform}
	in, least := make([]weights.Group, len(groups)), 0
	for i, g := range groups {
		if err := g.Validate(); err != nil {
			return nil, fmt.Errorf("group %d: %w", i+1, err)
		}
		in[i] = g.shares(limits.KeepNextHops)
		hops := max(1, in[i].Least)
		least += rules.Reserved(hops)
		if hops > rules.GroupSize {
			return nil, fmt.Errorf("group %d: its %d next hops cannot all be kept in a group size of %d", i+1, hops, rules.GroupSize)
		}
	}
	fitted, ok := weights.Fit(in, rules, limits.Members)
	if !ok {
		return nil, fmt.Errorf("the %d groups need at least %d slots, and there are %d", len(groups), least, limits.Members)
	}
	out := make([]FittedGroup, len(groups))
	for i, w := range fitted {
		out[i] = FittedGroup{Weights: w, Slots: rules.Cost(w), Error: weights.Oversubscription(in[i].Shares, w) - 1}
		if out[i].Error < 1e-9 {
			out[i].Error = 0
		}
	}
	return out, nil
}

func (g WantedGroup) shares(keep bool) weights.Group {
	out := weights.Group{Shares: make([]float64, len(g.Weights)), Traffic: cmp.Or(g.Traffic, 1), Current: g.Current}
	var sum float64
	for _, w := range g.Weights {
		sum += w
	}
	for i, w := range g.Weights {
		if w > 0 {
			// A share too small to divide by would make every error infinite.
			out.Shares[i] = max(w/sum, 1e-100)
		}
		if w > 0 && keep {
			out.Least++
		}
	}
	return out
}
