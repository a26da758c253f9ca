package hostif

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

const (
	macsLen     = 12
	ethernetLen = 14
	labelLen    = 4
	ipv4Len     = 20
	ipv6Len     = 40
	// Where the headers have these fields.
	ipv4TTL, ipv4Protocol, ipv4Checksum = 8, 9, 10
	ipv6NextHeader, ipv6HopLimit        = 6, 7
)

// packet is a punted IP packet.
type packet struct {
	port fib.Port
	// frame has no labels.
	frame    []byte
	from, to netip.Addr
	// ttl is that of the outermost label, where that is lower (RFC 3443 section 3.1).
	ttl uint8
}

// parse takes off any labels. The pipeline punts a frame as it was received,
// and the kernel would drop one with a label that ended here.
func parse(in fib.Packet) (p packet, ok bool) {
	p = packet{port: in.Port, frame: in.Frame, ttl: 255}
	if len(p.frame) < ethernetLen {
		return p, false
	}
	datagram, kind := p.frame[ethernetLen:], layers.EthernetType(binary.BigEndian.Uint16(p.frame[macsLen:]))
	labelled := kind == layers.EthernetTypeMPLSUnicast
	for bottom := !labelled; !bottom; datagram = datagram[labelLen:] {
		if len(datagram) < labelLen {
			return p, false
		}
		bottom, p.ttl = datagram[2]&1 != 0, p.frame[ethernetLen+3]
	}
	var ttl uint8
	if p.from, p.to, ttl, ok = addresses(datagram); !ok {
		return p, false
	}
	if p.ttl = min(p.ttl, ttl); labelled {
		p.frame = slices.Concat(binary.BigEndian.AppendUint16(p.frame[:macsLen:macsLen], uint16(typeOf(datagram))), datagram)
	}
	return p, labelled || kind == typeOf(datagram)
}

func addresses(d []byte) (from, to netip.Addr, ttl uint8, ok bool) {
	switch {
	case len(d) >= ipv4Len && d[0]>>4 == 4 && headerLen(d) >= ipv4Len && len(d) >= headerLen(d):
		return netip.AddrFrom4([4]byte(d[12:])), netip.AddrFrom4([4]byte(d[16:])), d[ipv4TTL], true
	case len(d) >= ipv6Len && d[0]>>4 == 6:
		return netip.AddrFrom16([16]byte(d[8:])), netip.AddrFrom16([16]byte(d[24:])), d[ipv6HopLimit], true
	}
	return from, to, 0, false
}

func typeOf(datagram []byte) layers.EthernetType {
	if datagram[0]>>4 == 4 {
		return layers.EthernetTypeIPv4
	}
	return layers.EthernetTypeIPv6
}

func headerLen(datagram []byte) int {
	if typeOf(datagram) == layers.EthernetTypeIPv4 {
		return 4 * int(datagram[0]&0xf)
	}
	return ipv6Len
}

func (p packet) datagram() []byte { return p.frame[ethernetLen:] }

// linkScope is true of what the kernel must see although it is not for a routable address of ours.
func (p packet) linkScope() bool {
	return p.to.IsLinkLocalMulticast() || isLinkLocal6(p.to) || p.to == broadcast4
}

// icmpType returns the type of an ICMP message of the packet's own family.
func (p packet) icmpType() (uint8, bool) {
	d := p.datagram()
	isICMP := d[ipv4Protocol] == byte(layers.IPProtocolICMPv4)
	if p.to.Is6() {
		isICMP = d[ipv6NextHeader] == byte(layers.IPProtocolICMPv6)
	}
	if !isICMP || len(d) <= headerLen(d) {
		return 0, false
	}
	return d[headerLen(d)], true
}

// revealsRouter is true of the answers that discover listens for.
func (p packet) revealsRouter() bool {
	kind, ok := p.icmpType()
	return ok && isLinkLocal6(p.from) && (kind == layers.ICMPv6TypeRouterAdvertisement || kind == layers.ICMPv6TypeEchoReply)
}

// aged returns the datagram with one hop less to live.
func (p packet) aged() []byte {
	d := slices.Clone(p.datagram())
	if p.to.Is6() {
		d[ipv6HopLimit] = p.ttl - 1
		return d
	}
	d[ipv4TTL] = p.ttl - 1
	return withChecksum(d)
}

func withChecksum(d []byte) []byte {
	d[ipv4Checksum], d[ipv4Checksum+1] = 0, 0
	binary.BigEndian.PutUint16(d[ipv4Checksum:], gopacket.FoldChecksum(gopacket.ComputeChecksum(d[:headerLen(d)], 0)))
	return d
}

// frameFor wraps a datagram for a next hop.
func frameFor(hop fib.NextHop, source fib.MAC, datagram []byte) []byte {
	frame := append(append(make([]byte, 0, ethernetLen+labelLen+len(datagram)), hop.MAC[:]...), source[:]...)
	if hop.Label == 0 {
		return append(binary.BigEndian.AppendUint16(frame, uint16(typeOf(datagram))), datagram...)
	}
	const bottomOfStack = 1 << 8
	_, _, ttl, _ := addresses(datagram)
	frame = binary.BigEndian.AppendUint16(frame, uint16(layers.EthernetTypeMPLSUnicast))
	return append(binary.BigEndian.AppendUint32(frame, uint32(hop.Label)<<12|bottomOfStack|uint32(ttl)), datagram...)
}
