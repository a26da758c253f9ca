package bmp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"
)

// The messages come from GoBGP's encoder, which shares nothing with our reader.
func encode(m *gobmp.BMPMessage) []byte {
	b, err := m.Serialize()
	if err != nil {
		panic(err)
	}
	return b
}

func peerHeader(kind, flags uint8, address string) gobmp.BMPPeerHeader {
	return *gobmp.NewBMPPeerHeader(kind, flags, 0, address, 64501, "192.0.2.6", 0)
}

var header = peerHeader(0, flagPostPolicy, "192.0.2.6")

func initiation(description string) []byte {
	return encode(gobmp.NewBMPInitiation([]gobmp.BMPInfoTLVInterface{gobmp.NewBMPInfoTLVString(1, description), gobmp.NewBMPInfoTLVString(2, "pr1")}))
}

func peerUp(mode gobgp.BGPAddPathMode) []byte {
	open := func() *gobgp.BGPMessage {
		return gobgp.NewBGPOpenMessage(64501, 90, "192.0.2.6", []gobgp.OptionParameterInterface{gobgp.NewOptionParameterCapability([]gobgp.ParameterCapabilityInterface{
			gobgp.NewCapMultiProtocol(gobgp.RF_IPv4_UC), gobgp.NewCapAddPath([]*gobgp.CapAddPathTuple{gobgp.NewCapAddPathTuple(gobgp.RF_IPv4_UC, mode)}),
		})})
	}
	return encode(gobmp.NewBMPPeerUpNotification(header, "192.0.2.5", 179, 40000, open(), open()))
}

// route announces a prefix, with a path identifier unless that is 0.
func route(from gobmp.BMPPeerHeader, prefix string, id uint32) []byte {
	p := netip.MustParsePrefix(prefix)
	nlri := gobgp.NewIPAddrPrefix(uint8(p.Bits()), p.Addr().String())
	nlri.SetPathLocalIdentifier(id)
	update, err := gobgp.NewBGPUpdateMessage(nil, []gobgp.PathAttributeInterface{
		gobgp.NewPathAttributeOrigin(0), gobgp.NewPathAttributeAsPath([]gobgp.AsPathParamInterface{gobgp.NewAs4PathParam(2, []uint32{64501})}),
		gobgp.NewPathAttributeNextHop("192.0.2.6"), gobgp.NewPathAttributeLocalPref(200),
	}, []*gobgp.IPAddrPrefix{nlri}).Serialize(&gobgp.MarshallingOption{
		AddPath: map[gobgp.RouteFamily]gobgp.BGPAddPathMode{gobgp.RF_IPv4_UC: gobgp.BGP_ADD_PATH_SEND * gobgp.BGPAddPathMode(min(id, 1))},
	})
	if err != nil {
		panic(err)
	}
	m := gobmp.NewBMPRouteMonitoring(from, nil)
	m.Body = &gobmp.BMPRouteMonitoring{BGPUpdatePayload: update}
	return encode(m)
}

func framed(kind byte, body []byte) []byte {
	return slices.Concat(binary.BigEndian.AppendUint32([]byte{version}, uint32(headerLen+len(body))), []byte{kind}, body)
}

func story(stream []byte) (string, error) {
	var told []string
	for r := NewReader(bytes.NewReader(stream)); ; {
		m, err := r.Next()
		if err != nil {
			return strings.Join(told, "; "), err
		}
		line := [...]string{"hello " + m.Name, "up " + m.Families.String(), "down " + m.Peer.Address.String(), "", "ignored", "unknown", "malformed"}[m.Kind]
		for _, a := range m.Update.Announced {
			if m.Kind == Routes {
				line += fmt.Sprint(m.Peer.Address, " ", a.NLRI, " ", a.Set.LocalPref, " ", m.PostPolicy)
			}
		}
		told = append(told, line)
	}
}

var (
	plain  = route(header, "198.51.100.0/28", 0)
	sample = slices.Concat(initiation("x"), peerUp(gobgp.BGP_ADD_PATH_BOTH), route(header, "198.51.100.0/24", 7),
		encode(gobmp.NewBMPPeerDownNotification(header, gobmp.BMP_PEER_DOWN_REASON_REMOTE_NO_NOTIFICATION, nil, nil)), plain)
)

func TestReader(t *testing.T) {
	const told = "192.0.2.6 [{198.51.100.0/28 0}] 200 true"
	for name, c := range map[string]struct {
		stream []byte
		want   string
		end    error
	}{
		"a session with add-path": {sample, "hello pr1; up ipv4; 192.0.2.6 [{198.51.100.0/24 7}] 200 true; down 192.0.2.6; " + told, io.EOF},
		"add-path on one side":    {slices.Concat(peerUp(gobgp.BGP_ADD_PATH_RECEIVE), plain), "up ipv4; " + told, io.EOF},
		// With identifiers, the five bytes of this prefix would be a default route.
		"FRR leaves identifiers out": {slices.Concat(initiation("FRRouting 8.4.4"), peerUp(gobgp.BGP_ADD_PATH_BOTH), plain), "hello pr1; up ipv4; " + told, io.EOF},
		"an IPv6 peer, pre-policy":   {route(peerHeader(0, 0, "2001:db8::6"), "198.51.100.0/28", 0), "2001:db8::6 [{198.51.100.0/28 0}] 200 false", io.EOF},
		"other tables":               {slices.Concat(route(peerHeader(1, 0, "192.0.2.6"), "0.0.0.0/0", 0), route(peerHeader(0, flagRIBOut, "192.0.2.6"), "0.0.0.0/0", 0)), "ignored; ignored", io.EOF},
		"an unknown type":            {slices.Concat(framed(99, []byte{1, 2, 3}), plain), "unknown; " + told, io.EOF},
		"a huge message":             {slices.Concat(framed(0, make([]byte, maxLen)), plain), "malformed; " + told, io.EOF},
		"a termination":              {slices.Concat(framed(typeTermination, nil), plain), "", io.EOF},
		"an end inside a message":    {slices.Concat(plain, plain[:30]), told, io.ErrUnexpectedEOF},
		"not BMP":                    {[]byte("GET / HTTP/1.1\r\n"), "", ErrFraming},
	} {
		if got, err := story(c.stream); got != c.want || !errors.Is(err, c.end) {
			t.Errorf("%s:\n got  %s (%v)\n want %s (%v)", name, got, err, c.want, c.end)
		}
	}
}

func TestEveryTruncationIsSkipped(t *testing.T) {
	next, _ := story(plain)
	for _, whole := range [][]byte{plain, peerUp(gobgp.BGP_ADD_PATH_BOTH)} {
		for n := headerLen; n < len(whole); n++ {
			if got, _ := story(slices.Concat(framed(whole[5], whole[headerLen:n]), plain)); got != "malformed; "+next {
				t.Fatalf("with %d of %d bytes: %s", n, len(whole), got)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(sample)
	f.Add(slices.Concat(initiation("FRRouting"), peerUp(gobgp.BGP_ADD_PATH_BOTH), plain))
	f.Fuzz(func(t *testing.T, stream []byte) {
		r := NewReader(bytes.NewReader(stream))
		for m, err := r.Next(); err == nil; m, err = r.Next() {
			for _, a := range m.Update.Announced {
				for _, n := range a.NLRI {
					if m.Kind == Routes && (!n.Prefix.IsValid() || n.Prefix != n.Prefix.Masked() || !a.Set.NextHop.IsValid()) {
						t.Fatalf("it let through %v by %v", n, a.Set.NextHop)
					}
				}
			}
		}
	})
}
