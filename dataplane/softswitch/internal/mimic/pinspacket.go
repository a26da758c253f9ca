package mimic

import (
	"encoding/binary"
	"slices"
	"strconv"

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
	value := func(name string) []byte {
		id := p.catalog.Headers["packet_out"].Field(name).GetId()
		if at := slices.IndexFunc(out.GetMetadata(), func(m *p4rt.PacketMetadata) bool { return m.GetMetadataId() == id }); at >= 0 {
			return out.GetMetadata()[at].GetValue()
		}
		return nil
	}
	if toIngress := value("submit_to_ingress"); toIngress == nil {
		return nil, invalid("a packet-out needs submit_to_ingress")
	} else if p4rt.Uint(toIngress) != 0 {
		return nil, unimplemented("submitting to ingress is")
	}
	port, err := parsePort(value("egress_port"))
	if err == nil && port == p.cpuPort {
		err = invalid("port %d is the CPU's", port)
	}
	return tagged(port, out.GetPayload()), err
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
func (p *PINS) lookUp(name string, h headerFields) (c call) {
	var best int32
	for _, e := range p.table(name).entries {
		if e.GetPriority() > best && h.match(e) {
			best, c = e.GetPriority(), e.calls[0]
		}
	}
	return c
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
	if port == p.cpuPort {
		port, frame = untagged(frame)
		return append(out, engine.Output{Port: port, Frame: frame})
	}
	if len(frame) < ethernetSize {
		return out
	}
	p.mu.RLock()
	defer p.mu.RUnlock()
	h := parse(port, frame)
	verdict := p.lookUp(ingressACL, h).name
	if verdict == "acl_trap" || verdict == "acl_copy" {
		out = append(out, engine.Output{Port: p.cpuPort, Frame: tagged(port, frame)})
	}
	vrf := p.routing.vrfs.of[p.lookUp(preIngress, h).args.text("vrf_id")]
	if verdict == "acl_trap" || verdict == "acl_drop" || h["is_ip"] == 0 || vrf == 0 || p.lookUp(admission, h).name == "" {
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
	return err == nil && o.Port != p.cpuPort && to != nil && p4rt.Pad(o.Frame[:6], to["dst_mac"].value) && p4rt.Pad(o.Frame[6:12], from["src_mac"].value)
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
