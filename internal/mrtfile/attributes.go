package mrtfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// Attributes are a route's path attributes, with four-octet AS numbers whatever
// the recorded session used, and without those that hold next hops or prefixes.
type Attributes struct {
	ASPath []Segment
	// Others are as recorded, in order.
	Others []Attribute
}

// Segment is a part of an AS path.
type Segment struct {
	Type SegmentType
	ASNs []uint32
}

// SegmentType is as in RFC 4271 section 4.3 and RFC 5065 section 3.
type SegmentType uint8

// The segment types that count towards a path's length.
const (
	Set      SegmentType = 1
	Sequence SegmentType = 2

	lastSegmentType SegmentType = 4
)

// Attribute is a path attribute in wire form, less its length.
type Attribute struct {
	Flags, Type uint8
	Value       []byte
}

const (
	flagExtendedLength = 0x10

	attrASPath        = 2
	attrNextHop       = 3
	attrAggregator    = 7
	attrMPReach       = 14
	attrMPUnreach     = 15
	attrAS4Path       = 17
	attrAS4Aggregator = 18

	asTrans = 23456
)

type attributeSet struct {
	Attributes
	nextHop        netip.Addr
	reach, unreach []byte
}

func readAttributes(data []byte, wide bool) (set attributeSet, err error) {
	var as4Path, as4Aggregator []byte
	for c := (cursor{rest: data}); c.more(); {
		a := Attribute{Flags: c.uint8(), Type: c.uint8()}
		if a.Flags&flagExtendedLength != 0 {
			a.Value = c.counted()
		} else {
			a.Value = c.bytes(int(c.uint8()))
		}
		if c.short {
			return set, fmt.Errorf("path attribute %d runs past the end of the attributes", a.Type)
		}
		a.Flags &^= flagExtendedLength
		switch a.Type {
		case attrASPath:
			if set.ASPath, err = readASPath(a.Value, wide); err != nil {
				return set, err
			}
		case attrNextHop:
			set.nextHop = nextHopOf(a.Value)
		case attrMPReach:
			set.reach = a.Value
		case attrMPUnreach:
			set.unreach = a.Value
		case attrAS4Path:
			as4Path = a.Value
		case attrAS4Aggregator:
			as4Aggregator = a.Value
		default:
			set.Others = append(set.Others, a)
		}
	}
	if current := set.widenAggregator(as4Aggregator); current && !wide {
		// RFC 6793 section 6: a malformed AS4_PATH is discarded.
		if tail, err := readASPath(as4Path, true); err == nil {
			set.ASPath = mergeAS4Path(set.ASPath, tail)
		}
	}
	return set, nil
}

func readASPath(data []byte, wide bool) (path []Segment, err error) {
	for c := (cursor{rest: data}); c.more(); {
		segment := Segment{Type: SegmentType(c.uint8()), ASNs: make([]uint32, c.uint8())}
		for i := range segment.ASNs {
			segment.ASNs[i] = c.asn(wide)
		}
		if c.short || len(segment.ASNs) == 0 || segment.Type < Set || segment.Type > lastSegmentType {
			return nil, errors.New("the AS path is malformed")
		}
		path = append(path, segment)
	}
	return path, nil
}

// widenAggregator reports whether the AS4 attributes still hold. They do not
// once a two-octet speaker has aggregated the route, RFC 6793 section 4.2.3.
func (set *attributeSet) widenAggregator(as4 []byte) (current bool) {
	const narrowLen, wideLen = 6, 8
	i := slices.IndexFunc(set.Others, func(a Attribute) bool { return a.Type == attrAggregator })
	if i < 0 || len(set.Others[i].Value) != narrowLen {
		return true
	}
	value := &set.Others[i].Value
	if binary.BigEndian.Uint16(*value) == asTrans && len(as4) == wideLen {
		*value = as4
		return true
	}
	*value = append([]byte{0, 0}, *value...)
	return as4 == nil
}

// mergeAS4Path replaces the end of path with tail, RFC 6793 section 4.2.3.
func mergeAS4Path(path, tail []Segment) []Segment {
	keep := pathLength(path) - pathLength(tail)
	if len(tail) == 0 || keep < 0 {
		return path
	}
	var merged []Segment
	for _, segment := range path {
		if keep == 0 && segment.length() > 0 {
			break
		}
		if segment.Type == Sequence {
			segment.ASNs = segment.ASNs[:min(keep, len(segment.ASNs))]
		}
		keep -= segment.length()
		merged = append(merged, segment)
	}
	return append(merged, tail...)
}

func pathLength(path []Segment) (length int) {
	for _, segment := range path {
		length += segment.length()
	}
	return length
}

// length follows RFC 4271 section 9.1.2.2 and RFC 5065 section 5.3.
func (s Segment) length() int {
	switch s.Type {
	case Sequence:
		return len(s.ASNs)
	case Set:
		return 1
	default:
		return 0
	}
}

// Block returns the attributes as an UPDATE between four-octet speakers has them.
func (a Attributes) Block() []byte {
	const wellKnown = 0x40
	path := Attribute{Flags: wellKnown, Type: attrASPath}
	for _, segment := range a.ASPath {
		path.Value = append(path.Value, byte(segment.Type), byte(len(segment.ASNs)))
		for _, asn := range segment.ASNs {
			path.Value = binary.BigEndian.AppendUint32(path.Value, asn)
		}
	}
	var block []byte
	for _, attribute := range append([]Attribute{path}, a.Others...) {
		block = append(block, attribute.Flags|flagExtendedLength, attribute.Type)
		block = append(binary.BigEndian.AppendUint16(block, uint16(len(attribute.Value))), attribute.Value...)
	}
	return block
}
