package reconcile

import (
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
)

// portForm is how a pipeline takes ports.
type portForm uint8

const (
	portNumbers portForm = iota
	// portStrings are the P4Runtime ids that SONiC's configuration gives, in decimal.
	portStrings
)

func (f portForm) spell(p fib.Port) []byte {
	if f == portStrings {
		return strconv.AppendUint(nil, uint64(p), 10)
	}
	return number(p)
}

// packetFields are the ids of the fields of the packet-in and packet-out headers.
type packetFields struct {
	reason, ingressPort, sampledTo, egressPort uint32
	// out has all the fields of a packet-out.
	out   []uint32
	ports portForm
}

func findPacketFields(c *p4rt.Catalog) packetFields {
	f := packetFields{
		reason:      c.Headers["packet_in"].Field("reason").GetId(),
		ingressPort: c.Headers["packet_in"].Field("ingress_port").GetId(),
		sampledTo:   c.Headers["packet_in"].Field("egress_port").GetId(),
		egressPort:  c.Headers["packet_out"].Field("egress_port").GetId(),
	}
	for _, m := range c.Headers["packet_out"].GetMetadata() {
		f.out = append(f.out, m.GetId())
	}
	if c.Headers["packet_out"].Field("egress_port").GetBitwidth() == 0 {
		f.ports = portStrings
	}
	return f
}

// Packet decodes a packet-in, unless it is from no front port.
func (s *Schema) Packet(in *p4rt.PacketIn) (fib.Packet, bool) {
	p := fib.Packet{Frame: in.GetPayload(), Port: fib.MaxPort + 1}
	if s.mapped != nil {
		return s.mapped.packet(in)
	}
	for _, m := range in.GetMetadata() {
		switch m.GetMetadataId() {
		case s.packet.reason:
			p.Reason = fib.PuntReason(p4rt.Uint(m.GetValue()))
		case s.packet.sampledTo:
			p.Egress = fib.Port(p4rt.Uint(m.GetValue()))
		case s.packet.ingressPort:
			if s.packet.ports == portNumbers {
				p.Port = fib.Port(p4rt.Uint(m.GetValue()))
			} else if n, err := strconv.ParseUint(string(m.GetValue()), 10, 32); err == nil {
				p.Port = fib.Port(n)
			}
		}
	}
	if s.packet.reason == 0 {
		p.Reason = reasonFor(p.Frame)
	}
	if p.Reason == fib.PuntTooBig {
		p.MTU, p.Egress = uint16(p.Egress), fib.DropPort
	}
	return p, p.Port <= fib.MaxPort
}

func (t *mappedTables) packet(in *p4rt.PacketIn) (p fib.Packet, ok bool) {
	if t.In == nil {
		return p, false
	}
	v := t.In.Decode(in.GetMetadata())
	p = fib.Packet{Frame: in.GetPayload(), Port: hopIn(v).Port, Reason: reasonFor(in.GetPayload())}
	return p, v[p4map.Port] != "" && p.Port <= fib.MaxPort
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

// shortestFrame is Ethernet's, without the check sequence (IEEE 802.3, clause 4.4.2).
const shortestFrame = 60

// A packet-out to one of these plus N is a probe from port N, or is bridged in VLAN N.
const probePorts, vlanPorts fib.Port = 1024, 4096

// PacketOut takes any port that can send.
func (s *Schema) PacketOut(port fib.Port, frame []byte) *p4rt.PacketOut {
	front, vlan := port.Split()
	if port.IsBridge() {
		return s.packetOut(vlanPorts+fib.Port(vlan), frame)
	}
	return s.packetOut(front, withTag(frame, vlan))
}

// ProbeOut has a frame pass through the tables as if a front port, tagged or not, had received it.
func (s *Schema) ProbeOut(port fib.Port, frame []byte) *p4rt.PacketOut {
	front, vlan := port.Split()
	return s.packetOut(probePorts+front, withTag(frame, vlan))
}

func withTag(frame []byte, vlan fib.VLAN) []byte {
	const macsLen = 12
	if vlan == 0 || len(frame) < macsLen {
		return frame
	}
	return slices.Concat(frame[:macsLen], binary.BigEndian.AppendUint32(nil, uint32(layers.EthernetTypeDot1Q)<<16|uint32(vlan)), frame[macsLen:])
}

// packetOut pads the frame, and copies it, since gRPC may read a message after it is sent.
// PINS and Stratum want every field of the header, so those that we have no use for are zero.
func (s *Schema) packetOut(port fib.Port, frame []byte) *p4rt.PacketOut {
	out := &p4rt.PacketOut{Payload: make([]byte, max(len(frame), shortestFrame))}
	copy(out.Payload, frame)
	if s.mapped != nil && s.mapped.Out != nil {
		out.Metadata = s.mapped.Out.Encode(mappedState{}.values(0, fib.NextHop{Port: port}))
	}
	for _, id := range s.packet.out {
		value := []byte{0}
		if id == s.packet.egressPort {
			value = s.packet.ports.spell(port)
		}
		out.Metadata = append(out.Metadata, &p4rt.PacketMetadata{MetadataId: id, Value: value})
	}
	return out
}
