package wire

import (
	"bytes"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// readBlock reads attributes as a peer has written them.
func readBlock(t *testing.T, d *Decoder, block ...[]byte) attr.Set {
	t.Helper()
	w := walk{Decoder: d}
	if err := w.attributes(string(slices.Concat(block...))); err != nil || w.fault != "" {
		t.Fatal(err, w.fault)
	}
	return w.set
}

func TestThePartialBitStaysSet(t *testing.T) {
	for code, size := range map[byte]int{codeAggregator: 8, codeCommunities: 4, codeExtended: 8, codeLarge: 12, codeOTC: 4, codeExtended6: extended6Size} {
		whole := append([]byte{optionalTransitive | flagPartial, code, byte(size)}, bytes.Repeat([]byte{9}, size)...)
		s := readBlock(t, new(Decoder), whole)
		if out := new(Encoder).attributes(nil, &s, false); !bytes.Contains(out, whole) {
			t.Errorf("% x is passed on in % x", whole, out)
		}
	}
}

func TestLinkBandwidthIsReadInEachForm(t *testing.T) {
	community := func(bits uint32) []byte {
		return binary.BigEndian.AppendUint32([]byte{optionalTransitive, codeExtended, 8, 0, subtypeBandwidth, 0xfd, 0xe9}, bits)
	}
	// As bgpd/bgp_ecommunity.h of FRR 10 lays it out.
	extended := slices.Concat([]byte{optionalTransitive, 25, 20, 2, 6, 0, 0}, binary.BigEndian.AppendUint64(nil, 400e9/8), []byte{0, 0, 0xfd, 0xe9, 0, 0, 0, 0})
	for _, c := range []struct {
		written  []byte
		encoding BandwidthEncoding
		want     string
	}{
		{community(math.Float32bits(10e9 / 8)), Float, "10G"},
		{community(1e6 / 8), Integer, "1M"},
		{community(1e9 / 8), Integer, "1G"},
		{community(10e9 / 8), Integer, "10G"},
		{community(25e9 / 8), Integer, "25G"},
		{extended, Extended, "400G"},
	} {
		for _, expected := range []BandwidthEncoding{Float, c.encoding} {
			d := &Decoder{Bandwidth: expected}
			s := readBlock(t, d, c.written)
			if s.Bandwidth.String() != c.want || s.Opaque != "" || d.Guessed != (c.encoding == Integer && expected != Integer) {
				t.Errorf("% x is read as %v, want %s; guessed: %t", c.written, s.Bandwidth, c.want, d.Guessed)
			}
			if out := (&Encoder{Bandwidth: c.encoding}).attributes(nil, &s, false); !bytes.HasSuffix(out, c.written) {
				t.Errorf("%s is written as % x", c.want, out)
			}
		}
	}
}

func TestExtendedBandwidthJoinsTheAttributeThatIsThere(t *testing.T) {
	s := readBlock(t, new(Decoder), []byte{optionalTransitive, 99, 1, 7, optionalTransitive, codeExtended6, extended6Size}, bytes.Repeat([]byte{9}, extended6Size))
	s.SetBandwidth(attr.Gbps)
	if got := readBlock(t, new(Decoder), (&Encoder{Bandwidth: Extended}).attributes(nil, &s, false)); got != s {
		t.Errorf("%+v comes back as %+v", s, got)
	}
}

func TestAGlobalNextHopOffTheLinkGivesWayToTheLinkLocalOne(t *testing.T) {
	link, local := netip.MustParsePrefix("2001:db8:1::/64"), netip.MustParseAddr("fe80::2")
	for global, want := range map[string]string{"2001:db8:1::2": "2001:db8:1::2", "2001:db8:ff::2": "fe80::2%eth0"} {
		w := walk{Decoder: &Decoder{Zone: "eth0", OffLink: func(a netip.Addr) bool { return !link.Contains(a) }}}
		value := slices.Concat([]byte{0, 2, 1, 32}, netip.MustParseAddr(global).AsSlice(), local.AsSlice(), []byte{0})
		if !w.multiprotocol(codeReach, string(value)) || w.reach.nextHop.String() != want {
			t.Errorf("beside %s, the next hop is %s", global, w.reach.nextHop)
		}
	}
}
