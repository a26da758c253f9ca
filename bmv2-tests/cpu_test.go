package bmv2tests

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

func (d datagram) tcp(src, dst uint16) datagram {
	d.protocol, d.srcPort, d.dstPort = layers.IPProtocolTCP, src, dst
	return d
}

func (d datagram) icmpv6(messageType uint8) datagram {
	d.protocol, d.icmpType = layers.IPProtocolICMPv6, messageType
	return d
}

func TestPunt(t *testing.T) {
	b := newBench(t)
	b.route(1, b.Do("to_cpu"))
	b.route(2, b.Do("to_next_hop", num(2)))
	for _, f := range ipFamilies {
		local, transit := f.packet(1), f.packet(2)
		b.punts(t, "BGP", local.tcp(40000, 179).arriving(1), puntBGP)
		b.punts(t, "BGP's answer with a TTL of 1", local.tcp(179, 40000).withTTL(1).arriving(3), puntBGP)
		b.punts(t, "link-local BGP", local.with(func(d *datagram) { d.src, d.dst = f.linkLocal, f.linkLocal }).tcp(40000, 179).arriving(1), puntBGP)
		b.punts(t, "other TCP", local.tcp(40000, 22).arriving(1), puntLocal)
		b.punts(t, "UDP to port 179", local.with(func(d *datagram) { d.dstPort = 179 }).arriving(1), puntLocal)
		b.punts(t, "a TTL of 1", transit.withTTL(1).arriving(1), puntTTL)
		b.punts(t, "a TTL of 0", transit.withTTL(0).arriving(1), puntTTL)
		b.punts(t, "transit BGP that expires", transit.tcp(40000, 179).withTTL(1).arriving(1), puntTTL)
		b.forwards(t, "transit BGP", transit.tcp(40000, 179).arriving(1), transit.tcp(40000, 179).withTTL(63).leaving(2))
		b.forwards(t, "a TTL of 2", transit.withTTL(2).arriving(1), transit.withTTL(1).leaving(2))
	}

	b.punts(t, "an ARP request", arpFrame(1, broadcastMAC), puntARP)
	b.punts(t, "an ARP reply", arpFrame(1, switchMAC(1)), puntARP)
	b.drops(t, "ARP for somebody else", arpFrame(1, neighborMAC(2)), dropNotAdmitted)
	b.punts(t, "link-local multicast", familyV4.packet(1).to("224.0.0.5").frame(1, neighborMAC(1), 0x01005e000005), puntLocal)

	v6 := familyV6.packet(1).withTTL(255)
	b.punts(t, "a neighbour solicitation", v6.to("ff02::1:ff01:1").icmpv6(135).frame(1, neighborMAC(1), 0x3333ff010001), puntND)
	b.punts(t, "a router advertisement", v6.to("ff02::1").icmpv6(134).frame(1, neighborMAC(1), 0x333300000001), puntND)
	b.punts(t, "a neighbour advertisement", v6.icmpv6(136).arriving(1), puntND)
	b.punts(t, "a ping", v6.icmpv6(128).arriving(1), puntLocal)
}

// onlyABurst sets a meter to pass so many packets and no more, however slow the machine. Tofino's
// passes none at a rate of 0, and otherwise one more than its burst; its model's clock runs slowly.
func (b bench) onlyABurst(reason puntReason, burst int64) *p4rt.Entity {
	if b.platform == fib.Tofino {
		return b.Meter("punt_meter", int(reason), &p4rt.MeterConfig{Cir: 1, Pir: 1, Cburst: burst / 2, Pburst: burst - 1})
	}
	return b.Meter("punt_meter", int(reason), &p4rt.MeterConfig{Cburst: burst / 2, Pburst: burst})
}

func TestFloodDoesNotStarveBGP(t *testing.T) {
	const flood, burst = 400, 10
	b := newBench(t)
	b.route(1, b.Do("to_cpu"))
	b.route(2, b.Do("to_next_hop", num(2)))
	b.Modify(b.onlyABurst(puntTTL, burst), b.onlyABurst(puntBGP, burst))
	b.Exchange(familyV4.packet(2).withTTL(1).flows(1, flood)...)
	b.Exchange(familyV4.packet(1).tcp(0, 179).flows(1, burst)...)
	passed := map[puntReason]int{}
	for _, in := range b.packetIns(t) {
		passed[in.reason]++
	}
	if dropped := b.counter("drop_counter", int(dropMetered)).GetPacketCount(); passed[puntTTL] != burst || passed[puntBGP] != burst || dropped != flood-burst {
		t.Errorf("by reason %v passed and %d were dropped, want %d of each kind and %d", passed, dropped, burst, flood-burst)
	}
}

func TestPacketOut(t *testing.T) {
	b := newBench(t)
	b.route(1, b.Do("to_next_hop", num(2)))
	// Once a frame has come back, the testbed is sure to hear the ports.
	b.Send(familyV4.packet(1).arriving(1))
	b.Receive()

	b.PacketOut(arpFrame(cpuPort, broadcastMAC))
	b.PacketOut(arpFrame(512+3, broadcastMAC))
	for _, want := range []testbed.Frame{arpFrame(3, broadcastMAC), familyV4.packet(1).withTTL(1).arriving(4)} {
		b.PacketOut(want)
		if got := b.Receive(); got.Port != want.Port || !bytes.Equal(got.Data, want.Data) {
			t.Errorf("got %x, want %x", got, want)
		}
	}
	if punted, dropped := b.packetIns(t), b.counter("drop_counter", int(dropMalformed)).GetPacketCount(); len(punted) > 0 || dropped != 2 {
		t.Errorf("two packet-outs for no port gave %d packet-ins and %d drops", len(punted), dropped)
	}
}

func TestSampling(t *testing.T) {
	b := newBench(t)
	b.route(1, b.Do("to_next_hop", num(labelledHops+2)))
	oneIn := func(n uint64) *p4rt.Entity {
		return b.Entry("sampled_ports", b.Do("sample", testbed.N(1<<32/n-1)), num(1))
	}
	b.Insert(testbed.CloneSession(1, b.CPUPort()), oneIn(1))

	p, lost := familyV4.packet(1), familyV6.packet(9).arriving(1)
	out := b.Exchange(p.arriving(1), p.arriving(3), lost)
	forwarded := p.withTTL(63).under(shim{hopLabels + 2, 0, 63}).leaving(2)
	if len(out) != 2 || !bytes.Equal(out[0].Data, forwarded.Data) {
		t.Errorf("got %x, want twice %x", out, forwarded)
	}
	want := []packetIn{{puntSample, 1, 2, string(p.arriving(1).Data)}, {puntSample, 1, dropPort, string(lost.Data)}}
	if got := b.packetIns(t); !slices.Equal(got, want) {
		t.Errorf("sampled %x, want %x", got, want)
	}

	const n = 2000
	if b.platform == fib.Tofino {
		t.Log("NOT RUN: the rate, since Tofino's model draws the same number for all packets in one tick of its clock")
	} else {
		b.Modify(oneIn(8))
		out = b.Exchange(p.flows(1, n)...)
		if samples := len(b.packetIns(t)); len(out) != n || !followsWeights([]int{samples, n - samples}, []int{1, 7}, n) {
			t.Errorf("of %d packets, %d were forwarded and %d sampled; want all, and one in 8", n, len(out), samples)
		}
	}

	b.Modify(oneIn(1), b.onlyABurst(puntSample, 5))
	out = b.Exchange(p.flows(1, 40)...)
	if samples := len(b.packetIns(t)); len(out) != 40 || samples != 5 {
		t.Errorf("under a meter, %d were forwarded and %d sampled; want 40 and 5", len(out), samples)
	}
}

func TestFloodDoesNotStarveBFD(t *testing.T) {
	const flood, burst, bfdPort = 100, 10, 3784
	b := newBench(t)
	if b.platform == fib.Tofino {
		t.Skip("NOT RUN: the Tofino pipeline has no meter for BFD")
	}
	b.route(1, b.Do("to_cpu"))
	few := &p4rt.MeterConfig{Cburst: burst / 2, Pburst: burst}
	b.Modify(b.onlyABurst(puntLocal, burst), b.Meter("bfd_port_meter", 1, few), b.Meter("bfd_meter", 0, &p4rt.MeterConfig{Pburst: 4 * burst}))
	bfd := func(f ipFamily, ttl uint8) datagram {
		return f.packet(1).withTTL(ttl).with(func(d *datagram) { d.dstPort = bfdPort })
	}
	for _, step := range []struct {
		what   string
		frames []testbed.Frame
		want   int
	}{
		{"other local packets", familyV4.packet(1).flows(2, flood), burst},
		{"BFD from afar", bfd(familyV4, 254).flows(2, flood), 0},
		{"a neighbour's flood of BFD", bfd(familyV4, 255).flows(1, flood), burst},
		{"another port's BFD", bfd(familyV4, 255).flows(2, burst), burst},
		{"its BFD over IPv6", bfd(familyV6, 255).flows(2, burst), burst},
		{"more than all ports may send", bfd(familyV6, 255).flows(2, flood), burst},
	} {
		b.Exchange(step.frames...)
		if got := len(b.packetIns(t)); got != step.want {
			t.Errorf("%s: %d reached the CPU, want %d", step.what, got, step.want)
		}
	}
}
