package reconcile

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// packetFields are the ids of the fields of the packet-in and packet-out headers.
type packetFields struct{ reason, ingressPort, egressPort uint32 }

func findPacketFields(c *p4rt.Catalog) packetFields {
	return packetFields{
		reason:      c.Headers["packet_in"].Field("reason").GetId(),
		ingressPort: c.Headers["packet_in"].Field("ingress_port").GetId(),
		egressPort:  c.Headers["packet_out"].Field("egress_port").GetId(),
	}
}

// Packet decodes a packet-in.
func (s *Schema) Packet(in *p4rt.PacketIn) fib.Packet {
	p := fib.Packet{Frame: in.GetPayload()}
	for _, m := range in.GetMetadata() {
		switch m.GetMetadataId() {
		case s.packet.reason:
			p.Reason = fib.PuntReason(p4rt.Uint(m.GetValue()))
		case s.packet.ingressPort:
			p.Port = fib.Port(p4rt.Uint(m.GetValue()))
		}
	}
	return p
}

// PacketOut copies the frame, since gRPC may read a message after it is sent.
func (s *Schema) PacketOut(port fib.Port, frame []byte) *p4rt.PacketOut {
	return &p4rt.PacketOut{Payload: slices.Clone(frame), Metadata: []*p4rt.PacketMetadata{{MetadataId: s.packet.egressPort, Value: number(port)}}}
}
