package fib

import (
	"fmt"
	"net/netip"
)

// SliceSetID names a [SliceSet]. It runs from 1 to [MaxLabel].
type SliceSetID uint32

// MaxSliceWeight is the greatest sum of a slice set's weights. It is half of
// what the pipeline holds, so that old and new labels fit side by side.
const MaxSliceWeight = 128

// SliceLabel is a label with its part of a slice set's flows.
type SliceLabel struct {
	Label  Label  `json:"label"`
	Weight uint32 `json:"weight"`
}

// SliceSet hashes the flows to a destination over labels. It takes over the
// forwarding routes of table 0 that lie inside its prefixes, whoever owns them.
//
// A label is in the switch's set only while its [Start] entry is installed and
// has a next hop that is up. With no such label, the routes use their own paths.
type SliceSet struct {
	ID       SliceSetID
	Prefixes []netip.Prefix
	Labels   []SliceLabel
}

// Validate reports what is wrong with the set, if anything.
func (s SliceSet) Validate() error {
	if s.ID == 0 || Label(s.ID) > MaxLabel {
		return fmt.Errorf("slice set %d: an id is from 1 to %d", s.ID, MaxLabel)
	}
	for _, p := range s.Prefixes {
		if err := (Key{Prefix: p}).validate(); err != nil {
			return fmt.Errorf("slice set %d: %w", s.ID, err)
		}
	}
	var sum uint64
	seen := map[Label]bool{}
	for _, l := range s.Labels {
		if l.Label == 0 || l.Label > MaxLabel || l.Weight == 0 || seen[l.Label] {
			return fmt.Errorf("slice set %d: label %d is out of range, stands twice or has no weight", s.ID, l.Label)
		}
		seen[l.Label], sum = true, sum+uint64(l.Weight)
	}
	if sum > MaxSliceWeight {
		return fmt.Errorf("slice set %d: its weights come to %d, and the most is %d", s.ID, sum, MaxSliceWeight)
	}
	return nil
}

// SliceSetStatus is a slice set as the switch holds it.
type SliceSetStatus struct {
	ID     SliceSetID
	Labels []SliceLabel
}
