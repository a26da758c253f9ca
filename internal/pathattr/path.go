package pathattr

import (
	"encoding/binary"
	"iter"
	"slices"
	"strconv"
)

// ASN is an autonomous system number.
type ASN uint32

// ASTrans stands in for an ASN that does not fit two octets (RFC 6793).
const ASTrans ASN = 23456

// TwoOctet returns the ASN, or ASTrans where it is too large.
func (a ASN) TwoOctet() uint16 {
	if a > 0xffff {
		return uint16(ASTrans)
	}
	return uint16(a)
}

// Private reports whether the ASN is for private use (RFC 6996).
func (a ASN) Private() bool { return a >= 64512 && a <= 65534 || a >= 4200000000 && a <= 4294967294 }

// The segment types of an AS path (RFC 4271 section 4.3).
const (
	SegmentSet      = 1
	SegmentSequence = 2
)

// Path is a well-formed AS_PATH in wire form with four-octet ASNs.
type Path string

// Sequence returns the path through the given ASNs, nearest first.
func Sequence(asns ...ASN) Path {
	var p Path
	for _, asn := range slices.Backward(asns) {
		p = p.Prepend(asn, 1)
	}
	return p
}

// Segments yields each segment whole, with its two bytes of type and count.
func (p Path) Segments() iter.Seq[Path] {
	return func(yield func(Path) bool) {
		for len(p) > 0 {
			end := 2 + 4*int(p[1])
			if !yield(p[:end]) {
				return
			}
			p = p[end:]
		}
	}
}

// ASNs yields every ASN in the path.
func (p Path) ASNs() iter.Seq[ASN] {
	return func(yield func(ASN) bool) {
		for seg := range p.Segments() {
			for i := 2; i < len(seg); i += 4 {
				if !yield(ASN(be32(string(seg[i:])))) {
					return
				}
			}
		}
	}
}

// Len is the length for path selection: a set counts once (RFC 4271 section 9.1.2.2).
func (p Path) Len() int {
	n := 0
	for seg := range p.Segments() {
		if seg[0] == SegmentSet {
			n++
		} else {
			n += int(seg[1])
		}
	}
	return n
}

// First returns the neighbouring AS, or 0 where the path does not start with a sequence.
func (p Path) First() ASN {
	if len(p) == 0 || p[0] != SegmentSequence {
		return 0
	}
	return ASN(be32(string(p[2:])))
}

// Last returns the originating AS, or 0 where the path does not end with a sequence (RFC 6811 section 2).
func (p Path) Last() (last ASN) {
	for seg := range p.Segments() {
		if last = 0; seg[0] == SegmentSequence && len(seg) > 2 {
			last = ASN(be32(string(seg[len(seg)-4:])))
		}
	}
	return last
}

// Count says how often asn stands in the path.
func (p Path) Count(asn ASN) int {
	n := 0
	for a := range p.ASNs() {
		if a == asn {
			n++
		}
	}
	return n
}

// Prepend puts asn in front of the path, times times (RFC 4271 section 5.1.2).
func (p Path) Prepend(asn ASN, times uint8) Path {
	if times == 0 {
		return p
	}
	count := times
	if len(p) > 0 && p[0] == SegmentSequence && int(p[1])+int(times) <= 255 {
		count, p = count+p[1], p[2:]
	}
	b := append(make([]byte, 0, 96), SegmentSequence, count)
	for range times {
		b = binary.BigEndian.AppendUint32(b, uint32(asn))
	}
	return Path(append(b, p...))
}

// Map returns the path with each ASN replaced. One that becomes 0 is left out.
func (p Path) Map(replace func(ASN) ASN) Path {
	b := make([]byte, 0, 96)
	for seg := range p.Segments() {
		start := len(b)
		b = append(b, seg[0], 0)
		for asn := range seg.ASNs() {
			if with := replace(asn); with != 0 {
				b = binary.BigEndian.AppendUint32(b, uint32(with))
				b[start+1]++
			}
		}
		if b[start+1] == 0 {
			b = b[:start]
		}
	}
	return Path(b)
}

// String writes the path as routers show it: 65001 65002 {65003,65004}.
func (p Path) String() string {
	b := make([]byte, 0, 128)
	for seg := range p.Segments() {
		if len(b) > 0 {
			b = append(b, ' ')
		}
		between := byte(' ')
		if seg[0] == SegmentSet {
			b, between = append(b, '{'), ','
		}
		for asn := range seg.ASNs() {
			b = append(strconv.AppendUint(b, uint64(asn), 10), between)
		}
		b = b[:len(b)-1]
		if seg[0] == SegmentSet {
			b = append(b, '}')
		}
	}
	return string(b)
}

func be32(s string) uint32 {
	return uint32(s[0])<<24 | uint32(s[1])<<16 | uint32(s[2])<<8 | uint32(s[3])
}
