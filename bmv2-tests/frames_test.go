package bmv2tests

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
)

const broadcastMAC = 0xffffffffffff

func switchMAC(port fib.Port) uint64   { return 0x020000010000 + uint64(port) }
func neighborMAC(port fib.Port) uint64 { return 0x020000020000 + uint64(port) }

func hardwareAddr(mac uint64) net.HardwareAddr { return binary.BigEndian.AppendUint64(nil, mac)[2:] }

// datagram describes a packet. gopacket makes its bytes, both those sent and
// those expected, so nothing of the switch's own code has a say in them.
type datagram struct {
	labels           []shim
	notIP            bool // under the labels
	src, dst         string
	ttl, dscp        uint8
	protocol         layers.IPProtocol // 0: UDP
	srcPort, dstPort uint16
	icmpType         uint8
	options          int // IPv4: words of options
	fragment         int // from 1; the third is the last
}

type shim struct {
	label   uint32
	tc, ttl uint8
}

func (d datagram) with(change func(*datagram)) datagram {
	change(&d)
	return d
}

func (d datagram) to(dst string) datagram        { d.dst = dst; return d }
func (d datagram) withTTL(ttl uint8) datagram    { d.ttl = ttl; return d }
func (d datagram) under(labels ...shim) datagram { d.labels = labels; return d }

// arriving is the frame as the neighbour on that port sends it.
func (d datagram) arriving(port fib.Port) testbed.Frame {
	return d.frame(port, neighborMAC(port), switchMAC(port))
}

// leaving is the frame as the switch should send it.
func (d datagram) leaving(port fib.Port) testbed.Frame {
	return d.frame(port, switchMAC(port), neighborMAC(port))
}

func (d datagram) frame(port fib.Port, src, dst uint64) testbed.Frame {
	ethernet := &layers.Ethernet{SrcMAC: hardwareAddr(src), DstMAC: hardwareAddr(dst), EthernetType: layers.EthernetTypeMPLSUnicast}
	stack := []gopacket.SerializableLayer{ethernet}
	for i, l := range d.labels {
		stack = append(stack, &layers.MPLS{Label: l.label, TrafficClass: l.tc, TTL: l.ttl, StackBottom: i == len(d.labels)-1})
	}
	if !d.notIP {
		ip, etherType := d.network()
		if len(d.labels) == 0 {
			ethernet.EthernetType = etherType
		}
		stack = append(append(stack, ip...), d.transport()...)
	}
	return serialize(port, append(stack, gopacket.Payload(fmt.Sprintf("\x00a payload that needs no padding, number %06d", d.srcPort)))...)
}

func (d datagram) network() ([]gopacket.SerializableLayer, layers.EthernetType) {
	src, dst := netip.MustParseAddr(d.src), netip.MustParseAddr(d.dst)
	protocol, more, offset := cmp.Or(d.protocol, layers.IPProtocolUDP), d.fragment == 1 || d.fragment == 2, uint16(8*max(d.fragment-1, 0))
	if dst.Is6() {
		ip := &layers.IPv6{Version: 6, TrafficClass: d.dscp << 2, HopLimit: d.ttl, NextHeader: protocol, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}
		if d.fragment == 0 {
			return []gopacket.SerializableLayer{ip}, layers.EthernetTypeIPv6
		}
		ip.NextHeader = layers.IPProtocolIPv6Fragment
		return []gopacket.SerializableLayer{ip, &layers.IPv6Fragment{NextHeader: protocol, FragmentOffset: offset, MoreFragments: more}}, layers.EthernetTypeIPv6
	}
	ip := &layers.IPv4{Version: 4, TOS: d.dscp << 2, TTL: d.ttl, Protocol: protocol, FragOffset: offset, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}
	if more {
		ip.Flags = layers.IPv4MoreFragments
	}
	for i := range d.options {
		ip.Options = append(ip.Options, layers.IPv4Option{OptionType: 136, OptionLength: 4, OptionData: []byte{7, byte(i)}})
	}
	return []gopacket.SerializableLayer{ip}, layers.EthernetTypeIPv4
}

// transport leaves its checksum zero: a router does not look at it.
func (d datagram) transport() []gopacket.SerializableLayer {
	header := make([]byte, 20)
	binary.BigEndian.PutUint16(header, d.srcPort)
	binary.BigEndian.PutUint16(header[2:], d.dstPort)
	if d.protocol == layers.IPProtocolICMPv6 {
		header[0] = d.icmpType
	}
	return []gopacket.SerializableLayer{gopacket.Payload(header)}
}

func serialize(port fib.Port, stack ...gopacket.SerializableLayer) testbed.Frame {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...); err != nil {
		panic(err)
	}
	return testbed.Frame{Port: port, Data: buffer.Bytes()}
}

func arpFrame(port fib.Port, dst uint64) testbed.Frame {
	src := hardwareAddr(neighborMAC(port))
	return serialize(port,
		&layers.Ethernet{SrcMAC: src, DstMAC: hardwareAddr(dst), EthernetType: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: src, SourceProtAddress: []byte{192, 0, 2, 2}, DstHwAddress: make([]byte, 6), DstProtAddress: []byte{192, 0, 2, 1},
		})
}

// ipFamily lets one test serve IPv4 and IPv6.
type ipFamily struct {
	name      string
	multicast string
	loopback  string
	linkLocal string
	format    string
	bits      int // before the two numbers of format
	step      int // bits in each
}

var (
	familyV4   = ipFamily{"ipv4", "239.1.1.1", "127.0.0.1", "169.254.0.1", "10.0.%d.%d", 16, 8}
	familyV6   = ipFamily{"ipv6", "ff0e::1", "::1", "fe80::1", "2001:db8::%x:%x", 96, 16}
	ipFamilies = []ipFamily{familyV4, familyV6}
)

func (f ipFamily) host(network, host int) string { return fmt.Sprintf(f.format, network, host) }

func (f ipFamily) prefix(network, host, parts int) testbed.Value {
	return testbed.Prefix(fmt.Sprintf("%s/%d", f.host(network, host), f.bits+parts*f.step))
}

func (f ipFamily) network(n int) testbed.Value { return f.prefix(n, 0, 1) }

// packet is one for a host of that network.
func (f ipFamily) packet(network int) datagram {
	return datagram{src: f.host(250, 1), dst: f.host(network, 1), ttl: 64, srcPort: 1024, dstPort: 53}
}

// flows differ only in their source port, which is the hardest case for a hash.
func (d datagram) flows(port fib.Port, n int) []testbed.Frame {
	frames := make([]testbed.Frame, n)
	for i := range frames {
		d.srcPort = uint16(1024 + i)
		frames[i] = d.arriving(port)
	}
	return frames
}
