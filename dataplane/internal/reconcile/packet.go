package reconcile

import (
	"slices"
	"strconv"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// packetFields are the ids of the fields of the packet-in and packet-out headers.
type packetFields struct {
	reason, ingressPort, sampledTo, egressPort, toIngress uint32
	// portNames says that ports are strings.
	portNames bool
}

func findPacketFields(c *p4rt.Catalog) packetFields {
	return packetFields{
		reason:      c.Headers["packet_in"].Field("reason").GetId(),
		ingressPort: c.Headers["packet_in"].Field("ingress_port").GetId(),
		sampledTo:   c.Headers["packet_in"].Field("egress_port").GetId(),
		egressPort:  c.Headers["packet_out"].Field("egress_port").GetId(),
		toIngress:   c.Headers["packet_out"].Field("submit_to_ingress").GetId(),
	}
}

// Packet decodes a packet-in, unless it is from no front port.
func (s *Schema) Packet(in *p4rt.PacketIn) (fib.Packet, bool) {
	p := fib.Packet{Frame: in.GetPayload(), Port: fib.MaxPort + 1}
	for _, m := range in.GetMetadata() {
		switch m.GetMetadataId() {
		case s.packet.reason:
			p.Reason = fib.PuntReason(p4rt.Uint(m.GetValue()))
		case s.packet.sampledTo:
			p.Egress = fib.Port(p4rt.Uint(m.GetValue()))
		case s.packet.ingressPort:
			if !s.packet.portNames {
				p.Port = fib.Port(p4rt.Uint(m.GetValue()))
			} else if n, err := strconv.ParseUint(string(m.GetValue()), 10, 32); err == nil {
				p.Port = fib.Port(n)
			}
		}
	}
	if s.packet.reason == 0 {
		p.Reason = reasonFor(p.Frame)
	}
	return p, p.Port <= fib.MaxPort
}

// reasonFor sorts a frame as Headgate's own pipeline would, for a target that gives no reason.
func reasonFor(frame []byte) fib.PuntReason {
	const bgpPort, firstND, lastND = 179, 133, 137 // RFC 4861, section 4
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	if packet.Layer(layers.LayerTypeARP) != nil {
		return fib.PuntARP
	}
	if tcp, ok := packet.TransportLayer().(*layers.TCP); ok && (tcp.SrcPort == bgpPort || tcp.DstPort == bgpPort) {
		return fib.PuntBGP
	}
	if icmp, ok := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok && icmp.TypeCode.Type() >= firstND && icmp.TypeCode.Type() <= lastND {
		return fib.PuntND
	}
	return fib.PuntLocal
}

// PacketOut copies the frame, since gRPC may read a message after it is sent.
func (s *Schema) PacketOut(port fib.Port, frame []byte) *p4rt.PacketOut {
	metadata := []*p4rt.PacketMetadata{{MetadataId: s.packet.egressPort, Value: number(port)}}
	if s.packet.portNames {
		metadata[0].Value = portName(port)
	}
	if s.packet.toIngress != 0 {
		metadata = append(metadata, &p4rt.PacketMetadata{MetadataId: s.packet.toIngress, Value: []byte{0}})
	}
	return &p4rt.PacketOut{Payload: slices.Clone(frame), Metadata: metadata}
}
