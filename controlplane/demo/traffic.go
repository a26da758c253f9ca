package demo

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/softswitch"
)

const (
	packetsPerMillisecond = 25
	// longFlows last through the storm, and have one packet in oneLongIn.
	longFlows = 1000
	oneLongIn = 5
)

// A flow is told from others by its prefix's number and its source port.
type flow struct{ prefix, sourcePort int }

type longFlow struct {
	flow
	link, moves int
}

// traffic is the servers below the DU. One goroutine sends at a time.
type traffic struct {
	target     *softswitch.Switch
	buffer     gopacket.SerializeBuffer
	prefixes   int
	random     *rand.Rand
	sent, lost atomic.Uint64
	byLink     [links]int
	long       []longFlow
	next       int // of long
}

func newTraffic(target *softswitch.Switch, o Options) *traffic {
	return &traffic{target: target, buffer: gopacket.NewSerializeBuffer(), prefixes: o.Prefixes, random: rand.New(rand.NewPCG(o.Seed, 0))}
}

func (t *traffic) newFlow() flow { return flow{t.random.IntN(t.prefixes), t.random.IntN(1 << 16)} }

// startLongFlows notes the link that each takes before the storm.
func (t *traffic) startLongFlows() error {
	for range longFlows {
		f := t.newFlow()
		link, _, err := t.inject(f)
		if err != nil {
			return err
		}
		t.long = append(t.long, longFlow{flow: f, link: link})
	}
	return nil
}

// run sends until the context ends, and then once more on each long flow.
func (t *traffic) run(ctx context.Context) error {
	ticker := time.NewTicker(time.Millisecond)
	defer ticker.Stop()
	const long = packetsPerMillisecond / oneLongIn
	for {
		if err := errors.Join(t.send(packetsPerMillisecond-long), t.sendLong(long)); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return t.sendLong(longFlows)
		case <-ticker.C:
		}
	}
}

// send puts packets of new flows, to random prefixes, into the switch.
func (t *traffic) send(count int) error {
	for range count {
		link, ok, err := t.inject(t.newFlow())
		if err != nil {
			return err
		}
		if ok {
			t.byLink[link]++
		}
	}
	return nil
}

func (t *traffic) sendLong(count int) error {
	for range count {
		f := &t.long[t.next]
		t.next = (t.next + 1) % len(t.long)
		link, ok, err := t.inject(f.flow)
		if err != nil {
			return err
		}
		if ok && link != f.link {
			f.link, f.moves = link, f.moves+1
		}
	}
	return nil
}

// moved is the share of the long flows that have changed their link.
func (t *traffic) moved() float64 {
	count := 0
	for _, f := range t.long {
		count += min(1, f.moves)
	}
	return float64(count) / longFlows
}

// inject sends one packet. It is lost unless it leaves once, by an uplink, for that uplink's neighbour.
func (t *traffic) inject(f flow) (link int, ok bool, _ error) {
	from, to := neighborMAC(serverPort), portMAC(serverPort)
	destination := numberedPrefix(f.prefix).Prefix.Addr().Next()
	err := gopacket.SerializeLayers(t.buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: from[:], DstMAC: to[:], EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: []byte{192, 168, byte(f.prefix >> 8), byte(f.prefix)}, DstIP: destination.AsSlice()},
		// A UDP header: the source port, the discard port, no payload and no checksum.
		gopacket.Payload{byte(f.sourcePort >> 8), byte(f.sourcePort), 0, 9, 0, 8, 0, 0},
	)
	if err != nil {
		return 0, false, err
	}
	t.sent.Add(1)
	link, ok = uplinkOf(t.target.Inject(serverPort, t.buffer.Bytes()))
	if !ok {
		t.lost.Add(1)
	}
	return link, ok, nil
}

func uplinkOf(frames []softswitch.Frame) (link int, ok bool) {
	if len(frames) != 1 {
		return 0, false
	}
	link, mac := int(frames[0].Port)-1, neighborMAC(frames[0].Port)
	return link, link >= 0 && link < links && bytes.HasPrefix(frames[0].Data, mac[:])
}
