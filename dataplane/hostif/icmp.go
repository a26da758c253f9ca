package hostif

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

// complaint is an ICMP error in both families.
type complaint struct {
	v4  layers.ICMPv4TypeCode
	v6  layers.ICMPv6TypeCode
	mtu uint16
}

var (
	timeExceeded = complaint{
		layers.CreateICMPv4TypeCode(layers.ICMPv4TypeTimeExceeded, layers.ICMPv4CodeTTLExceeded),
		layers.CreateICMPv6TypeCode(layers.ICMPv6TypeTimeExceeded, layers.ICMPv6CodeHopLimitExceeded), 0,
	}
	hostUnreachable = complaint{
		layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeHost),
		layers.CreateICMPv6TypeCode(layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodeAddressUnreachable), 0,
	}
	netUnreachable = complaint{
		layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeNet),
		layers.CreateICMPv6TypeCode(layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodeNoRouteToDst), 0,
	}
	// dummySource serves a router with no IPv4 address (RFC 7600 section 4.8).
	dummySource = netip.AddrFrom4([4]byte{192, 0, 0, 8})
	allNodes    = netip.IPv6LinkLocalAllNodes()
	allNodesMAC = fib.MAC{0x33, 0x33, 0, 0, 0, 1}
)

// How much of a packet an error quotes (RFC 1812 section 4.3.2.3, RFC 4443 section 2.4).
const (
	icmpLen = 8
	quoted4 = 576 - ipv4Len - icmpLen
	quoted6 = 1280 - ipv6Len - icmpLen
)

// complain answers through the router that the packet came from. The punt meters limit how often.
func (h *Host) complain(p packet, c complaint) {
	l, d := h.layout.Load(), p.datagram()
	in := l.ports[p.port]
	if in == nil || !p.deservesError() {
		return
	}
	source, _ := l.source(in, p.to.Is4())
	if i := slices.IndexFunc(in.Addresses, func(own netip.Prefix) bool { return own.Contains(p.from) }); i >= 0 {
		source = in.Addresses[i].Addr()
	}
	var answer []byte
	if p.to.Is4() {
		answer = serialize(
			&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolICMPv4, SrcIP: cmp.Or(source, dummySource).AsSlice(), DstIP: p.from.AsSlice()},
			&layers.ICMPv4{TypeCode: c.v4, Seq: c.mtu}, gopacket.Payload(d[:min(len(d), quoted4)]))
	} else {
		answer = icmpv6(cmp.Or(source, in.linkLocal), p.from, c.v6, gopacket.Payload(slices.Concat(binary.BigEndian.AppendUint32(nil, uint32(c.mtu)), d[:min(len(d), quoted6)])))
	}
	h.send(p.port, frameFor(fib.NextHop{MAC: fib.MAC(p.frame[len(in.MAC):])}, in.MAC, answer))
}

// deservesError is false of errors and later fragments (RFC 1812 section 4.3.2.7, RFC 4443 section 2.4).
func (p packet) deservesError() bool {
	kind, isICMP := p.icmpType()
	if p.to.Is6() {
		return !isICMP || kind >= layers.ICMPv6TypeEchoRequest
	}
	return binary.BigEndian.Uint16(p.datagram()[ipv4Fragment:])&offsetMask == 0 &&
		(!isICMP || kind == layers.ICMPv4TypeEchoRequest || kind == layers.ICMPv4TypeEchoReply || kind > layers.ICMPv4TypeParameterProblem)
}

func icmpv6(from, to netip.Addr, kind layers.ICMPv6TypeCode, body gopacket.SerializableLayer) []byte {
	ip := &layers.IPv6{Version: 6, HopLimit: 255, NextHeader: layers.IPProtocolICMPv6, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	icmp := &layers.ICMPv6{TypeCode: kind}
	_ = icmp.SetNetworkLayerForChecksum(ip) // fails only for another kind of layer
	return serialize(ip, icmp, body)
}

func serialize(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	_ = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...) // fails only for addresses of the wrong length
	return buffer.Bytes()
}
