package hostif

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

func FuzzRelay(f *testing.F) {
	f.Add(false, append([]byte{bootRequest, 1, 6}, make([]byte, bootLen)...))
	f.Add(false, append([]byte{bootReply, 1, 6}, make([]byte, bootLen)...))
	f.Add(true, []byte{byte(layers.DHCPv6MsgTypeSolicit), 1, 2, 3})
	f.Add(true, appendOption(append([]byte{byte(layers.DHCPv6MsgTypeRelayReply)}, make([]byte, 33)...), layers.DHCPv6OptRelayMessage, []byte{7, 1, 2, 3}))
	f.Fuzz(func(t *testing.T, v6 bool, message []byte) {
		inWorld(t, func(w *world) {
			w.options.Route = func(netip.Addr) (fib.NextHop, bool) { return fib.NextHop{Port: 1, MAC: hostMAC}, true }
			own := []netip.Prefix{netip.MustParsePrefix("10.0.1.1/24"), netip.MustParsePrefix("fd00:1::1/64")}
			message = message[:min(len(message), 1400)]
			d := udpDatagram(addr("10.0.1.2"), own[0].Addr(), 68, serverPort4, message)
			if v6 {
				d = udpDatagram(addr("fd00:1::2"), own[1].Addr(), 546, serverPort6, message)
			}
			for _, out := range w.punt(fib.PuntDHCP, arriving(0, d)) {
				if _, ok := parse(out); !ok {
					t.Errorf("sent % x", out.Frame)
				}
			}
		})
	})
}

func FuzzFragments(f *testing.F) {
	f.Add(uint16(100), []byte("0123456789abcdef"))
	f.Fuzz(func(t *testing.T, repeats uint16, part []byte) {
		const mtu = 1280
		payload := bytes.Repeat(part[:min(len(part), 64)], int(repeats%128))
		whole := udpDatagram(addr("10.0.1.2"), addr("10.0.2.2"), 1, 2, payload)
		var joined []byte
		for _, piece := range fragments(whole, mtu) {
			if len(piece) > mtu {
				t.Errorf("a fragment has %d bytes", len(piece))
			}
			joined = append(joined, piece[headerLen(piece):]...)
		}
		if !bytes.Equal(joined, whole[headerLen(whole):]) {
			t.Errorf("%d bytes of %d are left", len(joined), len(whole))
		}
	})
}
