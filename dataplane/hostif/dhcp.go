package hostif

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

const (
	serverPort4, clientPort4 = 67, 68
	serverPort6, clientPort6 = 547, 546
	udpLen                   = 8
	// relayRate bounds the packets a second that go to servers, which share the way to the switch with BGP.
	relayRate = 2000
)

// Where the fields of a BOOTP message are (RFC 2131, section 2).
const (
	bootOp, bootHops, bootFlags, bootClient, bootYours, bootRelay, bootMAC = 0, 3, 10, 12, 16, 24, 28
	bootLen                                                                = 236
	bootRequest, bootReply                                                 = 1, 2
	mostHops4                                                              = 16
)

// Where those of a relay's message are, and its options (RFC 8415, sections 9 and 21).
const (
	relayPeer, relayOptions = 18, 34
	mostHops6               = 8
)

var (
	broadcast4   = netip.AddrFrom4([4]byte{255, 255, 255, 255})
	broadcastMAC = fib.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	allRelays    = netip.MustParseAddr("ff02::1:2")
)

// udp returns the destination port and the payload of a whole datagram, or 0.
func (p packet) udp() (port uint16, payload []byte) {
	d := p.datagram()
	isUDP := d[ipv6NextHeader] == byte(layers.IPProtocolUDP)
	if p.to.Is4() {
		isUDP = d[ipv4Protocol] == byte(layers.IPProtocolUDP) && binary.BigEndian.Uint16(d[ipv4Fragment:])&(moreFragments|offsetMask) == 0
	}
	d = d[headerLen(d):]
	if !isUDP || len(d) < udpLen {
		return 0, nil
	}
	length := int(binary.BigEndian.Uint16(d[4:]))
	if length < udpLen || length > len(d) {
		return 0, nil
	}
	return binary.BigEndian.Uint16(d[2:]), d[udpLen:length]
}

// relayOf returns what to do with a packet that is the relay's, or nil.
func (l *layout) relayOf(p packet) func(*Host, packet) {
	in := l.ports[p.port]
	if !l.relays || in == nil {
		return nil
	}
	asked := len(in.Relay) > 0 && (p.to == broadcast4 || p.to == allRelays || l.isOwn[p.to])
	switch port, m := p.udp(); {
	case p.to.Is4() && (port != serverPort4 || len(m) < bootLen), p.to.Is6() && (port != serverPort6 || len(m) < 4):
	case p.to.Is4() && m[bootOp] == bootRequest && asked:
		return (*Host).relayRequest4
	case p.to.Is4() && m[bootOp] == bootReply && l.isOwn[p.to]:
		return (*Host).relayReply4
	case p.to.Is6() && m[0] == byte(layers.DHCPv6MsgTypeRelayReply) && l.isOwn[p.to]:
		return (*Host).relayReply6
	case p.to.Is6() && asked:
		return (*Host).relayRequest6
	}
	return nil
}

func udpDatagram(from, to netip.Addr, fromPort, toPort layers.UDPPort, payload []byte) []byte {
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	if to.Is4() {
		ip = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	}
	udp := &layers.UDP{SrcPort: fromPort, DstPort: toPort}
	_ = udp.SetNetworkLayerForChecksum(ip) // fails only for another kind of layer
	return serialize(ip, udp, gopacket.Payload(payload))
}

// toServers sends a message, made for the port's own address, to each of its servers of a packet's family.
func (h *Host) toServers(p packet, port layers.UDPPort, message func(own netip.Addr) []byte) {
	l := h.layout.Load()
	in := l.ports[p.port]
	own, ok := l.source(in, p.to.Is4())
	if in == nil || !ok {
		return
	}
	servers := slices.DeleteFunc(slices.Clone(in.Relay), func(a netip.Addr) bool { return a.Is4() != own.Is4() })
	if !h.relayed.AllowN(time.Now(), len(servers)) {
		return
	}
	m := message(own)
	for _, server := range servers {
		d := udpDatagram(own, server, port, port, m)
		if l.portOf(server) == nil {
			h.route(d)
		} else if toResolve, ok := parse(fib.Packet{Port: fib.CPUPort, Frame: frameFor(fib.NextHop{}, in.MAC, d)}); ok {
			h.glean(toResolve)
		}
	}
}

// relayRequest4 follows RFC 1542, section 4.1.1.
func (h *Host) relayRequest4(p packet) {
	_, m := p.udp()
	if m[bootHops] >= mostHops4 {
		return
	}
	h.toServers(p, serverPort4, func(own netip.Addr) []byte {
		m = slices.Clone(m)
		m[bootHops]++
		if binary.BigEndian.Uint32(m[bootRelay:]) == 0 {
			copy(m[bootRelay:], own.AsSlice())
		}
		return m
	})
}

// relayReply4 follows RFC 1542, section 4.1.2.
func (h *Host) relayReply4(p packet) {
	_, m := p.udp()
	address := func(at int) netip.Addr { return netip.AddrFrom4([4]byte(m[at:])) }
	out, ok := h.layout.Load().subnets.Lookup(address(bootRelay))
	if !ok || len(out.Relay) == 0 {
		return
	}
	to, mac := address(bootYours), fib.MAC(m[bootMAC:])
	if to.IsUnspecified() {
		to = address(bootClient)
	}
	if wantsBroadcast := m[bootFlags]&0x80 != 0; wantsBroadcast || to.IsUnspecified() {
		to, mac = broadcast4, broadcastMAC
	}
	h.send(out.ID, frameFor(fib.NextHop{MAC: mac}, out.MAC, udpDatagram(address(bootRelay), to, serverPort4, clientPort4, m)))
}

func appendOption(m []byte, code layers.DHCPv6Opt, value []byte) []byte {
	return append(binary.BigEndian.AppendUint32(m, uint32(code)<<16|uint32(len(value))), value...)
}

// relayRequest6 follows RFC 8415, section 19.1. The server gives the interface id back, so the relay keeps no state.
func (h *Host) relayRequest6(p packet) {
	_, m := p.udp()
	var hops byte
	switch layers.DHCPv6MsgType(m[0]) {
	case layers.DHCPv6MsgTypeAdvertise, layers.DHCPv6MsgTypeReply, layers.DHCPv6MsgTypeReconfigure, layers.DHCPv6MsgTypeRelayReply:
		return
	case layers.DHCPv6MsgTypeRelayForward:
		if m[1] >= mostHops6 {
			return
		}
		hops = m[1] + 1
	default:
	}
	h.toServers(p, serverPort6, func(own netip.Addr) []byte {
		forward := slices.Concat([]byte{byte(layers.DHCPv6MsgTypeRelayForward), hops}, own.AsSlice(), p.from.AsSlice())
		id := append(binary.BigEndian.AppendUint32(nil, uint32(p.port)), p.frame[len(fib.MAC{}):macsLen]...)
		return appendOption(appendOption(forward, layers.DHCPv6OptInterfaceID, id), layers.DHCPv6OptRelayMessage, m)
	})
}

// relayReply6 follows RFC 8415, section 19.2.
func (h *Host) relayReply6(p packet) {
	_, m := p.udp()
	options := map[layers.DHCPv6Opt][]byte{}
	for rest := m[min(relayOptions, len(m)):]; len(rest) >= 4; {
		end := min(4+int(binary.BigEndian.Uint16(rest[2:])), len(rest))
		options[layers.DHCPv6Opt(binary.BigEndian.Uint16(rest))], rest = rest[4:end], rest[end:]
	}
	id, inner := options[layers.DHCPv6OptInterfaceID], options[layers.DHCPv6OptRelayMessage]
	if len(id) != 4+len(fib.MAC{}) || len(inner) == 0 {
		return
	}
	var port layers.UDPPort = clientPort6
	if inner[0] == byte(layers.DHCPv6MsgTypeRelayReply) {
		port = serverPort6
	}
	if out := h.layout.Load().ports[fib.Port(binary.BigEndian.Uint32(id))]; out != nil && len(out.Relay) > 0 {
		peer := netip.AddrFrom16([16]byte(m[relayPeer:]))
		h.send(out.ID, frameFor(fib.NextHop{MAC: fib.MAC(id[4:])}, out.MAC, udpDatagram(out.linkLocal, peer, serverPort6, port, inner)))
	}
}
