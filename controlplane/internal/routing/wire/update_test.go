package wire

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func updateBody(withdrawn, attributes, nlri string) (b []byte) {
	for _, field := range []string{withdrawn, attributes} {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(unhex(field)))), unhex(field)...)
	}
	return append(b, unhex(nlri)...)
}

const (
	origin   = "400101 00 "
	asPath   = "400206 0201 0000fde9 "
	nextHop  = "400304 0a000102 "
	basic    = origin + asPath + nextHop
	prefix4  = "18 c00002"
	global   = "20010db8000000000000000000000001"
	local    = "fe800000000000000000000000000001"
	reach6   = "800e1a 0002 01 10" + global + "00 20 20010db8 "
	unreach6 = "800f08 0002 01 20 20010db8 "

	accepted  = "+192.0.2.0/24 10.0.1.2 [65001]"
	discarded = accepted + " fault"
	withdrawn = "-192.0.2.0/24 fault"
)

func with(attributes string) []byte { return updateBody("", basic+attributes, prefix4) }

// outcome sums up a decoding in one line.
func outcome(d Decoder, body []byte) string {
	var u attr.Update
	var words []string
	fault, err := d.Decode(body, &u)
	if n := new(Notification); errors.As(err, &n) {
		return fmt.Sprintf("reset %d/%d", n.Code>>8, n.Code&0xff)
	}
	clear(body) // nothing decoded may alias the input
	add := func(present bool, format string, args ...any) {
		if present {
			words = append(words, fmt.Sprintf(format, args...))
		}
	}
	for _, n := range u.Withdrawn {
		add(true, "-%s", n.Prefix)
	}
	for _, a := range u.Announced {
		for _, n := range a.NLRI {
			add(true, "+%s", n.Prefix)
		}
		s := a.Set
		add(true, "%s [%s]", s.NextHop, s.Path)
		add(s.Communities != attr.Communities{}, "%v", slices.Collect(s.Communities.All()))
		add(s.HasBandwidth, "%s transitive=%v", s.Bandwidth, s.BandwidthTransitive)
		add(s.HasLocalPref, "local-pref")
		add(s.Aggregator != "", "aggregator=%x", s.Aggregator)
		add(s.Opaque != "", "opaque=%x", s.Opaque)
	}
	add(u.EndOfRIB != 0, "end-of-rib %v", u.EndOfRIB.List())
	add(fault != "", "fault")
	return strings.Join(words, " ")
}

type decodeCase struct {
	name string
	body []byte
	want string
}

func check(t *testing.T, d Decoder, cases []decodeCase) {
	t.Helper()
	for _, c := range cases {
		if got := outcome(d, slices.Clone(c.body)); got != c.want {
			t.Errorf("%s:\n got  %s\n want %s", c.name, got, c.want)
		}
	}
}

var external = Decoder{Families: attr.AllFamilies, External: true, Zone: "eth1"}

var errorHandling = []decodeCase{
	{"plain", with(""), accepted},
	{"trailing bits", updateBody("", basic, "17 c00003"), "+192.0.2.0/23 10.0.1.2 [65001]"},
	{"default route", updateBody("00", "", ""), "-0.0.0.0/0"},
	{"both kinds of NLRI", updateBody("08 0a", reach6+basic, prefix4), "-10.0.0.0/8 " + accepted + " +2001:db8::/32 2001:db8::1 [65001]"},
	{"IPv4 over IPv6", updateBody("", "800e19 0001 01 10"+global+"00"+prefix4+origin+asPath, ""), "+192.0.2.0/24 2001:db8::1 [65001]"},
	{"link-local only", updateBody("", "800e26 0002 01 20"+strings.Repeat("00", 16)+local+"00 00"+origin+asPath, ""), "+::/0 fe80::1%eth1 [65001]"},
	{"family not ours", updateBody("", "800e06 0001 80 00 00 ff"+origin+asPath, ""), ""},
	{"End-of-RIB", updateBody("", "", ""), "end-of-rib [ipv4]"},
	{"End-of-RIB, IPv6", updateBody("", "800f03 0002 01", ""), "end-of-rib [ipv6]"},

	{"3b withdrawn length", unhex("0005 00 0000"), "reset 3/1"},
	{"3b attribute length", unhex("0000 0004 400101"), "reset 3/1"},
	{"3c flags", updateBody("", "c0010100"+asPath+nextHop, prefix4), withdrawn},
	{"3d no ORIGIN", updateBody("", asPath+nextHop, prefix4), withdrawn},
	{"3d no AS_PATH", updateBody("", origin+nextHop, prefix4), withdrawn},
	{"3d no NEXT_HOP", updateBody("", origin+asPath, prefix4), withdrawn},
	{"3g twice", with("400304 0a090909"), discarded},
	{"3g MP_REACH twice", updateBody("", reach6+reach6+basic, ""), "reset 3/1"},
	{"3g MP_UNREACH twice", updateBody("", unreach6+unreach6, ""), "reset 3/1"},
	{"3h strongest wins", with("400601 00 800402 0000"), withdrawn},
	{"4 cut header", with("c008"), withdrawn},
	{"4 overrun after MP_REACH", updateBody("", reach6+origin+asPath+"c008ff 00", ""), "-2001:db8::/32 fault"},
	{"5.2 overrun hides MP_REACH", updateBody("", origin+"c008ff"+reach6, ""), "reset 3/1"},
	{"5.3 prefix too long", updateBody("", basic, "21 0a00000000"), "reset 3/10"},
	{"5.3 prefix cut short", updateBody("18 0a00", "", ""), "reset 3/10"},
	{"5.3 IPv6 prefix too long", updateBody("", "800f15 0002 01 81"+global+"00", ""), "reset 3/10"},
	{"7.1 ORIGIN value", updateBody("", "40010103"+asPath+nextHop, prefix4), withdrawn},
	{"7.2 empty segment", updateBody("", origin+"400202 0200"+nextHop, prefix4), withdrawn},
	{"7.2 segment overrun", updateBody("", origin+"400206 0202 0000fde9"+nextHop, prefix4), withdrawn},
	{"7.2 confederation", updateBody("", origin+"400206 0301 0000fde9"+nextHop, prefix4), withdrawn},
	{"7.2 AS 0", updateBody("", origin+"400206 0201 00000000"+nextHop, prefix4), withdrawn},
	{"7.3 next hop 0.0.0.0", updateBody("", origin+asPath+"400304 00000000", prefix4), withdrawn},
	{"7.4 MED", with("800403 000000"), withdrawn},
	{"7.5 LOCAL_PREF from outside", with("400501 00"), accepted},
	{"7.6 ATOMIC_AGGREGATE", with("400601 00"), discarded},
	{"7.7 AGGREGATOR", with("c00706 fde9 0a000001"), discarded},
	{"7.8 COMMUNITIES", with("c00803 000000"), withdrawn},
	{"7.9 ORIGINATOR_ID from outside", with("800901 00"), accepted},
	{"7.11 next hop length", updateBody("", "800e0a 0002 01 05 0000000000 00"+origin+asPath, ""), "reset 3/9"},
	{"7.14 extended communities", with("c01007 00000000000000"), withdrawn},
	{"large communities", with("c02004 00000000"), withdrawn},
	{"unknown well-known", with("406300"), "reset 3/2"},
	{"unknown optional", with("806301 aa c06401 bb"), accepted + " opaque=e06401bb"},
}

func TestErrorHandling(t *testing.T) {
	check(t, external, errorHandling)
	check(t, Decoder{Families: attr.FamiliesOf(attr.IPv4)}, []decodeCase{
		{"LOCAL_PREF", with("400504 00000064"), accepted + " local-pref"},
		{"7.5 LOCAL_PREF", with("400501 00"), withdrawn},
		{"7.9 ORIGINATOR_ID", with("800901 00"), withdrawn},
		{"7.10 CLUSTER_LIST", with("800a05 0000000000"), withdrawn},
		{"family not negotiated", updateBody("", reach6+basic, prefix4), accepted},
	})
	check(t, Decoder{Families: attr.AllFamilies, AddPath: attr.AllFamilies}, []decodeCase{
		{"path identifier", updateBody("", basic, "00000007"+prefix4), accepted},
		{"path identifier cut short", with(""), "reset 3/10"},
	})
}

// These trip GoBGP v3.37's UPDATE parser.
var parserTraps = []decodeCase{
	{"MP_REACH of three bytes", updateBody("", "800e03 000201", ""), "reset 3/9"},
	{"unknown SRv6 sub-TLV in Prefix-SID", with("c02808 05 0005 00 630001aa"), accepted + " opaque=e0280805000500630001aa"},
	{"short NEXT_HOP", updateBody("", origin+asPath+"400302 0a00", prefix4), withdrawn},
	{"overlong attribute before the NLRI", with("c00808 00010002"), withdrawn},
	{"empty COMMUNITIES", with("c00800"), withdrawn},
	{"a discarded attribute alone is no End-of-RIB", updateBody("", "400601 00", ""), "fault"},
	{"nor beside an empty MP_UNREACH", updateBody("", "800f03 000201 400601 00", ""), "fault"},
	{"bandwidth in bytes", with("c01008 4004 fde9 513a43b7"), accepted + " 400G transitive=false"},
	{"transitive bandwidth among others", with("c01010 0004 fde9 513a43b7 0002 0001 00000002"), accepted + " [rt:1:2] 400G transitive=true"},
	{"two bandwidths", with("c01010 4004 fde9 513a43b7 4004 fde9 4cee6b28"), accepted + " 1G transitive=false"},
	{"NaN bandwidth", with("c01008 4004 fde9 7fc00000"), accepted},
	{"negative bandwidth", with("c01008 4004 fde9 bf800000"), accepted},
	{"infinite bandwidth", with("c01008 4004 fde9 7f800000"), accepted},
}

func TestParserTraps(t *testing.T) { check(t, external, parserTraps) }

func TestWidthOfASNsIsNeverGuessed(t *testing.T) {
	ambiguous := updateBody("", origin+"40020a 0202 0001 0002 0201 0003"+nextHop, prefix4)
	path := func(p string) string { return strings.Replace(accepted, "65001", p, 1) }
	narrow := func(more string) []byte {
		return updateBody("", origin+"400208 0203 0001 5ba0 0003"+nextHop+more, prefix4)
	}
	const as4Path = "c0110a 0202 fa56ea00 00000003"
	check(t, external, []decodeCase{
		{"four octets", ambiguous, path("65538 33619971")},
		{"AS4_PATH from a new speaker", with(as4Path), accepted},
	})
	check(t, Decoder{Families: attr.AllFamilies, TwoOctet: true}, []decodeCase{
		{"two octets", ambiguous, path("1 2 3")},
		{"AS4_PATH", narrow(as4Path), path("1 4200000000 3")},
		{"AS4_PATH too long", narrow("c01112 0204 00000009 00000009 00000009 00000009"), path("1 23456 3")},
		{"AS4_PATH malformed", narrow("c01101 02"), path("1 23456 3") + " fault"},
		{"AS4_AGGREGATOR", narrow("c00706 5ba0 0a000001 c01208 fa56ea00 0a000001"), path("1 23456 3") + " aggregator=fa56ea000a000001"},
		{"aggregated since", narrow(as4Path + "c00706 0001 0a000001 c01208 fa56ea00 0a000001"), path("1 23456 3") + " aggregator=000000010a000001"},
	})
}
