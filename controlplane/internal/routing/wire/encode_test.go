package wire

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

func drawSet(t *rapid.T) attr.Set {
	list := func(size int) string {
		n := size * rapid.SampledFrom([]int{0, 0, 1, 3, 70}).Draw(t, "items")
		return strings.Repeat("\x09", n)
	}
	s := attr.Set{
		NextHop:         netip.MustParseAddr(rapid.SampledFrom([]string{"10.0.0.1", "2001:db8::1", "fe80::1"}).Draw(t, "next hop")),
		Origin:          attr.Origin(rapid.IntRange(0, 2).Draw(t, "origin")),
		Path:            attr.Sequence(rapid.SliceOfN(rapid.SampledFrom([]attr.ASN{1, 65535, 4200000000}), 0, 70).Draw(t, "path")...),
		Communities:     attr.Communities{list(4), list(8), list(12)},
		ClusterList:     list(4),
		OriginatorID:    rapid.Uint32().Draw(t, "originator"),
		AtomicAggregate: rapid.Bool().Draw(t, "atomic"),
		Aggregator:      rapid.SampledFrom([]string{"", "\x00\x00\x00\x01abcd", "\xfa\x00\x00\x01abcd"}).Draw(t, "aggregator"),
		Opaque:          rapid.SampledFrom([]string{"", "\xe0\x63\x01x"}).Draw(t, "opaque"),
	}
	if rapid.Bool().Draw(t, "optional") {
		s.MED, s.HasMED, s.LocalPref, s.HasLocalPref = rapid.Uint32().Draw(t, "med"), true, 7, true
		s.SetBandwidth(attr.Bandwidth(rapid.Float32Range(1, 1e12).Draw(t, "bandwidth")))
		s.BandwidthAS, s.BandwidthTransitive = 65001, rapid.Bool().Draw(t, "transitive")
	}
	return s
}

func drawNLRI(t *rapid.T, addPath bool) (list []attr.NLRI) {
	base := netip.MustParseAddr(rapid.SampledFrom([]string{"255.255.255.255", "ffff:ffff::ffff"}).Draw(t, "family"))
	for i := range rapid.SampledFrom([]int{1, 2, 1500}).Draw(t, "prefixes") {
		list = append(list, attr.NLRI{Prefix: netip.PrefixFrom(base, i%(base.BitLen()+1)).Masked()})
		if addPath {
			list[i].PathID = uint32(i)
		}
	}
	return list
}

// countWithGoBGP returns how many prefixes an independent parser finds in an UPDATE.
func countWithGoBGP(t *rapid.T, body []byte, addPath bool) int {
	var options gobgp.MarshallingOption
	if addPath {
		options.AddPath = map[gobgp.RouteFamily]gobgp.BGPAddPathMode{gobgp.RF_IPv4_UC: gobgp.BGP_ADD_PATH_BOTH, gobgp.RF_IPv6_UC: gobgp.BGP_ADD_PATH_BOTH}
	}
	var u gobgp.BGPUpdate
	if err := u.DecodeFromBytes(body, &options); err != nil {
		t.Fatalf("GoBGP: %v", err)
	}
	n := len(u.NLRI) + len(u.WithdrawnRoutes)
	for _, a := range u.PathAttributes {
		switch a := a.(type) {
		case *gobgp.PathAttributeMpReachNLRI:
			n += len(a.Value)
		case *gobgp.PathAttributeMpUnreachNLRI:
			n += len(a.Value)
		}
	}
	return n
}

func TestUpdatesRoundTripAndAreFull(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		e := Encoder{TwoOctet: rapid.Bool().Draw(t, "two octets"), AddPath: rapid.SampledFrom([]attr.Families{0, attr.AllFamilies}).Draw(t, "add-path")}
		d := Decoder{Families: attr.AllFamilies, AddPath: e.AddPath, TwoOctet: e.TwoOctet}
		set, list := drawSet(t), drawNLRI(t, e.AddPath != 0)
		b, err := e.AppendAnnouncements(e.AppendWithdrawals(nil, list), &set, list)
		if err != nil {
			t.Fatal(err)
		}
		var got []attr.NLRI
		r, short, theirs := NewReader(iotest.HalfReader(bytes.NewReader(b))), 0, 0
		for range e.Messages {
			var u attr.Update
			_, body, err := r.Next()
			if fault, decodeErr := d.Decode(body, &u); err != nil || decodeErr != nil || fault != "" {
				t.Fatal(err, decodeErr, fault)
			}
			got = append(got, u.Withdrawn...)
			for _, a := range u.Announced {
				if got = append(got, a.NLRI...); a.Set != set {
					t.Fatalf("sent %+v, read %+v", set, a.Set)
				}
			}
			if theirs += countWithGoBGP(t, body, e.AddPath != 0); HeaderLen+len(body)+21 <= MaxLen {
				short++
			}
		}
		if _, _, err := r.Next(); !errors.Is(err, io.EOF) || !slices.Equal(got, slices.Concat(list, list)) || theirs != len(got) || short > 2 {
			t.Fatalf("of twice %d prefixes we read %d and GoBGP %d; %d messages had room left; then %v", len(list), len(got), theirs, short, err)
		}
	})
}

func TestAttributesTooLarge(t *testing.T) {
	s := attr.Set{NextHop: netip.MustParseAddr("10.0.0.1"), Communities: attr.Communities{strings.Repeat("abcd", 1024)}}
	b, err := new(Encoder).AppendAnnouncements([]byte("kept"), &s, []attr.NLRI{{Prefix: netip.MustParsePrefix("10.0.0.0/8")}})
	if !errors.Is(err, ErrTooLarge) || string(b) != "kept" {
		t.Errorf("got %d bytes and %v", len(b), err)
	}
}

func code(err error) Code {
	if n := new(Notification); errors.As(err, &n) {
		return n.Code
	}
	return 0
}

func TestBadHeaders(t *testing.T) {
	for header, want := range map[string]Code{
		"\x00" + marker[1:] + "\x00\x13\x04": NotSynchronized,
		marker + "\x10\x01\x02":              BadLength, // 4,097 bytes
		marker + "\x00\x12\x04":              BadLength,
		marker + "\x00\x14\x04":              BadLength,
		marker + "\x00\x16\x02":              BadLength,
		marker + "\x00\x13\x06":              BadType,
	} {
		if _, _, err := NewReader(strings.NewReader(header)).Next(); code(err) != want {
			t.Errorf("%x gives %v, want %s", header, err, want)
		}
	}
}

var fullOpen = Open{
	ASN: 4200000000, HoldTime: 9 * time.Second, RouterID: 1, Families: attr.AllFamilies, FourOctetAS: true, RouteRefresh: true,
	ExtendedNextHop: true, AddPathReceive: attr.AllFamilies, AddPathSend: attr.FamiliesOf(attr.IPv6),
	Restart: attr.Restart{
		Capable: true, Restarting: true, Time: time.Minute, Families: attr.AllFamilies, Forwarding: attr.FamiliesOf(attr.IPv4),
		LongLived: true, LongLivedTime: [...]time.Duration{0, time.Hour}, LongLivedForwarding: attr.FamiliesOf(attr.IPv6),
	},
}

func TestOpen(t *testing.T) {
	if got, err := ParseOpen(fullOpen.Marshal()[HeaderLen:]); err != nil || got != fullOpen {
		t.Errorf("read back as %+v (%v)", got, err)
	}
	const fixed = "04 fde9 005a 0a000001 "
	for body, want := range map[string]Code{
		fixed + "00": 0,
		fixed + "ff ff 0009 02 0006 4104 0000fde9": 0, // extended parameters
		fixed + "05 0203 4901ff":                   0, // a malformed capability that we do not use
		"03" + fixed[2:] + "00":                    BadVersion,
		fixed + "05 00":                            MalformedOpen,
		fixed + "04 0202 4104":                     MalformedOpen,
		fixed + "06 0204 4102 0000":                MalformedOpen,
		fixed + "02 0100":                          BadParameter,
	} {
		o, err := ParseOpen(unhex(body))
		if code(err) != want || (err == nil && (o.ASN != 65001 || o.Families != attr.FamiliesOf(attr.IPv4))) {
			t.Errorf("%s gives %+v and %v", body, o, err)
		}
	}
}
