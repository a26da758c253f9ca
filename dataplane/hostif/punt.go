package hostif

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

// receive sorts the packet-ins. A write to a TAP does not wait, so the kernel's
// own never queue behind those that need work here.
func (h *Host) receive(in fib.Packet) {
	l := h.layout.Load()
	p := l.ports[in.Port]
	if p == nil || in.Reason == fib.PuntSample || in.Reason == fib.PuntLearn {
		return
	}
	frame := in.Frame
	if in.Reason != fib.PuntARP && !isISIS(frame) {
		packet, ok := parse(in)
		if !ok {
			return
		}
		if kind, _ := packet.icmpType(); kind == layers.ICMPv6TypeRouterSolicitation && packet.to.Is6() {
			p.solicited.Store(true)
		}
		stray := !l.isOwn[packet.to] && !packet.linkScope() || l.relayOf(packet) != nil
		if stray || (p.Discover && packet.revealsRouter()) {
			select {
			case h.strays <- in:
			default:
			}
		}
		if stray {
			return
		}
		frame = packet.frame
	}
	_, _ = p.device.Write(frame) // lost, as on a wire, where the interface is down
}

// isISIS goes by the LLC header, which follows a length where others have a type.
func isISIS(frame []byte) bool {
	const llc, longest = 14, 1500
	return len(frame) > llc+2 && binary.BigEndian.Uint16(frame[llc-2:]) <= longest && frame[llc] == 0xfe && frame[llc+1] == 0xfe
}

// stray deals with a packet that is not just the kernel's.
func (h *Host) stray(in fib.Packet) {
	packet, _ := parse(in)
	switch relay := h.layout.Load().relayOf(packet); {
	case relay != nil:
		relay(h, packet)
	case packet.revealsRouter():
		h.mu.Lock()
		defer h.mu.Unlock()
		l, from := h.layout.Load(), packet.from.WithZone(Name(in.Port))
		if p := l.ports[in.Port]; p != nil && p.Discover && h.known[from] == nil {
			h.solicit(l, p, from)
		}
	case !routable(packet.from) || !routable(packet.to):
	case in.Reason == fib.PuntTooBig:
		h.shorten(packet, int(in.MTU))
	case in.Reason == fib.PuntUnreachable:
		h.complain(packet, netUnreachable)
	case in.Reason == fib.PuntTTL || packet.ttl <= 1:
		h.complain(packet, timeExceeded)
	default:
		h.glean(packet)
	}
}

// routable follows RFC 1812 section 5.3.7 and RFC 4291 section 2.5.
func routable(a netip.Addr) bool { return a.IsGlobalUnicast() && !a.Is4In6() }

// forward does for a packet what the pipeline would have.
func (h *Host) forward(p packet, hop fib.NextHop) {
	if out := h.layout.Load().ports[hop.Port]; out != nil {
		h.send(hop.Port, frameFor(hop, out.MAC, p.aged()))
	}
}

// route sends one of the kernel's own packets toward a distant address.
func (h *Host) route(datagram []byte) {
	_, to, _, ok := addresses(datagram)
	if !ok || !routable(to) {
		return
	}
	hop, ok := h.options.Route(to)
	if out := h.layout.Load().ports[hop.Port]; ok && out != nil {
		h.send(hop.Port, frameFor(hop, out.MAC, datagram))
	}
}
