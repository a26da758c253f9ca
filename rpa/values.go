package rpa

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Violation is what becomes of a route whose native minimum is not met.
type Violation string

// The choices. The empty one is Withdraw.
const (
	// Withdraw takes the route from the peers and out of the FIB.
	Withdraw Violation = "withdraw"
	// KeepFIBWarm takes it from the peers, and forwards what still arrives.
	KeepFIBWarm Violation = "keep-fib-warm"
	// Drain forwards, and advertises it with the graceful-shutdown community (RFC 8326).
	Drain Violation = "drain"
)

// Unmatched is the rule for a selected path that matches no [Weight].
type Unmatched string

// The rules. The empty one is Native.
const (
	// Native leaves all of the prefix's weights to BGP while there is such a path.
	Native Unmatched = "native"
	// Unused gives the path weight 0.
	Unused Unmatched = "unused"
)

// Percent is a number from 0 to 100. As text it may end in %.
type Percent float64

// MarshalText writes the number and %.
func (p Percent) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%g%%", float64(p)), nil }

// UnmarshalText refuses a bare number of 1 or less, which may be meant as a fraction.
func (p *Percent) UnmarshalText(text []byte) error {
	digits, marked := strings.CutSuffix(string(text), "%")
	n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if err != nil || !(n > 0 && n <= 100) || (n <= 1 && !marked) {
		return fmt.Errorf("%q is not a percentage above 0 and up to 100, such as 75%%", text)
	}
	*p = Percent(n)
	return nil
}

// Duration is a time span, with a unit as text: 90s, 10m.
type Duration time.Duration

// MarshalText writes the span with a unit.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText reads a span above 0.
func (d *Duration) UnmarshalText(text []byte) error {
	span, err := time.ParseDuration(string(text))
	if err != nil || span <= 0 {
		return fmt.Errorf("%q is not a time span such as 90s or 10m", text)
	}
	*d = Duration(span)
	return nil
}

// Time is an instant, which as text must name its zone (RFC 3339).
type Time struct{ time.Time }

// UnmarshalText takes a space for the T too, as RFC 3339 section 5.6 allows.
func (t *Time) UnmarshalText(text []byte) error {
	if t.Time.UnmarshalText([]byte(strings.Replace(string(text), " ", "T", 1))) != nil || t.Year() < 1970 {
		return fmt.Errorf("%q is not a date and time with a zone, such as 2030-01-31T18:00:00Z", text)
	}
	return nil
}
