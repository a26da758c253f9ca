// Package pathattr holds the path attributes that both policies and RPAs match
// on. Lists stay in their wire form inside strings, so they are immutable,
// comparable and cheap to copy.
package pathattr

import "fmt"

// Origin is the ORIGIN attribute (RFC 4271 section 5.1.1).
type Origin uint8

// The origins, most preferred first.
const (
	IGP Origin = iota
	EGP
	Incomplete
)

var originNames = [...]string{"igp", "egp", "incomplete"}

func (o Origin) String() string { return originNames[min(o, Incomplete)] }

// MarshalText writes igp, egp or incomplete.
func (o Origin) MarshalText() ([]byte, error) { return []byte(o.String()), nil }

// UnmarshalText reads igp, egp or incomplete.
func (o *Origin) UnmarshalText(text []byte) error {
	for i, name := range originNames {
		if name == string(text) {
			*o = Origin(i)
			return nil
		}
	}
	return fmt.Errorf("%q is not an origin: use igp, egp or incomplete", text)
}
