package tune

import (
	"bytes"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

func FuzzCapture(f *testing.F) {
	var seed bytes.Buffer
	w, packet := pcapgo.NewWriter(&seed), gopacket.NewSerializeBuffer()
	ip := &layers.IPv4{Version: 4, Protocol: layers.IPProtocolTCP, SrcIP: make([]byte, 4), DstIP: make([]byte, 4)}
	err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true}, ip, &layers.TCP{SYN: true})
	if n := len(packet.Bytes()); err != nil || w.WriteFileHeader(1500, layers.LinkTypeRaw) != nil || w.WritePacket(gopacket.CaptureInfo{CaptureLength: n, Length: n}, packet.Bytes()) != nil {
		f.Fatal("the seed cannot be made")
	}
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		s := newFPMStream()
		if capture, err := pcapgo.NewReader(bytes.NewReader(data)); err != nil || s.readCapture(t.Context(), capture) != nil {
			return
		}
		for _, e := range s.events {
			if e.At < 0 || len(e.Routes) == 0 {
				t.Errorf("%+v", e)
			}
		}
	})
}
