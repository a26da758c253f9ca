package bmv2tests

import (
	"fmt"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

func TestRouteTargets(t *testing.T) {
	b := newBench(t)
	b.group(fib.Weighted, 0, 0, 1)
	b.Insert(
		b.class(1, "to_group", 1),
		b.class(0xfffff, "to_next_hop", 4),
		b.Entry("groups", testbed.ToMember(5), num(2)),
	)
	b.route(2, b.Do("to_next_hop", num(2)))
	b.route(3, b.Do("to_class", num(1)))
	b.route(4, b.Do("to_class", num(0xfffff)))
	b.route(5, b.Do("to_group", num(2)))
	b.route(6, b.Do("discard"))
	for i, action := range []string{"to_class", "to_group", "to_next_hop", "to_slices"} {
		b.route(10+i, b.Do(action, num(77)))
	}
	for _, f := range ipFamilies {
		for network, port := range map[int]fib.Port{1: 3, 2: 2, 3: 3, 4: 4, 5: 5} {
			p := f.packet(network)
			b.forwards(t, p.dst, p.arriving(1), p.withTTL(63).leaving(port))
		}
		b.drops(t, "discard route", f.packet(6).arriving(1), dropDiscarded)
		b.drops(t, "no route", f.packet(7).arriving(1), dropNoRoute)
		for network := 10; network < 14; network++ {
			b.drops(t, "route to nothing", f.packet(network).arriving(1), dropUnresolved)
		}
	}
}

func TestLongestMatch(t *testing.T) {
	b := newBench(t)
	for _, f := range ipFamilies {
		table, p := f.name+"_routes", f.packet(1)
		prefixes := []testbed.Value{f.prefix(1, 1, 2), f.network(1), f.prefix(0, 0, 0), testbed.Prefix("::/0")}
		for i, prefix := range prefixes {
			b.Insert(b.Entry(table, b.Do("to_next_hop", num(2+i)), prefix))
		}
		b.forwards(t, "the next host", p.to(f.host(1, 2)).arriving(1), p.to(f.host(1, 2)).withTTL(63).leaving(3))
		for i, prefix := range prefixes {
			b.forwards(t, fmt.Sprintf("%s less %d routes", f.name, i), p.arriving(1), p.withTTL(63).leaving(fib.Port(2+i)))
			b.Delete(b.Entry(table, nil, prefix))
		}
		b.drops(t, "all routes gone", p.arriving(1), dropNoRoute)
	}
}

func TestDSCPTables(t *testing.T) {
	b := newBench(t)
	b.Insert(b.Entry("dscp_tables", b.Do("set_table", num(7)), num(46)), b.Entry("dscp_tables", b.Do("set_table", num(8)), num(10)))
	b.route(1, b.Do("to_next_hop", num(2)))
	b.route(2, b.Do("to_next_hop", num(3)))
	for _, f := range ipFamilies {
		b.Insert(
			b.Entry(f.name+"_dscp_routes", b.Do("to_next_hop", num(4)), num(7), f.network(1)),
			b.Entry(f.name+"_dscp_routes", b.Do("to_next_hop", num(5)), num(8), testbed.Prefix("::/0")),
		)
		for _, c := range []struct {
			what    string
			dscp    uint8
			network int
			port    fib.Port
		}{
			{"its own table", 46, 1, 4},
			{"a miss falls back", 46, 2, 3},
			{"a short match there beats a long one in the default table", 10, 1, 5},
			{"a DSCP with no table", 20, 1, 2},
		} {
			p := f.packet(c.network)
			p.dscp = c.dscp
			b.forwards(t, c.what, p.arriving(1), p.withTTL(63).leaving(c.port))
		}
	}
}

func TestAdmission(t *testing.T) {
	b := newBench(t)
	for _, f := range ipFamilies {
		b.Insert(b.Entry(f.name+"_routes", b.Do("to_next_hop", num(2)), testbed.Prefix("::/0")))
		p := f.packet(1)
		b.forwards(t, "the router's MAC", p.arriving(1), p.withTTL(63).leaving(2))
		b.drops(t, "another port's MAC", p.frame(1, neighborMAC(1), switchMAC(2)), dropNotAdmitted)
		b.drops(t, "a port that is not routed", p.arriving(testbed.UnroutedPort), dropNotAdmitted)
		b.drops(t, "a broadcast frame", p.frame(1, neighborMAC(1), broadcastMAC), dropNotAdmitted)
		for _, address := range []string{f.multicast, f.loopback} {
			b.drops(t, "to "+address, p.to(address).arriving(1), dropMartian)
		}
		for _, address := range []string{f.multicast, f.loopback, f.linkLocal} {
			b.drops(t, "from "+address, p.with(func(d *datagram) { d.src = address }).arriving(1), dropMartian)
		}
	}
	tagged := familyV4.packet(1).arriving(1)
	tagged.Data = slices.Insert(tagged.Data, 12, 0x81, 0, 0, 5)
	b.drops(t, "a VLAN tag", tagged, dropNotAdmitted)
}

func TestHeaderChecks(t *testing.T) {
	b := newBench(t)
	b.route(1, b.Do("to_next_hop", num(2)))
	p := familyV4.packet(1)
	for _, words := range []int{1, 10} {
		p := p.with(func(d *datagram) { d.options = words })
		b.forwards(t, "options", p.arriving(1), p.withTTL(63).leaving(2))
		damaged := p.arriving(1)
		damaged.Data[14+20+3]++
		b.drops(t, "a damaged option", damaged, dropMalformed)
	}
	for ttl := 2; ttl < 256; ttl += 23 {
		b.forwards(t, "checksum", p.withTTL(uint8(ttl)).arriving(1), p.withTTL(uint8(ttl-1)).leaving(2))
	}

	// Each moves what it takes from one word to the identification, so the checksum still holds.
	for what, change := range map[string]struct{ at, less byte }{
		"version 3": {0, 0x10}, "four words of header": {0, 0x01}, "a length under the header's": {3, p.arriving(1).Data[14+3] - 19},
	} {
		in := p.arriving(1)
		in.Data[14+change.at] -= change.less
		in.Data[14+4+change.at%2] += change.less
		b.drops(t, what, in, dropMalformed)
	}
	in := p.arriving(1)
	in.Data[14+10] ^= 1
	b.drops(t, "a bad checksum", in, dropMalformed)
	in = familyV6.packet(1).arriving(1)
	in.Data[14] = 0x50
	b.drops(t, "version 5", in, dropMalformed)

	for _, f := range ipFamilies {
		in, want := f.packet(1).arriving(1), f.packet(1).withTTL(63).leaving(2)
		lengths := []int{1, 13, 14, 33, 55, len(in.Data) - 1}
		if b.platform == fib.Tofino {
			// No wire carries the short ones, and the chip's ingress does not know a frame's length.
			lengths = nil
			b.forwards(t, "cut short", testbed.Frame{Port: 1, Data: in.Data[:70]}, testbed.Frame{Port: 2, Data: want.Data[:70]})
		}
		for _, length := range lengths {
			b.drops(t, fmt.Sprintf("%s cut to %d bytes", f.name, length), testbed.Frame{Port: 1, Data: in.Data[:length]}, dropMalformed)
		}
		in.Data, want.Data = append(in.Data, 0, 0, 0), append(want.Data, 0, 0, 0)
		b.forwards(t, "padding", in, want)
	}
}

func TestCounters(t *testing.T) {
	b := newBench(t)
	for class := 1; class <= 2; class++ {
		b.Insert(b.class(class, "to_next_hop", 1+class))
		b.route(class, b.Do("to_class", num(class)))
	}
	first, second := familyV4.packet(1).flows(1, 3), familyV6.packet(2).flows(4, 5)
	b.Exchange(slices.Concat(first, second)...)
	// A class keeps its count when it moves.
	b.Modify(b.class(1, "to_next_hop", 8))

	class := func(id int) *p4rt.CounterData {
		return b.Read(testbed.DirectCounter(b.Entry("classes", nil, num(id))))[0].GetDirectCounterEntry().GetData()
	}
	for what, c := range map[string]struct {
		got    *p4rt.CounterData
		frames []testbed.Frame
	}{
		"class 1": {class(1), first}, "into port 1": {b.counter("ingress_port_counter", 1), first}, "out of port 2": {b.counter("egress_port_counter", 2), first},
		"class 2": {class(2), second}, "into port 4": {b.counter("ingress_port_counter", 4), second}, "out of port 3": {b.counter("egress_port_counter", 3), second},
	} {
		if packets, size := int64(len(c.frames)), int64(len(c.frames[0].Data)); c.got.GetPacketCount() != packets || c.got.GetByteCount() != packets*size {
			t.Errorf("%s counted %v, want %d packets of %d bytes", what, c.got, packets, size)
		}
	}
}

func TestRestartEmptiesTheSwitch(t *testing.T) {
	b := newBench(t)
	b.route(1, b.Do("to_next_hop", num(2)))
	p := familyV4.packet(1)
	b.forwards(t, "before", p.arriving(1), p.withTTL(63).leaving(2))
	b.Stop()
	if out := b.Exchange(p.arriving(1)); len(out) > 0 {
		t.Errorf("a stopped switch sent %x", out)
	}
	b.Restart()
	if _, err := testbed.DialLike(t, b.Address(), b.platform).ReadChunks(b.Entry("ipv4_routes", nil)); status.Code(err) != codes.FailedPrecondition {
		t.Errorf("a read gave %v, want no pipeline", err)
	}
	if out := b.Exchange(p.arriving(1)); len(out) > 0 {
		t.Errorf("a switch with no pipeline sent %x", out)
	}
	benchOn(t, b.Target, b.platform, 1).drops(t, "after", p.arriving(1), dropNoRoute)
}
