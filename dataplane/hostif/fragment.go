package hostif

import (
	"encoding/binary"
	"slices"

	"github.com/gopacket/gopacket/layers"
)

const (
	ipv4Length, ipv4Fragment                = 2, 6
	dontFragment, moreFragments, offsetMask = 1 << 14, 1 << 13, 1<<13 - 1
)

// shorten tells the sender of a packet that is too big (RFC 1191, RFC 8201), or
// fragments it where it may (RFC 1812, section 5.2.6).
func (h *Host) shorten(p packet, mtu int) {
	if p.to.Is6() || binary.BigEndian.Uint16(p.datagram()[ipv4Fragment:])&dontFragment != 0 {
		h.complain(p, complaint{
			layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeFragmentationNeeded),
			layers.CreateICMPv6TypeCode(layers.ICMPv6TypePacketTooBig, 0), uint16(mtu),
		})
		return
	}
	hop, ok := h.options.Route(p.to)
	if out := h.layout.Load().ports[hop.Port]; ok && out != nil {
		for _, piece := range fragments(p.aged(), min(mtu, out.MTU)) {
			h.send(hop.Port, frameFor(hop, out.MAC, piece))
		}
	}
}

// fragments leaves the options in the first alone.
func fragments(d []byte, mtu int) (pieces [][]byte) {
	header, length := d[:headerLen(d)], int(binary.BigEndian.Uint16(d[ipv4Length:]))
	if length < len(header) || length > len(d) || mtu < len(header)+8 {
		return nil
	}
	place, rest := binary.BigEndian.Uint16(d[ipv4Fragment:]), d[len(header):length]
	for len(rest) > 0 {
		size, flags := len(rest), place
		if len(header)+size > mtu {
			size, flags = (mtu-len(header))&^7, place|moreFragments
		}
		piece := slices.Concat(header, rest[:size])
		piece[0] = 4<<4 | byte(len(header)/4)
		binary.BigEndian.PutUint16(piece[ipv4Length:], uint16(len(piece)))
		binary.BigEndian.PutUint16(piece[ipv4Fragment:], flags)
		pieces = append(pieces, withChecksum(piece))
		header, rest, place = header[:ipv4Len], rest[size:], place+uint16(size/8)
	}
	return pieces
}
