package filter

import (
	"fmt"
	"slices"
	"strings"
)

// State is how far a switch is in service. Terms can match it, so that one policy serves for all three.
type State uint8

// The states, from the best to the worst.
const (
	Live State = iota
	Warm
	Drained
)

// States lists them all.
var States = []State{Live, Warm, Drained}

var stateNames = []string{"live", "warm", "drained"}

func (s State) String() string { return stateNames[min(s, Drained)] }

// MarshalText writes live, warm or drained.
func (s State) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads live, warm or drained, in any letter case.
func (s *State) UnmarshalText(text []byte) error {
	i := slices.Index(stateNames, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("%.40q is not a state: use live, warm or drained", text)
	}
	*s = State(i)
	return nil
}

// ReadsState reports whether any term matches on the state.
func (p Policy) ReadsState() bool {
	return slices.ContainsFunc(p.Terms, func(t Term) bool { return len(t.Match.States) > 0 })
}
