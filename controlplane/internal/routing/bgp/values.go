package bgp

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// Duration is a time span. As text it is a number of seconds, or has a unit: 90, 90s, 2m.
type Duration time.Duration

// MarshalText writes the span with a unit.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText reads a span that is not negative.
func (d *Duration) UnmarshalText(text []byte) error {
	s := string(text)
	if _, err := strconv.ParseUint(s, 10, 32); err == nil {
		s += "s"
	}
	span, err := time.ParseDuration(s)
	if err != nil || span < 0 {
		return fmt.Errorf("%q is not a time such as 90s or 2m", text)
	}
	*d = Duration(span)
	return nil
}

func (d Duration) or(fallback time.Duration) time.Duration {
	return cmp.Or(time.Duration(d), fallback)
}

// AddPath says in which directions several paths of a prefix may go (RFC 7911).
type AddPath uint8

// The directions, with their values on the wire.
const (
	AddPathOff AddPath = iota
	AddPathReceive
	AddPathSend
	AddPathBoth
)

var addPathNames = []string{"off", "receive", "send", "both"}

// MarshalText writes off, receive, send or both.
func (a AddPath) MarshalText() ([]byte, error) { return []byte(addPathNames[a&AddPathBoth]), nil }

// UnmarshalText reads off, receive, send or both.
func (a *AddPath) UnmarshalText(text []byte) error { return parseChoice(a, text, addPathNames) }

// BandwidthForm is a form of the link bandwidth community.
type BandwidthForm uint8

// The forms.
const (
	BandwidthNonTransitive BandwidthForm = iota
	BandwidthTransitive
	BandwidthOff
)

var bandwidthFormNames = []string{"non-transitive", "transitive", "off"}

// MarshalText writes non-transitive, transitive or off.
func (f BandwidthForm) MarshalText() ([]byte, error) {
	return []byte(bandwidthFormNames[min(f, BandwidthOff)]), nil
}

// UnmarshalText reads non-transitive, transitive or off.
func (f *BandwidthForm) UnmarshalText(text []byte) error {
	return parseChoice(f, text, bandwidthFormNames)
}

func parseChoice[T ~uint8](into *T, text []byte, names []string) error {
	i := slices.Index(names, string(text))
	if i < 0 {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
	}
	*into = T(i)
	return nil
}

// BandwidthEncoding is how a peer writes link bandwidth, and is sent it.
type BandwidthEncoding wire.BandwidthEncoding

// UnmarshalText reads float, integer or extended.
func (e *BandwidthEncoding) UnmarshalText(text []byte) error {
	return parseChoice(e, text, []string{wire.Float: "float", wire.Integer: "integer", wire.Extended: "extended"})
}

// DefaultOriginate is the families in which a peer is sent a default route.
type DefaultOriginate attr.Families

// UnmarshalText reads true, false, ipv4 or ipv6.
func (d *DefaultOriginate) UnmarshalText(text []byte) error {
	return parseChoice(d, spellSwitch(text), []string{"false", 1 << attr.IPv4: "ipv4", 1 << attr.IPv6: "ipv6", attr.AllFamilies: "true"})
}

// PrivateAS says what becomes of the private ASNs in the paths that a peer is sent.
type PrivateAS uint8

// UnmarshalText reads FRR's choices.
func (p *PrivateAS) UnmarshalText(text []byte) error {
	return parseChoice(p, spellSwitch(text), []string{"false", "true", "all", "replace", "all-replace"})
}

func (p PrivateAS) forRIB() rib.PrivateAS {
	return rib.PrivateAS{Remove: p > 0, All: p == 2 || p == 4, Replace: p >= 3}
}

// ParseSwitch reads the words for true and false.
func ParseSwitch(text []byte) (on, ok bool) {
	on, ok = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}[strings.ToLower(string(text))]
	return on, ok
}

// spellSwitch turns the other words for true and false into those.
func spellSwitch(text []byte) []byte {
	if on, ok := ParseSwitch(text); ok {
		return strconv.AppendBool(nil, on)
	}
	return text
}
