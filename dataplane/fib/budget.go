package fib

import (
	"fmt"
	"time"
)

// Budget limits what the data plane may hold in the switch at any instant.
// A size of 0 stands for all that the target has. Start from [DefaultBudget].
type Budget struct {
	// Groups is the number of next-hop groups.
	Groups int `json:"groups"`
	// Members is the number of slots that all groups hold together.
	Members int `json:"members"`
	// GroupSize is the greatest sum of one group's weights.
	GroupSize int `json:"group_size"`
	// Classes is the number of forwarding classes.
	Classes int `json:"classes"`
	// Tolerance is the error, as a fraction, up to which a route counts as
	// served and may share a group with others.
	Tolerance float64 `json:"tolerance"`
	// Quiet is how long a route's weights must stand before they are written.
	// A route that never rests is written after ten times as long.
	Quiet time.Duration `json:"quiet_ns"`
	// KeepNextHops forbids dropping a next hop in order to lower the error.
	// One is then dropped only where there is no room for it.
	KeepNextHops bool `json:"keep_next_hops"`
	// Resilient makes every group GroupSize buckets, of which a change rewrites
	// only those that must move, so that other flows keep their next hop.
	Resilient bool `json:"resilient"`
}

// DefaultBudget uses the whole target, with groups of up to 64 slots, a
// tolerance of 5% and one second of quiet.
func DefaultBudget() Budget {
	return Budget{GroupSize: 64, Tolerance: 0.05, Quiet: time.Second}
}

// Validate reports the first field that is out of range.
func (b Budget) Validate() error {
	for _, f := range []struct {
		name string
		size int
	}{{"groups", b.Groups}, {"members", b.Members}, {"group-size", b.GroupSize}, {"classes", b.Classes}} {
		if f.size < 0 {
			return fmt.Errorf("budget: %s is %d; it cannot be negative", f.name, f.size)
		}
	}
	if !(b.Tolerance >= 0 && b.Tolerance <= 1) {
		return fmt.Errorf("budget: tolerance is %v; it is a fraction from 0 to 1, such as 0.05", b.Tolerance)
	}
	if b.Resilient && (b.GroupSize < 2 || b.Members > 0 && b.Members < b.GroupSize) {
		return fmt.Errorf("budget: a resilient group takes group-size slots, so that must be at least 2 and at most members; they are %d and %d", b.GroupSize, b.Members)
	}
	if b.Quiet < 0 {
		return fmt.Errorf("budget: quiet is %v; it cannot be negative", b.Quiet)
	}
	return nil
}
