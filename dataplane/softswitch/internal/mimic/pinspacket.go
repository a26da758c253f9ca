package mimic

import (
	"encoding/binary"
	"slices"
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

const (
	ethernetSize  = 14
	etherTypeIPv4 = 0x0800
	etherTypeIPv6 = 0x86dd
)

// Between the CPU port and the stream, a frame has the number of its port before it.
func tagged(port uint32, frame []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, port), frame...)
}

func untagged(frame []byte) (uint32, []byte) { return binary.BigEndian.Uint32(frame), frame[4:] }

// PacketIn names the ingress port. PINS gives no reason for a punt.
func (p *PINS) PacketIn(frame []byte) *p4rt.PacketIn {
	port, payload := untagged(frame)
	in := &p4rt.PacketIn{Payload: payload}
	for _, f := range p.catalog.Headers["packet_in"].GetMetadata() {
		if f.GetBitwidth() == 0 {
			in.Metadata = append(in.Metadata, &p4rt.PacketMetadata{MetadataId: f.GetId(), Value: strconv.AppendUint(nil, uint64(port), 10)})
		}
	}
	return in
}

// PacketOut returns the frame that enters by the CPU port for out.
func (p *PINS) PacketOut(out *p4rt.PacketOut) ([]byte, error) {
	values, err := p.decodeMetadata(out.GetMetadata())
	if err != nil {
		return nil, err
	}
	if p4rt.Uint(values["submit_to_ingress"].value) != 0 {
		return nil, unimplemented("submitting to ingress is")
	}
	port, err := parsePort(values["egress_port"].value)
	switch {
	case err != nil:
		return nil, err
	case port == p.site.CPUPort:
		return nil, invalid("port %d is the CPU's", port)
	case p.site.Down != nil && p.site.Down(port):
		return nil, status.Errorf(codes.Internal, "Link not up for interface: %d", port)
	}
	return tagged(port, out.GetPayload()), p.site.findPort(values.text("egress_port"))
}

// decodeMetadata wants each field of the header once, padding too, and no other.
func (p *PINS) decodeMetadata(metadata []*p4rt.PacketMetadata) (operands, error) {
	values := operands{}
	for _, f := range p.catalog.Headers["packet_out"].GetMetadata() {
		at := slices.IndexFunc(metadata, func(m *p4rt.PacketMetadata) bool { return m.GetMetadataId() == f.GetId() })
		if at < 0 {
			return nil, invalid("a packet-out needs %s", f.GetName())
		}
		value := metadata[at].GetValue()
		if slices.Contains(f.GetAnnotations(), "@padding") {
			if slices.ContainsFunc(value, func(b byte) bool { return b != 0 }) {
				return nil, invalid("%s is padding, and must be zero", f.GetName())
			}
			value = []byte{0}
		}
		var err error
		if values[f.GetName()], err = decodeValue(f, value); err != nil {
			return nil, err
		}
	}
	if len(values) != len(metadata) {
		return nil, invalid("a packet-out takes %d fields of metadata, not %d", len(values), len(metadata))
	}
	return values, nil
}

// headerFields holds what the ACLs see of a frame, by their names for it.
type headerFields map[string]uint64

func parse(port uint32, frame []byte) headerFields {
	h := headerFields{"in_port": uint64(port), "dst_mac": p4rt.Uint(frame[:6]), "src_mac": p4rt.Uint(frame[6:12]), "ether_type": p4rt.Uint(frame[12:14])}
	switch ip := frame[ethernetSize:]; {
	case h["ether_type"] == etherTypeIPv4 && len(ip) >= 20:
		h["is_ip"], h["is_ipv4"], h["ttl"], h["ip_protocol"], h["dscp"] = 1, 1, uint64(ip[8]), uint64(ip[9]), uint64(ip[1]>>2)
		h["src_ip"], h["dst_ip"] = p4rt.Uint(ip[12:16]), p4rt.Uint(ip[16:20])
	case h["ether_type"] == etherTypeIPv6 && len(ip) >= 40:
		h["is_ip"], h["is_ipv6"], h["ttl"], h["ip_protocol"], h["dscp"] = 1, 1, uint64(ip[7]), uint64(ip[6]), p4rt.Uint(ip[:2])>>6%dscps
		h["src_ipv6"], h["dst_ipv6"] = p4rt.Uint(ip[8:16]), p4rt.Uint(ip[24:32])
	}
	return h
}

func (h headerFields) match(e *entry) bool {
	for name, o := range e.match {
		want, mask := p4rt.Uint(o.value), ^uint64(0)
		if o.text {
			port, _ := parsePort(o.value)
			want = uint64(port)
		} else if o.mask != nil {
			mask = p4rt.Uint(o.mask)
		}
		if h[name]&mask != want {
			return false
		}
	}
	return true
}

// lookUp returns the action of the matching entry with the highest priority, or none.
func (p *PINS) lookUp(name string, h headerFields, traced bool) call {
	var best *entry
	for _, e := range p.table(name).entries {
		if (best == nil || e.GetPriority() > best.GetPriority()) && h.match(e) {
			best = e
		}
	}
	if best == nil {
		return call{}
	}
	if !traced && name == ingressACL {
		best.hits.Add(1)
	}
	return best.calls[0]
}

// argumentsOf returns those of the entry with an exact key, or none.
func (p *PINS) argumentsOf(name string, key operands) operands {
	if e := p.table(name).entries[spell(0, key)]; e != nil {
		return e.calls[0].args
	}
	return nil
}

// Process appends what leaves the switch to out.
func (p *PINS) Process(out []engine.Output, port uint32, frame []byte, down *engine.PortSet, traced bool) []engine.Output {
	if port == p.site.CPUPort {
		port, frame = untagged(frame)
		return append(out, engine.Output{Port: port, Frame: frame})
	}
	if len(frame) < ethernetSize {
		return out
	}
	p.mu.RLock()
	defer p.mu.RUnlock()
	h := parse(port, frame)
	verdict := p.lookUp(ingressACL, h, traced).name
	if (verdict == "acl_trap" || verdict == "acl_copy") && !p.site.NoGenetlink {
		out = append(out, engine.Output{Port: p.site.CPUPort, Frame: tagged(port, frame)})
	}
	vrf := p.routing.vrfs.of[p.lookUp(preIngress, h, traced).args.text("vrf_id")]
	if verdict == "acl_trap" || verdict == "acl_drop" || h["is_ip"] == 0 || vrf == 0 || p.lookUp(admission, h, traced).name == "" {
		return out
	}

	inner := slices.Clone(frame)
	p4rt.Pad(inner[:6], []byte{innerMAC})
	setDSCP(inner, vrf-1)
	for _, routed := range p.routing.Pipeline.Process(nil, 0, inner, down, traced) {
		if routed.Port == 0 && p.address(&routed) {
			setDSCP(routed.Frame, h["dscp"])
			out = append(out, routed)
		}
	}
	return out
}

// address gives a routed frame the port and the addresses of its next hop, if that has any.
func (p *PINS) address(o *engine.Output) bool {
	name := p.routing.nextHops.names[p4rt.Uint(o.Frame[:6])-1]
	hop := p.argumentsOf(nextHops, operands{"nexthop_id": {value: []byte(name)}})
	key := operands{"router_interface_id": hop["router_interface_id"]}
	from := p.argumentsOf(interfaces, key)
	key["neighbor_id"] = hop["neighbor_id"]
	to := p.argumentsOf(neighbors, key)
	var err error
	o.Port, err = parsePort(from["port"].value)
	return err == nil && o.Port != p.site.CPUPort && to != nil && p4rt.Pad(o.Frame[:6], to["dst_mac"].value) && p4rt.Pad(o.Frame[6:12], from["src_mac"].value)
}

// setDSCP keeps an IPv4 checksum as right or wrong as it was (RFC 1624, equation 3).
func setDSCP(frame []byte, dscp uint64) {
	ip := frame[ethernetSize:]
	before := binary.BigEndian.Uint16(ip)
	if binary.BigEndian.Uint16(frame[12:]) == etherTypeIPv6 {
		binary.BigEndian.PutUint16(ip, before&^0x0fc0|uint16(dscp)<<6)
		return
	}
	after := before&^0x00fc | uint16(dscp)<<2
	sum := uint32(^binary.BigEndian.Uint16(ip[10:])) + uint32(^before) + uint32(after)
	sum = sum>>16 + sum&0xffff
	binary.BigEndian.PutUint16(ip, after)
	binary.BigEndian.PutUint16(ip[10:], ^uint16(sum+sum>>16))
}
