package pathattr

import (
	"math"
	"testing"
)

// FuzzCommunity wants each to read back from its text, whether it came as text or off the wire.
func FuzzCommunity(f *testing.F) {
	for _, text := range []string{"1:2", "1:2:3", "rt:70000:1", "soo:1:70000", "no-export", "ext:0x0202000000010001", "\x02\x02\x00\x01\x00\x00\x00\x01"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c := Community(text)
		if c.UnmarshalText([]byte(text)) != nil && len(c) != Standard.Size() && len(c) != Extended.Size() && len(c) != Large.Size() {
			return
		}
		var again Community
		if err := again.UnmarshalText([]byte(c.String())); err != nil || again != c {
			t.Errorf("% x is spelt %s, which reads as % x (%v)", string(c), c, string(again), err)
		}
	})
}

// FuzzBandwidth wants each to read back to six digits, and then to stay as it is, since a stored RPA holds the text.
func FuzzBandwidth(f *testing.F) {
	for _, text := range []string{"400G", "2.5 gbit/s", "0", "999.9999M", "1e-3bps"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var b, again Bandwidth
		if b.UnmarshalText([]byte(text)) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(b.String())); err != nil || math.Abs(float64(again-b)) > 1e-5*float64(b) || again.String() != b.String() {
			t.Errorf("%q is spelt %s, which reads as %s (%v)", text, b, again, err)
		}
	})
}
