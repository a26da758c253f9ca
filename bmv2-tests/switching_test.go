package bmv2tests

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

const gatewayMAC = 0x0200000100ff

const (
	rack fib.VLAN = 100
	// Ports 3 and 4 are untagged in the rack's VLAN and 5 is tagged. 6 and 7 are an untagged bundle.
	trunk fib.Port = 5
	// subinterface is the tag of one on port 2.
	subinterface fib.VLAN = 20
)

var rackBundle = fib.Bundle(1)

func mac(n uint64) fib.MAC { return fib.MAC(hardwareAddr(n)) }

func tagged(f testbed.Frame, v fib.VLAN) testbed.Frame {
	f.Data = slices.Concat(f.Data[:12], []byte{0x81, 0, byte(v >> 8), byte(v)}, f.Data[12:])
	return f
}

// switching is a data plane with routed ports 1 and 2, and a VLAN.
type switching struct {
	driven
	interfaces []fib.Interface
	fib.Switching
	punted chan fib.Packet
}

func newSwitching(t *testing.T) *switching {
	target := testbed.Start(t, softswitch.Config{ReorderSeed: 1})
	cfg := planeConfig(target)
	cfg.Interfaces = append(cfg.Interfaces[:2], fib.Interface{Port: fib.Port(2).Tagged(subinterface), MAC: mac(gatewayMAC + 1)})
	s := &switching{driven: drive(t, target, cfg), interfaces: cfg.Interfaces, punted: make(chan fib.Packet, 4096)}
	t.Cleanup(s.ReceivePackets(func(p fib.Packet) { s.punted <- p }))
	vlan := fib.BridgedVLAN{ID: rack, MAC: mac(gatewayMAC)}
	for _, port := range []fib.Port{3, 4, trunk} {
		vlan.Links = append(vlan.Links, fib.BridgedLink{Link: port, Tagged: port == trunk, Ports: []fib.Port{port}, Active: []fib.Port{port}})
	}
	vlan.Links = append(vlan.Links, fib.BridgedLink{Link: rackBundle, Ports: []fib.Port{6, 7}, Active: []fib.Port{6, 7}})
	s.VLANs = []fib.BridgedVLAN{vlan}
	for network, port := range map[int]fib.Port{1: 1, 2: 2, 3: fib.Bridge(rack), 20: fib.Port(2).Tagged(subinterface)} {
		front, _ := port.Split()
		hop := fib.NextHop{Port: port, MAC: mac(neighborMAC(min(front, 3)))}
		for _, f := range ipFamilies {
			prefix := netip.PrefixFrom(netip.MustParseAddr(f.host(network, 0)), f.bits+f.step)
			s.Apply("test", []fib.Route{{Key: fib.Key{Prefix: prefix}, Paths: []fib.Path{{NextHop: hop, Weight: 1}}}})
		}
	}
	s.Apply("test", []fib.Route{{Key: fib.Key{Prefix: netip.MustParsePrefix("10.0.9.0/24")}, Action: fib.Local}})
	s.Release()
	s.change(func() {})
	return s
}

// change edits a copy, since the plane keeps what it was given.
func (s *switching) change(edit func()) {
	s.t.Helper()
	s.VLANs = slices.Clone(s.VLANs)
	s.VLANs[0].Links = slices.Clone(s.VLANs[0].Links)
	edit()
	must(s.t, s.SetSwitching(s.interfaces, s.Switching))
	s.settle()
}

func (s *switching) learn(stations ...fib.Station) {
	s.SetStations(stations)
	s.settle()
}

// passes checks what leaves for a frame, and what the CPU gets: nothing, or the frame as it was for these reasons.
func (s *switching) passes(what string, in testbed.Frame, reasons []fib.PuntReason, want ...testbed.Frame) (last fib.Packet) {
	s.t.Helper()
	out := s.Exchange(in)
	slices.SortFunc(out, func(a, b testbed.Frame) int { return cmp.Compare(a.Port, b.Port) })
	if !slices.EqualFunc(out, want, func(a, b testbed.Frame) bool { return a.Port == b.Port && bytes.Equal(a.Data, b.Data) }) {
		s.t.Errorf("%s:\n got %x\nwant %x", what, out, want)
	}
	s.Exchange(arpFrame(testbed.MarkerPort, broadcastMAC))
	var got []fib.PuntReason
	for p := <-s.punted; p.Port != testbed.MarkerPort; p = <-s.punted {
		if got, last = append(got, p.Reason), p; p.Port != in.Port || !bytes.Equal(p.Frame, in.Data) {
			s.t.Errorf("%s: the CPU got %x on port %d", what, p.Frame, p.Port)
		}
	}
	if !slices.Equal(got, reasons) {
		s.t.Errorf("%s: the CPU got it for the reasons %v, want %v", what, got, reasons)
	}
	return last
}

func (s *switching) dropped(reason fib.DropReason) uint64 {
	drops, err := s.Drops(s.t.Context())
	must(s.t, err)
	return drops[slices.IndexFunc(drops, func(d fib.Drops) bool { return d.Reason == reason })].Packets
}

func on(port fib.Port, f testbed.Frame) testbed.Frame { return testbed.Frame{Port: port, Data: f.Data} }

func because(reason fib.PuntReason) []fib.PuntReason { return []fib.PuntReason{reason} }

func TestBridging(t *testing.T) {
	s := newSwitching(t)
	d := familyV4.packet(3)
	f := d.frame(3, neighborMAC(3), neighborMAC(4))
	s.passes("to an unknown MAC", f, because(fib.PuntLearn), on(4, f), tagged(on(trunk, f), rack), on(6, f))
	s.learn(fib.Station{VLAN: rack, MAC: mac(neighborMAC(3)), Link: 3}, fib.Station{VLAN: rack, MAC: mac(neighborMAC(4)), Link: 4})
	s.passes("to a known one", f, nil, on(4, f))
	s.passes("from another port, with a tag", tagged(on(trunk, f), rack), because(fib.PuntLearn), on(4, f))
	s.passes("to the port that it came by", on(4, f), because(fib.PuntLearn))
	s.passes("with no tag on the trunk", on(trunk, f), nil)
	s.passes("with a tag on an access port", tagged(f, rack), nil)
	s.passes("with two tags", tagged(tagged(on(trunk, f), 7), rack), nil)
	arp := arpFrame(7, broadcastMAC)
	s.passes("a broadcast from the bundle", arp, because(fib.PuntARP), on(3, arp), on(4, arp), tagged(on(trunk, arp), rack))

	s.learn(fib.Station{VLAN: rack, MAC: mac(neighborMAC(4)), Link: trunk, Tagged: true}, fib.Station{VLAN: rack, MAC: mac(neighborMAC(3)), Link: 3, Doubted: true})
	s.passes("to one that has moved, from one in doubt", f, because(fib.PuntLearn), tagged(on(trunk, f), rack))
	s.change(func() { s.VLANs[0].Links[0].Active = nil })
	s.passes("on a blocked port", f, nil)
	s.passes("toward a blocked port", arp, because(fib.PuntARP), on(4, arp), tagged(on(trunk, arp), rack))
	if blocked, same := s.dropped("blocked"), s.dropped("same-link"); blocked != 1 || same != 1 {
		t.Errorf("%d count as blocked, and %d as for the same link", blocked, same)
	}

	must(t, s.SendPacket(fib.Bridge(rack), f.Data))
	if out := s.Receive(); out.Port != trunk || !bytes.Equal(out.Data, tagged(f, rack).Data) {
		t.Errorf("the CPU's frame left as %x", out)
	}
}

func TestABundleInAVLANMovesOnlyTheFlowsOfALostMember(t *testing.T) {
	s := newSwitching(t)
	s.learn(fib.Station{VLAN: rack, MAC: mac(neighborMAC(3)), Link: rackBundle})
	flows := familyV4.packet(3).flows(1, 400)
	if counts := countByPort(s.Exchange(flows...)); !followsWeights(counts, []int{0, 0, 0, 0, 0, 1, 1}, len(flows)) {
		t.Errorf("they split %v", counts)
	}
	s.change(func() { s.VLANs[0].Links[3].Active = []fib.Port{7} })
	if counts := countByPort(s.Exchange(flows...)); counts[6] != len(flows) {
		t.Errorf("with port 6 out, they split %v", counts)
	}
}

func TestRoutingBetweenVLANs(t *testing.T) {
	s := newSwitching(t)
	s.learn(fib.Station{VLAN: rack, MAC: mac(neighborMAC(3)), Link: trunk, Tagged: true})
	for _, f := range ipFamilies {
		toRack, toSub, out := f.packet(3), f.packet(20), f.packet(1)
		inRack := tagged(toRack.withTTL(63).frame(trunk, gatewayMAC, neighborMAC(3)), rack)
		s.passes("into the VLAN", toRack.arriving(1), nil, inRack)
		s.passes("back into it by the same port", tagged(toRack.frame(trunk, neighborMAC(3), gatewayMAC), rack), nil, inRack)
		s.passes("out of it", tagged(out.frame(trunk, neighborMAC(3), gatewayMAC), rack), nil, out.withTTL(63).leaving(1))
		s.passes("into a subinterface", toSub.arriving(2), nil, tagged(toSub.withTTL(63).frame(2, gatewayMAC+1, neighborMAC(2)), subinterface))
		s.passes("out of one", tagged(out.frame(2, neighborMAC(2), gatewayMAC+1), subinterface), nil, out.withTTL(63).leaving(1))
		s.passes("with a tag that the port has not", tagged(out.arriving(2), 21), nil)
	}
	s.learn(fib.Station{VLAN: rack, MAC: mac(neighborMAC(3)), Gone: true})
	flooded := familyV4.packet(3).withTTL(63).frame(3, gatewayMAC, neighborMAC(3))
	s.passes("to a MAC that is forgotten", familyV4.packet(3).arriving(1), nil, flooded, on(4, flooded), tagged(on(trunk, flooded), rack), on(6, flooded))

	s.stop()
	again, err := dataplane.New(planeConfig(s.Target))
	must(t, err)
	must(t, again.SetSwitching(s.interfaces, s.Switching))
	restarted := driven{s.Target, again, t, background(t, again.Run)}
	restarted.until("the routes to be held", func(s dataplane.Status) bool { return s.Held == 9 })
	if status := again.Status(); status.Updates != 0 {
		t.Errorf("a restart wrote %d updates", status.Updates)
	}
}

func TestACLs(t *testing.T) {
	s := newSwitching(t)
	low, udp := &fib.PortRange{Last: 1023}, new(uint8(layers.IPProtocolUDP))
	s.change(func() {
		s.ACLs = []fib.ACL{{Name: "edge", Ports: []fib.Port{1, 3}, Rules: []fib.ACLRule{
			{Protocol: udp, DestinationPorts: &fib.PortRange{First: 123, Last: 123}, SetDSCP: new(uint8(46))},
			{Protocol: udp, Destination: netip.MustParsePrefix("10.0.2.0/24"), DestinationPorts: low, Deny: true},
			{Source: netip.MustParsePrefix("2001:db8::fa:0/112"), DSCP: new(uint8(8)), Deny: true},
			{},
		}}, {Name: "self", Local: []netip.Prefix{netip.MustParsePrefix("10.0.9.1/32"), netip.MustParsePrefix("fe80::/10")}, Rules: []fib.ACLRule{
			{SourcePorts: low}, {Deny: true},
		}}}
	})
	port := func(d datagram, n uint16) datagram { return d.with(func(d *datagram) { d.dstPort = n }) }
	v4, v6 := familyV4.packet(2), familyV6.packet(2)
	for what, d := range map[string]datagram{
		"the last port of the range": port(v4, 1023), "a first fragment": v4.with(func(d *datagram) { d.fragment = 1 }), "a DSCP": v6.with(func(d *datagram) { d.dscp = 8 }),
	} {
		s.passes(what, d.arriving(1), nil)
		s.passes(what+", on another port", d.arriving(2), nil, d.withTTL(63).leaving(2))
	}
	for what, d := range map[string]datagram{
		"the port after it": port(v4, 1024), "another family": v6, "TCP": v4.with(func(d *datagram) { d.protocol = layers.IPProtocolTCP }),
		"a later fragment": v4.with(func(d *datagram) { d.fragment = 2 }),
	} {
		s.passes(what, d.arriving(1), nil, d.withTTL(63).leaving(2))
	}
	for _, d := range []datagram{port(v4, 123), port(v6, 123)} {
		s.passes("marked", d.arriving(1), nil, d.with(func(d *datagram) { d.ttl, d.dscp = 63, 46 }).leaving(2))
	}
	s.passes("bridged", v4.frame(3, neighborMAC(3), neighborMAC(4)), nil)

	s.passes("for the switch", v4.to("10.0.9.1").arriving(2), nil)
	s.passes("for it from a low port", v4.to("10.0.9.1").with(func(d *datagram) { d.srcPort = 53 }).arriving(2), because(fib.PuntLocal))
	s.passes("for a host to be resolved", v4.to("10.0.9.2").arriving(2), because(fib.PuntLocal))
	s.passes("ND", datagram{src: "fe80::2", dst: "fe80::1", ttl: 255, protocol: layers.IPProtocolICMPv6, icmpType: 135}.arriving(2), because(fib.PuntND))

	hits, err := s.ACLHits(t.Context())
	must(t, err)
	var packets []uint64
	for _, h := range slices.Concat(hits["edge"], hits["self"]) {
		packets = append(packets, h.Packets)
	}
	if !slices.Equal(packets, []uint64{2, 3, 1, 4, 1, 1}) || s.dropped("denied") != 5 {
		t.Errorf("the rules have matched %v, and %d are denied", packets, s.dropped("denied"))
	}
}

// Both versions let one packet through and stop another, by opposite means. Any mixture of them would not.
func TestNoPacketMeetsHalfOfAnACL(t *testing.T) {
	s := newSwitching(t)
	good, bad := familyV4.packet(2), familyV4.packet(1)
	padding := slices.Repeat([]fib.ACLRule{{Protocol: new(uint8(47))}}, 200)
	versions := [][]fib.ACLRule{
		append(slices.Clone(padding), fib.ACLRule{Destination: netip.MustParsePrefix("10.0.2.0/24")}, fib.ACLRule{Deny: true}),
		append(slices.Clone(padding), fib.ACLRule{Destination: netip.MustParsePrefix("10.0.1.0/24"), Deny: true}, fib.ACLRule{}),
	}
	use := func(n int) {
		s.change(func() { s.ACLs = []fib.ACL{{Name: "edge", Ports: []fib.Port{1}, Rules: versions[n%2]}} })
	}
	use(0)
	rounds := 0
	stop := background(t, func(ctx context.Context) error {
		for ; ctx.Err() == nil; rounds++ {
			if out := s.Exchange(good.arriving(1), bad.arriving(1)); len(out) != 1 || out[0].Port != 2 {
				return fmt.Errorf("in round %d there left %x", rounds, out)
			}
		}
		return nil
	})
	reader := testbed.Dial(t, s.Address())
	for n := 1; n <= 4; n++ {
		use(n)
		testbed.WaitFor(t, "the old rules to go", func() bool { return len(reader.Read(reader.Entry("acl_rules", nil))) == len(versions[0]) })
	}
	stop()
	t.Logf("%d pairs of packets", rounds)
}

func TestAnACLThatTheSwitchCannotHoldNeverComesIntoForce(t *testing.T) {
	target := testbed.StartEmbedded(t, softswitch.Config{Tables: map[string]int{"acl_rules": 4}})
	cfg := planeConfig(target)
	d := drive(t, target, cfg)
	d.want([]int{0, 1})
	use := func(rules ...fib.ACLRule) {
		must(t, d.SetSwitching(cfg.Interfaces, fib.Switching{ACLs: []fib.ACL{{Name: "edge", Ports: []fib.Port{1}, Rules: rules}}}))
	}
	use(slices.Repeat([]fib.ACLRule{{Deny: true}}, 5)...)
	testbed.WaitFor(t, "the fault", func() bool { return strings.Contains(d.Faults().Setup, "an ACL's rule") })
	if out := d.Exchange(familyV4.packet(1).to(stormPrefix(0).Addr().Next().String()).arriving(1)); len(out) != 1 {
		t.Errorf("a part of it is in force: %v", out)
	}
	use(fib.ACLRule{Deny: true})
	testbed.WaitFor(t, "the smaller one", func() bool {
		return d.Faults().Setup == "" && d.Exchange(familyV4.packet(1).to(stormPrefix(0).Addr().Next().String()).arriving(1)) == nil
	})
}

func TestWhatIsTooBigOrHasNoRouteGoesToTheCPU(t *testing.T) {
	s := newSwitching(t)
	s.change(func() {
		s.MTUs, s.Unreachables = map[fib.Port]uint16{2: 1400, fib.Port(2).Tagged(subinterface): 1300}, true
	})
	grown := func(f testbed.Frame, size int) testbed.Frame {
		f.Data = append(f.Data, make([]byte, 14+size-len(f.Data))...)
		return f
	}
	for _, f := range ipFamilies {
		d := f.packet(2)
		s.passes("as large as the MTU", grown(d.arriving(1), 1400), nil, grown(d.withTTL(63).leaving(2), 1400))
		s.passes("with a tag besides", tagged(grown(d.frame(2, neighborMAC(2), gatewayMAC+1), 1400), subinterface), nil, grown(d.withTTL(63).leaving(2), 1400))
		s.passes("by a port with none", grown(f.packet(1).arriving(2), 1900), nil, grown(f.packet(1).withTTL(63).leaving(1), 1900))
		for network, mtu := range map[int]int{2: 1400, 20: 1300} {
			if p := s.passes("a byte larger", grown(f.packet(network).arriving(1), mtu+1), because(fib.PuntTooBig)); int(p.MTU) != mtu {
				t.Errorf("the CPU is told of %d, want %d", p.MTU, mtu)
			}
		}
		s.passes("with no route", f.packet(77).arriving(1), because(fib.PuntUnreachable))
	}
	if big, lost := s.dropped("too-big"), s.dropped("no-route"); big != 4 || lost != 2 {
		t.Errorf("%d count as too big, and %d as with no route", big, lost)
	}
}

func TestFloodsOfNewMACsLACPAndDHCPLeaveBGPAndBFDAlone(t *testing.T) {
	s := newSwitching(t)
	s.change(func() { s.LinkProtocols = true })
	bgp := datagram{src: "10.0.1.2", dst: "10.0.9.1", ttl: 255, protocol: layers.IPProtocolTCP, dstPort: 179}
	bfd := bgp.with(func(d *datagram) { d.protocol, d.dstPort = layers.IPProtocolUDP, 3784 })
	dhcp := datagram{src: "0.0.0.0", dst: "255.255.255.255", ttl: 64, dstPort: 67}
	lacp := serialize(1, &layers.Ethernet{SrcMAC: hardwareAddr(neighborMAC(1)), DstMAC: hardwareAddr(0x0180c2000002), EthernetType: 0x8809})
	const rounds = 1200
	counts := map[fib.PuntReason]int{}
	drain := background(t, func(_ context.Context) error {
		for p := range s.punted {
			if p.Port == testbed.MarkerPort {
				break
			}
			counts[p.Reason]++
		}
		return nil
	})
	for n := range rounds {
		frames := []testbed.Frame{lacp, dhcp.frame(1, neighborMAC(1), broadcastMAC), bgp.frame(3, 0x020000030000+uint64(n), neighborMAC(4))}
		if n%20 == 0 {
			frames = append(frames, bgp.arriving(1), bfd.arriving(1))
		}
		s.Exchange(frames...)
	}
	s.Exchange(arpFrame(testbed.MarkerPort, broadcastMAC))
	drain()
	if counts[fib.PuntBGP] != rounds/20 || counts[fib.PuntLocal] != rounds/20 || counts[fib.PuntLACP] == rounds || counts[fib.PuntDHCP] == 0 || counts[fib.PuntLearn] == 0 {
		t.Errorf("by reason, the CPU got %v", counts)
	}
}
