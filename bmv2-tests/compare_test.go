//go:build bmv2

package bmv2tests

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/testbed"
)

func bothTargets(t *testing.T) (embedded, bmv2 bench) {
	t.Helper()
	const seed = 0x0aff0001
	return benchOn(t, testbed.StartEmbedded(t, softswitch.Config{}), seed), benchOn(t, testbed.StartBMv2(t), seed)
}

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

func TestTargetsAgreeOnRandomFrames(t *testing.T) {
	const rounds, framesPerRound = 40, 500
	embedded, bmv2 := bothTargets(t)
	for _, b := range []bench{embedded, bmv2} {
		// With weights above 1 each target lays out the slots in its own order.
		b.group(fib.Weighted, 1, 1, 1, 1, 1, 1, 1)
		b.withLabels()
		b.route(8, b.Do("to_cpu"))
		b.sliceSet(9, labelStarts, labelStartsBare, labelStartsTunnelled)
		b.Insert(
			b.Entry("labels", b.Do("label_to_group", num(1), num(16)), num(labelOut), num(1)),
			b.Entry("dscp_tables", b.Do("set_table", num(1)), num(46)),
			b.Entry("ipv4_dscp_routes", b.Do("to_group", num(1)), num(1), familyV4.network(2)),
			b.Entry("ipv6_dscp_routes", b.Do("discard"), num(1), familyV6.network(2)),
			b.Entry("sampled_ports", b.Do("sample", testbed.N[uint32](1<<32-1)), num(2)),
			testbed.CloneSession(1, cpuPort),
		)
	}
	r := rand.New(rand.NewPCG(1, 2))
	forwarded, punted := 0, 0
	for range rounds {
		frames := make([]testbed.Frame, framesPerRound)
		for i := range frames {
			frames[i] = randomFrame(r)
		}
		got, want := embedded.Exchange(frames...), bmv2.Exchange(frames...)
		for _, out := range [][]testbed.Frame{got, want} {
			slices.SortStableFunc(out, func(a, b testbed.Frame) int { return cmp.Compare(a.Port, b.Port) })
		}
		agree(t, got, want, func(a, b testbed.Frame) bool { return a.Port == b.Port && bytes.Equal(a.Data, b.Data) })
		ins := bmv2.packetIns(t)
		agree(t, embedded.packetIns(t), ins, func(a, b packetIn) bool { return a == b })
		forwarded, punted = forwarded+len(want), punted+len(ins)
	}
	t.Logf("%d frames: %d forwarded, %d packet-ins", rounds*framesPerRound, forwarded, punted)
	if min(forwarded, punted) < rounds*framesPerRound/10 {
		t.Error("too few frames came out for the comparison to mean much")
	}
	for name, cells := range map[string]int{"drop_counter": int(dropMetered) + 1, "ingress_port_counter": routedPorts + 1, "egress_port_counter": routedPorts + 1} {
		for i := range cells {
			if got, want := embedded.counter(name, i), bmv2.counter(name, i); !proto.Equal(got, want) {
				t.Errorf("%s[%d] is %v, and on bmv2 %v", name, i, got, want)
			}
		}
	}
}

func agree[T testbed.Frame | packetIn](t *testing.T, embedded, bmv2 []T, same func(a, b T) bool) {
	t.Helper()
	for i := range min(len(embedded), len(bmv2)) {
		if !same(embedded[i], bmv2[i]) {
			t.Fatalf("the targets differ:\nembedded %x\n    bmv2 %x", embedded[i], bmv2[i])
		}
	}
	if len(embedded) != len(bmv2) {
		t.Fatalf("the embedded switch gave %d, and bmv2 %d", len(embedded), len(bmv2))
	}
}

// docs/guides/switch.md lists the rows that differ.
func TestErrorCodesOfBothTargets(t *testing.T) {
	embedded, bmv2 := bothTargets(t)
	const selector = "group_selector"
	for _, b := range []bench{embedded, bmv2} {
		b.group(fib.Weighted, 1, 2)
		b.Insert(b.Group(selector, 2), b.Entry("groups", testbed.ToMember(9), num(9)))
		for label := range int(b.Catalog.Tables["local_labels"].GetSize()) {
			b.Insert(b.Entry("local_labels", b.Do("end_label"), num(label)))
		}
	}
	b, hop := embedded, embedded.Do("to_next_hop", num(1))
	const insert, modify, remove = p4rt.Update_INSERT, p4rt.Update_MODIFY, p4rt.Update_DELETE
	for _, c := range []struct {
		what           string
		kind           p4rt.Update_Type
		entity         *p4rt.Entity
		embedded, bmv2 codes.Code
	}{
		{"insert an entry twice", insert, b.Entry("ipv4_routes", hop, familyV4.network(1)), codes.AlreadyExists, codes.AlreadyExists},
		{"insert a member twice", insert, b.Member(selector, 1, hop.GetAction()), codes.AlreadyExists, codes.AlreadyExists},
		{"insert a group twice", insert, b.Group(selector, 1, 1), codes.AlreadyExists, codes.AlreadyExists},
		{"modify an absent entry", modify, b.Entry("classes", hop, num(99)), codes.NotFound, codes.NotFound},
		{"delete an absent entry", remove, b.Entry("classes", nil, num(99)), codes.NotFound, codes.NotFound},
		{"delete an absent member", remove, b.Member(selector, 9999, nil), codes.NotFound, codes.NotFound},
		{"delete an absent group", remove, b.Group(selector, 99), codes.NotFound, codes.NotFound},
		{"point at an absent group", insert, b.Entry("groups", testbed.ToGroup(99), num(3)), codes.NotFound, codes.InvalidArgument},
		{"point at an empty group", insert, b.Entry("groups", testbed.ToGroup(2), num(4)), codes.OK, codes.Unknown},
		{"insert into a full table", insert, b.Entry("local_labels", b.Do("end_label"), num(99999)), codes.ResourceExhausted, codes.Unknown},
		{"delete a group in use", remove, b.Group(selector, 1), codes.FailedPrecondition, codes.Unknown},
		{"delete a member that an entry uses", remove, b.Member(selector, 9, nil), codes.FailedPrecondition, codes.Unknown},
		{"insert too large a group", insert, b.Group(selector, 5, 1025), codes.ResourceExhausted, codes.ResourceExhausted},
		{"insert it again, smaller", insert, b.Group(selector, 5, 1), codes.OK, codes.AlreadyExists},
		{"a value that is too wide", insert, b.Entry("classes", hop, num(1<<24)), codes.OutOfRange, codes.InvalidArgument},
		{"a one-shot set beside groups", insert, b.Entry("groups", b.OneShot(1), num(6)), codes.InvalidArgument, codes.InvalidArgument},
		{"delete a member of a group", remove, b.Member(selector, 2, nil), codes.FailedPrecondition, codes.Unknown},
	} {
		ours, theirs := embedded.Try(c.kind, c.entity)[0], bmv2.Try(c.kind, c.entity)[0]
		if status.Code(ours) != c.embedded || status.Code(theirs) != c.bmv2 {
			t.Errorf("%s: got %v, and on bmv2 %v; want %v and %v", c.what, ours, theirs, c.embedded, c.bmv2)
		}
	}
}
