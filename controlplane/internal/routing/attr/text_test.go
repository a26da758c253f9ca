package attr

import (
	"slices"
	"testing"
)

func TestCommunityText(t *testing.T) {
	for text, want := range map[string]Community{
		"65000:1":                "\xfd\xe8\x00\x01",
		"no-export":              NoExport,
		"4200000000:1:2":         "\xfa\x56\xea\x00\x00\x00\x00\x01\x00\x00\x00\x02",
		"rt:65000:70000":         "\x00\x02\xfd\xe8\x00\x01\x11\x70",
		"soo:4200000000:7":       "\x02\x03\xfa\x56\xea\x00\x00\x07",
		"ext:0x4300000000000001": "\x43\x00\x00\x00\x00\x00\x00\x01",
	} {
		var c Community
		if err := c.UnmarshalText([]byte(text)); err != nil || c != want || c.String() != text {
			t.Errorf("%s reads as %x (%v)", text, string(c), err)
		}
	}
	for _, text := range []string{"", "65000", "65536:1", "1:-1", "1:2:3:4", "rt:1", "rt:70000:70000", "ext:0x01", "a:b"} {
		if err := new(Community).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestBandwidthText(t *testing.T) {
	for text, want := range map[string]string{
		"400G": "400G", "2.5 Gbps": "2.5G", "3200g": "3.2T", "100Mbit/s": "100M", "1000G": "1T", "0": "0bps", "800bps": "800bps",
	} {
		var b Bandwidth
		if err := b.UnmarshalText([]byte(text)); err != nil || b.String() != want {
			t.Errorf("%s reads as %s (%v)", text, b, err)
		}
	}
	for _, text := range []string{"", "400", "-1G", "NaNG", "infG", "1e99G", "5GB", "G"} {
		if err := new(Bandwidth).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
	if Gbps != 125e6 {
		t.Errorf("a gigabit is %v bytes", float32(Gbps))
	}
}

func TestPath(t *testing.T) {
	withSet := Path("\x01\x02\x00\x00\x00\x03\x00\x00\x00\x04")
	if p := withSet.Prepend(2, 1).Prepend(1, 2); p.String() != "1 1 2 {3,4}" || p.Len() != 4 || p.First() != 1 || p.Count(4) != 1 {
		t.Errorf("%s has length %d and starts with %d", p, p.Len(), p.First())
	}
	long := Sequence(7).Prepend(8, 254).Prepend(9, 1)
	if segments := slices.Collect(long.Segments()); len(segments) != 2 || long.Len() != 256 || long.First() != 9 {
		t.Errorf("a path of 256 has %d segments and length %d", len(segments), long.Len())
	}
}
