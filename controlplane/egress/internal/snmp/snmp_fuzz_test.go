package snmp

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/gosnmp/gosnmp"
)

// FuzzAnswer has a router say anything, and then something sound, so that no poll waits for its timeout.
func FuzzAnswer(f *testing.F) {
	// The client takes a request id of 0 for its own.
	sound, err := (&gosnmp.SnmpPacket{Version: gosnmp.Version2c, Community: "c", PDUType: gosnmp.GetResponse, Variables: []gosnmp.SnmpPDU{
		{Name: ifOperStatus + "1", Type: gosnmp.Integer, Value: 1},
		{Name: ifHighSpeed + "1", Type: gosnmp.Gauge32, Value: uint(100_000)},
		{Name: ifHCOutOctets + "1", Type: gosnmp.Counter64, Value: uint64(1 << 40)},
	}}).MarshalMsg()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(sound)
	f.Fuzz(func(t *testing.T, answer []byte) {
		router, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
		if err != nil {
			t.Fatal(err)
		}
		defer router.Close()
		go func() {
			for _, said := range [][]byte{answer, sound} {
				if _, from, err := router.ReadFrom(make([]byte, 1500)); err == nil {
					_, _ = router.WriteTo(said, from)
					_, _ = router.WriteTo(sound, from)
				}
			}
		}()
		rows, err := Poll(t.Context(), Config{Address: netip.MustParseAddrPort(router.LocalAddr().String()), Community: "c"}, 30*time.Second, []uint32{1})
		if want := (Interface{Speed: 100e9, Up: true, OutBytes: 1 << 40}); string(answer) == string(sound) && rows[1] != want {
			t.Errorf("read %v (%v), want %v", rows, err, want)
		}
		// ifHighSpeed has 32 bits.
		if speed := rows[1].Speed; speed < 0 || speed > 1e6*(1<<32) {
			t.Errorf("it let through a speed of %v", speed)
		}
	})
}
