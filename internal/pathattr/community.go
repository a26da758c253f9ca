package pathattr

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"iter"
	"strconv"
	"strings"
)

// Community is a standard, extended or large community in wire form: 4, 8 or
// 12 bytes. As text it is 65000:1, a well-known name, rt:65000:1, soo:65000:1,
// ext:0x0002fde800000001 or 65000:1:2.
type Community string

// Well-known communities (RFC 1997, 8326, 9494, 7999).
const (
	GracefulShutdown  Community = "\xff\xff\x00\x00"
	LLGRStale         Community = "\xff\xff\x00\x06"
	NoLLGR            Community = "\xff\xff\x00\x07"
	Blackhole         Community = "\xff\xff\x02\x9a"
	NoExport          Community = "\xff\xff\xff\x01"
	NoAdvertise       Community = "\xff\xff\xff\x02"
	NoExportSubconfed Community = "\xff\xff\xff\x03"
)

var wellKnown = map[Community]string{
	GracefulShutdown: "graceful-shutdown", LLGRStale: "llgr-stale", NoLLGR: "no-llgr", Blackhole: "blackhole",
	NoExport: "no-export", NoAdvertise: "no-advertise", NoExportSubconfed: "no-export-subconfed",
}

// Subtypes of the AS-specific extended communities (RFC 4360 sections 4 and 5).
var extendedSubtypes = map[string]byte{"rt": 2, "soo": 3}

// CommunityKind tells the three sizes of community apart.
type CommunityKind uint8

// The kinds of community.
const (
	Standard CommunityKind = iota
	Extended
	Large
)

// Size is the length of a community of this kind.
func (k CommunityKind) Size() int { return 4 * (int(k) + 1) }

// Kind returns the kind of c.
func (c Community) Kind() CommunityKind { return CommunityKind(len(c)/4 - 1) }

// Transitive reports whether c may leave the AS (RFC 4360 section 2).
func (c Community) Transitive() bool { return c.Kind() != Extended || c[0]&0x40 == 0 }

func (c Community) String() string { return string(AppendCommunity(make([]byte, 0, 32), c)) }

// AppendCommunity appends a community's text.
func AppendCommunity(b []byte, c Community) []byte {
	s := string(c)
	switch c.Kind() {
	case Standard:
		if name, ok := wellKnown[c]; ok {
			return append(b, name...)
		}
		return appendNumbers(b, be32(s)>>16, be32(s)&0xffff)
	case Large:
		return appendNumbers(b, be32(s), be32(s[4:]), be32(s[8:]))
	case Extended:
		for name, subtype := range extendedSubtypes {
			switch {
			case s[1] == subtype && s[0] == 0:
				return fmt.Appendf(b, "%s:%d:%d", name, be32(s)&0xffff, be32(s[4:]))
			case s[1] == subtype && s[0] == 2 && be32(s[2:]) > 0xffff:
				return fmt.Appendf(b, "%s:%d:%d", name, be32(s[2:]), be32(s[4:])&0xffff)
			}
		}
	}
	return hex.AppendEncode(append(b, "ext:0x"...), []byte(s))
}

func appendNumbers(b []byte, fields ...uint32) []byte {
	for _, n := range fields {
		b = append(strconv.AppendUint(b, uint64(n), 10), ':')
	}
	return b[:len(b)-1]
}

// MarshalText writes the form that UnmarshalText reads.
func (c Community) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads a community of any kind.
func (c *Community) UnmarshalText(text []byte) error {
	parsed, ok := parseCommunity(string(text))
	if !ok {
		return fmt.Errorf("%q is not a community such as 65000:1, 65000:1:2, rt:65000:1 or no-export", text)
	}
	*c = parsed
	return nil
}

func parseCommunity(s string) (Community, bool) {
	for c, name := range wellKnown {
		if name == s {
			return c, true
		}
	}
	if digits, ok := strings.CutPrefix(s, "ext:0x"); ok {
		b, err := hex.DecodeString(digits)
		return Community(b), err == nil && len(b) == Extended.Size()
	}
	fields := strings.Split(s, ":")
	if subtype, ok := extendedSubtypes[fields[0]]; ok {
		if c, ok := appendFields([]byte{0, subtype}, fields[1:], 2, 4); ok {
			return c, true
		}
		return appendFields([]byte{2, subtype}, fields[1:], 4, 2) // RFC 5668
	}
	if len(fields) == 3 {
		return appendFields(nil, fields, 4, 4, 4)
	}
	return appendFields(nil, fields, 2, 2)
}

func appendFields(b []byte, fields []string, sizes ...int) (Community, bool) {
	if len(fields) != len(sizes) {
		return "", false
	}
	for i, size := range sizes {
		n, err := strconv.ParseUint(fields[i], 10, 8*size)
		if err != nil {
			return "", false
		}
		b = append(b, binary.BigEndian.AppendUint32(nil, uint32(n))[4-size:]...)
	}
	return Community(b), true
}

// Communities holds, for each CommunityKind, the communities end to end.
type Communities [Large + 1]string

// All yields the standard, the extended and then the large communities.
func (cs *Communities) All() iter.Seq[Community] {
	return func(yield func(Community) bool) {
		for kind, list := range cs {
			for size := CommunityKind(kind).Size(); len(list) > 0; list = list[size:] {
				if !yield(Community(list[:size])) {
					return
				}
			}
		}
	}
}

// Has reports whether c is present.
func (cs *Communities) Has(c Community) bool {
	for list := cs[c.Kind()]; len(list) > 0; list = list[len(c):] {
		if list[:len(c)] == string(c) {
			return true
		}
	}
	return false
}

// Add appends those of list that are not yet present.
func (cs *Communities) Add(list ...Community) {
	for _, c := range list {
		if !cs.Has(c) {
			cs[c.Kind()] += string(c)
		}
	}
}

// DeleteFunc removes the communities for which del is true.
func (cs *Communities) DeleteFunc(del func(Community) bool) {
	for kind, list := range cs {
		kept, size := make([]byte, 0, 128), CommunityKind(kind).Size()
		for i := 0; i < len(list); i += size {
			if !del(Community(list[i : i+size])) {
				kept = append(kept, list[i:i+size]...)
			}
		}
		if len(kept) < len(list) {
			cs[kind] = string(kept)
		}
	}
}
