package wire

import (
	"encoding/binary"
	"math"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// BandwidthEncoding is how link bandwidth is written, always in bytes a second.
type BandwidthEncoding uint8

// The encodings.
const (
	// Float is the standard's, in an extended community.
	Float BandwidthEncoding = iota
	// Integer has 32 bits in the same place, as FRR wrote it before 8.1.
	Integer
	// Extended has 64 bits in an IPv6 extended community, as FRR's extended-link-bandwidth does.
	Extended
)

const (
	nonTransitive    = 0x40
	subtypeBandwidth = 4

	extended6Size     = 20
	typeFourOctetAS   = 2
	subtypeBandwidth6 = 6
)

// takeBandwidth keeps the lowest of several.
func (w *walk) takeBandwidth(b attr.Bandwidth, as uint16, kind byte) {
	if s := &w.set; b.Valid() && (!s.HasBandwidth || b < s.Bandwidth) {
		s.SetBandwidth(max(b, 0)) // never the negative zero
		s.BandwidthAS, s.BandwidthTransitive = as, kind&nonTransitive == 0
	}
}

// extended keeps the extended communities, and takes link bandwidth out from among them.
func (w *walk) extended(v string) {
	for i := 0; i < len(v); {
		c := v[i : i+8]
		if c[0]&^nonTransitive != 0 || c[1] != subtypeBandwidth {
			i += 8
			continue
		}
		v = v[:i] + v[i+8:]
		bits := be32(c[4:])
		b := attr.Bandwidth(math.Float32frombits(bits))
		if w.Bandwidth == Integer || looksLikeInteger(bits) {
			b, w.Guessed = attr.Bandwidth(bits), w.Bandwidth != Integer
		}
		w.takeBandwidth(b, be16(c[2:]), c[0])
	}
	w.set.Communities[attr.Extended] = v
}

// looksLikeInteger holds for bits that as a float are next to nothing, and for
// those that are whole megabits as an integer, which is what FRR sends, and are not as a float.
func looksLikeInteger(bits uint32) bool {
	f := float64(math.Float32frombits(bits))
	return f > 0 && f < 1e-9 || bits%uint32(attr.Mbps) == 0 && math.Mod(f, float64(attr.Mbps)) != 0
}

// extended6 takes link bandwidth out of the IPv6 extended communities, and passes the rest on unread.
func (w *walk) extended6(v string) {
	var rest strings.Builder
	for ; v != ""; v = v[extended6Size:] {
		if v[0]&^nonTransitive == typeFourOctetAS && v[1] == subtypeBandwidth6 {
			w.takeBandwidth(attr.Bandwidth(binary.BigEndian.Uint64([]byte(v[4:12]))), attr.ASN(be32(v[12:])).TwoOctet(), v[0])
		} else {
			rest.WriteString(v[:extended6Size])
		}
	}
	w.set.Opaque += string(appendValue(nil, codeExtended6, rest.String(), flagPartial))
}

func bandwidthKind(s *attr.Set) byte {
	if s.BandwidthTransitive {
		return 0
	}
	return nonTransitive
}

func (e *Encoder) appendExtended(b []byte, s *attr.Set) []byte {
	others, partial := s.Communities[attr.Extended], partialFlag(s, codeExtended)
	if !s.HasBandwidth || e.Bandwidth == Extended {
		return appendValue(b, codeExtended, others, partial)
	}
	b = append(append(header(b, codeExtended, len(others)+8, partial), others...), bandwidthKind(s), subtypeBandwidth)
	b = binary.BigEndian.AppendUint16(b, s.BandwidthAS)
	if e.Bandwidth == Integer {
		return binary.BigEndian.AppendUint32(b, uint32(min(wholeBytes(s.Bandwidth), math.MaxUint32)))
	}
	return binary.BigEndian.AppendUint32(b, math.Float32bits(float32(s.Bandwidth)))
}

// wholeBytes gives back the whole megabits that a float32 may have missed.
func wholeBytes(b attr.Bandwidth) uint64 {
	if megabits := math.Round(float64(b) / float64(attr.Mbps)); attr.Bandwidth(megabits*float64(attr.Mbps)) == b {
		return uint64(min(megabits*float64(attr.Mbps), math.MaxInt64))
	}
	return uint64(min(float64(b), math.MaxInt64))
}

// appendOpaque adds link bandwidth in the extended form, to the attribute that the set may already have for it.
func (e *Encoder) appendOpaque(b []byte, s *attr.Set) []byte {
	if !s.HasBandwidth || e.Bandwidth != Extended {
		return append(b, s.Opaque...)
	}
	var others string
	var partial byte
	for rest := s.Opaque; rest != ""; {
		start, size := 3, int(rest[2])
		if rest[0]&flagLong != 0 {
			start, size = 4, int(be16(rest[2:]))
		}
		if rest[1] == codeExtended6 {
			others, partial = rest[start:start+size], flagPartial
		} else {
			b = append(b, rest[:start+size]...)
		}
		rest = rest[start+size:]
	}
	b = append(header(b, codeExtended6, len(others)+extended6Size, partial), others...)
	b = binary.BigEndian.AppendUint64(append(b, bandwidthKind(s)|typeFourOctetAS, subtypeBandwidth6, 0, 0), wholeBytes(s.Bandwidth))
	return append(binary.BigEndian.AppendUint32(b, uint32(s.BandwidthAS)), 0, 0, 0, 0)
}
