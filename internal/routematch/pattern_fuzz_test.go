package routematch

import (
	"bytes"
	"encoding"
	"testing"
)

// roundTrip holds that what a pattern is written as reads back as the same pattern.
func roundTrip[T any, P interface {
	*T
	encoding.TextMarshaler
	encoding.TextUnmarshaler
}](t *testing.T, text []byte) {
	first, second := P(new(T)), P(new(T))
	if first.UnmarshalText(text) != nil {
		return
	}
	once, _ := first.MarshalText()
	err := second.UnmarshalText(once)
	if twice, _ := second.MarshalText(); err != nil || !bytes.Equal(once, twice) {
		t.Errorf("%T: %q is written as %q, and that as %q, with %v", first, text, once, twice, err)
	}
}

func FuzzPatterns(f *testing.F) {
	for _, seed := range []string{"10.0.0.0/8 ge 16 le 24", "::/0", "65000:*", "1:2:3", "no-export", "^65001_(65002|6500[3-5])+$"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		roundTrip[PrefixRange](t, text)
		roundTrip[CommunityPattern](t, text)
		roundTrip[PathPattern](t, text)
	})
}
