package mrtfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// Address family numbers, and the one subsequent family that is read.
const (
	afiIPv4     = 1
	afiIPv6     = 2
	safiUnicast = 1
)

func isUnicast(afi uint16, safi uint8) bool {
	return (afi == afiIPv4 || afi == afiIPv6) && safi == safiUnicast
}

// cursor reads big-endian fields. Past the end it yields zeros and sets short,
// so a parser checks once and can never index out of range.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) more() bool { return len(c.rest) > 0 }

// bytes takes n bytes; n comes from a field of at most 16 bits.
func (c *cursor) bytes(n int) []byte {
	if n > len(c.rest) {
		c.rest, c.short = nil, true
		return make([]byte, n)
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) uint8() uint8   { return c.bytes(1)[0] }
func (c *cursor) uint16() uint16 { return binary.BigEndian.Uint16(c.bytes(2)) }
func (c *cursor) uint32() uint32 { return binary.BigEndian.Uint32(c.bytes(4)) }

// counted takes a field that a 16-bit length introduces.
func (c *cursor) counted() []byte { return c.bytes(int(c.uint16())) }

func (c *cursor) asn(wide bool) uint32 {
	if wide {
		return c.uint32()
	}
	return uint32(c.uint16())
}

func (c *cursor) address(afi uint16) netip.Addr {
	if afi == afiIPv6 {
		return netip.AddrFrom16([16]byte(c.bytes(16)))
	}
	return netip.AddrFrom4([4]byte(c.bytes(4)))
}

// prefix reads a length and as many bytes as it needs, RFC 4271 section 4.3.
func (c *cursor) prefix(afi uint16) (netip.Prefix, error) {
	bits := int(c.uint8())
	var padded [16]byte
	copy(padded[:], c.bytes(min((bits+7)/8, len(padded))))
	return makePrefix((&cursor{rest: padded[:]}).address(afi), bits)
}

func makePrefix(address netip.Addr, bits int) (netip.Prefix, error) {
	if bits > address.BitLen() {
		return netip.Prefix{}, fmt.Errorf("a prefix length of %d is more than %d", bits, address.BitLen())
	}
	return address.Prefix(bits)
}

// readNLRI calls a list odd where it has what routers do not send: bits past a prefix's
// length, or the default route twice, which is what the zeros of a path identifier look like.
func readNLRI(data []byte, afi uint16, addPath bool) (list []NLRI, odd bool, err error) {
	defaults := 0
	for c := (cursor{rest: data}); c.more(); {
		var n NLRI
		if addPath {
			n.PathID = c.uint32()
		}
		if n.Prefix, err = c.prefix(afi); err != nil {
			return nil, false, err
		}
		if c.short {
			return nil, false, errors.New("a prefix runs past the end of its list")
		}
		bits, last := n.Prefix.Bits(), data[len(data)-len(c.rest)-1]
		if bits == 0 && n.PathID == 0 {
			defaults++
		}
		odd = odd || defaults > 1 || (bits%8 != 0 && last<<(bits%8) != 0)
		list = append(list, n)
	}
	return list, odd, nil
}
