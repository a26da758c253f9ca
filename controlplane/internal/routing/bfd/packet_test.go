package bfd

import (
	"bytes"
	"errors"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

var sample = packet{
	diagnostic: neighborSignaledDown, state: Up, flags: poll, detectMult: 3,
	myDiscriminator: 7, yourDiscriminator: 9, desiredMinTx: 50 * ms, requiredMinRx: 300 * ms,
}

func TestMalformedPacketsAreDiscarded(t *testing.T) {
	for _, c := range []struct {
		at    int
		value byte
		want  error
	}{
		{0, 2 << 5, errVersion}, {1, 0xc1, errMultipoint}, {1, 0xc4, errAuthenticated}, {2, 0, errDetectMult},
		{3, 23, errLength}, {3, 25, errLength}, {7, 0, errMine}, {11, 0, errYours},
	} {
		b := sample.marshal()
		b[c.at] = c.value
		if _, err := parse(b[:]); !errors.Is(err, c.want) {
			t.Errorf("with %#x in byte %d: %v, want %v", c.value, c.at, err, c.want)
		}
	}
}

// FuzzPacket holds what is accepted against gopacket's reading, and against the packet written again.
func FuzzPacket(f *testing.F) {
	seed := sample.marshal()
	f.Add(seed[:])
	f.Add(seed[:packetLen-1])
	f.Add(append(seed[:], 0, 0))
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := parse(b)
		if err != nil {
			return
		}
		again := p.marshal()
		if !bytes.Equal(again[:3], b[:3]) || !bytes.Equal(again[4:20], b[4:20]) {
			t.Fatalf("%x is written as %x", b, again)
		}
		var other layers.BFD
		if err := other.DecodeFromBytes(b[:b[3]], gopacket.NilDecodeFeedback); err != nil {
			t.Fatal(err)
		}
		if State(other.State) != p.state || diagnostic(other.Diagnostic) != p.diagnostic || uint8(other.DetectMultiplier) != p.detectMult ||
			other.Poll != (p.flags&poll != 0) || other.Final != (p.flags&final != 0) || other.Demand != (p.flags&demand != 0) ||
			other.ControlPlaneIndependent != (p.flags&controlPlaneIndependent != 0) ||
			uint32(other.MyDiscriminator) != p.myDiscriminator || uint32(other.YourDiscriminator) != p.yourDiscriminator ||
			int64(other.DesiredMinTxInterval) != p.desiredMinTx.Microseconds() || int64(other.RequiredMinRxInterval) != p.requiredMinRx.Microseconds() {
			t.Fatalf("%x is %+v, but to gopacket %+v", b, p, other)
		}
		m := newMachine(epoch, 9, fast, false)
		if m.receive(epoch, p) == nil && !m.expires.After(epoch) {
			t.Fatalf("%+v leaves a detection time of %s", p, m.detectionTime())
		}
	})
}
