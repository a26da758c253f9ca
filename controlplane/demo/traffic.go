package demo

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/softswitch"
)

const packetsPerMillisecond = 25

// traffic is the servers below the DU. One goroutine sends at a time.
type traffic struct {
	target     *softswitch.Switch
	prefixes   int
	random     *rand.Rand
	sent, lost atomic.Uint64
	byLink     [links]int
}

func (t *traffic) flow(ctx context.Context) error {
	ticker := time.NewTicker(time.Millisecond)
	defer ticker.Stop()
	for {
		if err := t.send(packetsPerMillisecond); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// send puts packets of new flows, to random prefixes, into the switch. One is
// lost unless it leaves once, by an uplink, for that uplink's neighbour.
func (t *traffic) send(count int) error {
	from, to := neighborMAC(serverPort), portMAC(serverPort)
	buffer := gopacket.NewSerializeBuffer()
	for range count {
		destination := numberedPrefix(t.random.IntN(t.prefixes)).Prefix.Addr().Next()
		err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
			&layers.Ethernet{SrcMAC: from[:], DstMAC: to[:], EthernetType: layers.EthernetTypeIPv4},
			&layers.IPv4{
				Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP,
				SrcIP: address(10, 9, t.random.Int(), t.random.Int()).AsSlice(), DstIP: destination.AsSlice(),
			},
			// A UDP header: a random source port, the discard port, no payload and no checksum.
			gopacket.Payload{byte(t.random.Int()), byte(t.random.Int()), 0, 9, 0, 8, 0, 0},
		)
		if err != nil {
			return err
		}
		t.sent.Add(1)
		if link, ok := uplinkOf(t.target.Inject(serverPort, buffer.Bytes())); ok {
			t.byLink[link]++
		} else {
			t.lost.Add(1)
		}
	}
	return nil
}

func uplinkOf(frames []softswitch.Frame) (link int, ok bool) {
	if len(frames) != 1 {
		return 0, false
	}
	link, mac := int(frames[0].Port)-1, neighborMAC(frames[0].Port)
	return link, link >= 0 && link < links && bytes.HasPrefix(frames[0].Data, mac[:])
}
