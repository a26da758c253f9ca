// Package capture makes the packets of a measurement, and keeps the evidence of a failed run.
package capture

import (
	"math"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
)

// Packet is UDP from one of the addresses that are kept for benchmarks (RFC 2544, RFC 5180).
type Packet struct {
	To netip.Addr
	// Flow decides its source address and port.
	Flow     uint32
	HopLimit uint8
}

// NewPacket lets it cross every switch and come back to one, and no more, since a real loop goes on until that runs out.
func NewPacket(t *topology.Topology, to netip.Addr, flow uint32) Packet {
	return Packet{to, flow, uint8(min(len(t.Nodes)+2, math.MaxUint8))}
}

// Frame returns it as it is on one cable.
func (p Packet) Frame(from, to fib.MAC) []byte {
	ethernet := &layers.Ethernet{SrcMAC: from[:], DstMAC: to[:], EthernetType: layers.EthernetTypeIPv4}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: p.HopLimit, Protocol: layers.IPProtocolUDP, SrcIP: []byte{198, 18, byte(p.Flow >> 8), byte(p.Flow)}, DstIP: p.To.AsSlice()}
	if p.To.Is6() {
		source := [16]byte{0x20, 0x01, 0, 2, 14: byte(p.Flow >> 8), 15: byte(p.Flow)}
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: p.HopLimit, NextHeader: layers.IPProtocolUDP, SrcIP: source[:], DstIP: p.To.AsSlice()}
	}
	udp, buffer := &layers.UDP{SrcPort: layers.UDPPort(p.Flow>>16) | 1<<15, DstPort: topology.HostUDPPort}, gopacket.NewSerializeBuffer()
	// These fail only for other layers, or addresses of the wrong length.
	_ = udp.SetNetworkLayerForChecksum(ip)
	_ = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ethernet, ip, udp, gopacket.Payload(topology.ProbePayload))
	return buffer.Bytes()
}
