//go:build bmv2 || tofino

package bmv2tests

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
)

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func randomFrame(r *rand.Rand) testbed.Frame {
	f := oneOf(r, ipFamilies...)
	address := func(usual string) string {
		if r.IntN(12) == 0 {
			return oneOf(r, f.multicast, f.loopback, f.linkLocal)
		}
		return usual
	}
	ttl := func() uint8 { return oneOf[uint8](r, 0, 1, 2, 64, 64, 64, 128, 255, 255, 255) }
	d := datagram{
		src: address(f.host(r.IntN(256), r.IntN(256))), dst: address(f.host(r.IntN(11), r.IntN(256))),
		ttl: ttl(), dscp: oneOf[uint8](r, 0, 10, 46), srcPort: uint16(r.Uint32()), dstPort: oneOf[uint16](r, 53, 179, 443),
		protocol: oneOf(r, layers.IPProtocolUDP, layers.IPProtocolTCP, layers.IPProtocolSCTP, layers.IPProtocolICMPv6, layers.IPProtocolGRE),
		icmpType: uint8(130 + r.IntN(10)), options: oneOf(r, 0, 0, 0, 1, 10), fragment: oneOf(r, 0, 0, 0, 0, 1, 2, 3),
	}
	for range oneOf(r, 0, 0, 0, 0, 1, 1, 2, 3, 4, 5) {
		label := oneOf(r, labelEnds, labelEndsToo, labelOut, labelEnds+r.Uint32N(labelUnknown-labelEnds+1), labelSwapped+r.Uint32N(4))
		d.labels, d.notIP = append(d.labels, shim{label, uint8(r.IntN(8)), ttl()}), r.IntN(8) == 0
	}
	frame := d.arriving(fib.Port(1 + r.IntN(routedPorts)))
	switch r.IntN(10) {
	case 0:
		frame.Data = frame.Data[:1+r.IntN(len(frame.Data))]
	case 1, 2:
		for range 1 + r.IntN(3) {
			frame.Data[r.IntN(60)] ^= byte(1 << r.IntN(8))
		}
	case 3:
		for i := oneOf(r, 0, 12, 14, 15, 18, 19, 34); i < len(frame.Data); i++ {
			frame.Data[i] = byte(r.Uint32())
		}
	}
	return frame
}

type comparison struct {
	rounds  int
	weights []int // of the group
	labels  []int // of the slice set
	frame   func(*rand.Rand) testbed.Frame
}

// compareWithBMv2 gives two targets the same tables and frames. What leaves them, and what they count, must be the same.
func compareWithBMv2(t *testing.T, target, bmv2 bench, c comparison) {
	const framesPerRound = 500
	rounds, tofino := c.rounds, target.platform == fib.Tofino
	for _, b := range []bench{target, bmv2} {
		b.group(fib.Weighted, c.weights...)
		b.withLabels()
		b.route(8, b.Do("to_cpu"))
		b.sliceSet(9, c.labels...)
		b.Insert(
			b.Entry("labels", b.Do("label_to_group", num(1), num(16)), num(labelOut), num(1)),
			b.Entry("dscp_tables", b.Do("set_table", num(1)), num(46)),
			b.Entry("ipv4_dscp_routes", b.Do("to_group", num(1)), num(1), familyV4.network(2)),
			b.Entry("ipv6_dscp_routes", b.Do("discard"), num(1), familyV6.network(2)),
		)
		if !tofino { // which samples no punted packet
			b.Insert(b.Entry("sampled_ports", b.Do("sample", testbed.N[uint32](1<<32-1)), num(2)), testbed.CloneSession(1, b.CPUPort()))
		}
	}
	r := rand.New(rand.NewPCG(1, 2))
	forwarded, punted := 0, 0
	for range rounds {
		frames := make([]testbed.Frame, framesPerRound)
		for i := range frames {
			frames[i] = c.frame(r)
		}
		got, want := target.Exchange(frames...), bmv2.Exchange(frames...)
		gotIns, ins := target.packetIns(t), bmv2.packetIns(t)
		if tofino { // whose ports take turns
			for _, out := range [][]testbed.Frame{got, want} {
				slices.SortFunc(out, func(a, b testbed.Frame) int { return bytes.Compare(a.Data, b.Data) })
			}
			for _, in := range [][]packetIn{gotIns, ins} {
				slices.SortStableFunc(in, func(a, b packetIn) int { return cmp.Compare(a.ingress, b.ingress) })
			}
		}
		for _, out := range [][]testbed.Frame{got, want} {
			slices.SortStableFunc(out, func(a, b testbed.Frame) int { return cmp.Compare(a.Port, b.Port) })
		}
		agree(t, got, want, func(a, b testbed.Frame) bool { return a.Port == b.Port && bytes.Equal(a.Data, b.Data) })
		agree(t, gotIns, ins, func(a, b packetIn) bool { return a == b })
		forwarded, punted = forwarded+len(want), punted+len(ins)
	}
	t.Logf("%d frames: %d forwarded, %d packet-ins", rounds*framesPerRound, forwarded, punted)
	if min(forwarded, punted) < rounds*framesPerRound/10 {
		t.Error("too few frames came out for the comparison to mean much")
	}
	for name, cells := range map[string]int{"drop_counter": int(dropMetered) + 1, "ingress_port_counter": routedPorts + 1, "egress_port_counter": routedPorts + 1} {
		for i := range cells {
			got, want := target.counter(name, i), bmv2.counter(name, i)
			if tofino && name == "egress_port_counter" { // whose bytes are those of the frame as it came
				got.ByteCount = want.GetByteCount()
			}
			if got.GetPacketCount() != want.GetPacketCount() || got.GetByteCount() != want.GetByteCount() {
				t.Errorf("%s[%d] is %v, and on bmv2 %v", name, i, got, want)
			}
		}
	}
}

func agree[T testbed.Frame | packetIn](t *testing.T, target, bmv2 []T, same func(a, b T) bool) {
	t.Helper()
	for i := range min(len(target), len(bmv2)) {
		if !same(target[i], bmv2[i]) {
			t.Fatalf("the targets differ:\n got %x\nbmv2 %x", target[i], bmv2[i])
		}
	}
	if len(target) != len(bmv2) {
		t.Fatalf("the target gave %d, and bmv2 %d", len(target), len(bmv2))
	}
}
