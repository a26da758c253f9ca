package wire

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// ErrTooLarge says that a set of attributes leaves no room for a prefix in an UPDATE.
var ErrTooLarge = errors.New("the attributes do not fit in an UPDATE")

// Encoder writes the UPDATEs of one session, each as full as it can be.
type Encoder struct {
	// AddPath is the families whose prefixes go with a path identifier.
	AddPath attr.Families
	// TwoOctet is set where four-octet ASNs were not negotiated.
	TwoOctet  bool
	Bandwidth BandwidthEncoding
	// Messages counts the UPDATEs written.
	Messages uint64

	block []byte
}

// AppendWithdrawals appends UPDATEs that withdraw the prefixes.
func (e *Encoder) AppendWithdrawals(b []byte, list []attr.NLRI) []byte {
	for f := range attr.Family(attr.NumFamilies) {
		for rest := skipOthers(list, f); len(rest) > 0; {
			b, rest = e.withdrawal(b, f, rest)
		}
	}
	return b
}

// AppendEndOfRIB appends the marker for a family: a withdrawal of nothing (RFC 4724 section 2).
func (e *Encoder) AppendEndOfRIB(b []byte, f attr.Family) []byte {
	if f == attr.IPv4 {
		b, _ = e.withdrawal(b, f, nil)
		return b
	}
	// Some speakers know the marker by its length, so it has the short header.
	e.Messages++
	return end(append(begin(b, TypeUpdate), 0, 0, 0, 6, flagOptional, codeUnreach, 3, 0, byte(afi(f)), safiUnicast), len(b))
}

func (e *Encoder) withdrawal(b []byte, f attr.Family, list []attr.NLRI) ([]byte, []attr.NLRI) {
	e.Messages++
	start, body := len(b), len(b)+HeaderLen
	b = append(begin(b, TypeUpdate), 0, 0)
	if f == attr.IPv4 {
		b, list = e.prefixes(b, f, list, start+MaxLen-2)
		putLength(b, body)
		return end(append(b, 0, 0), start), list
	}
	b = append(b, 0, 0, flagOptional|flagLong, codeUnreach, 0, 0, 0, byte(afi(f)), safiUnicast)
	b, list = e.prefixes(b, f, list, start+MaxLen)
	putLength(b, body+6)
	putLength(b, body+2)
	return end(b, start), list
}

// AppendAnnouncements appends UPDATEs that announce the prefixes, or returns b
// as it was with ErrTooLarge. An IPv4 next hop of an IPv6 prefix goes mapped.
func (e *Encoder) AppendAnnouncements(b []byte, s *attr.Set, list []attr.NLRI) ([]byte, error) {
	size, messages := len(b), e.Messages
	for f := range attr.Family(attr.NumFamilies) {
		rest := skipOthers(list, f)
		if len(rest) == 0 {
			continue
		}
		plain := f == attr.IPv4 && s.NextHop.Is4()
		e.block = e.attributes(e.block[:0], s, plain)
		for len(rest) > 0 {
			before := len(rest)
			b, rest = e.announcement(b, s, plain, rest)
			if len(rest) == before {
				e.Messages = messages
				return b[:size], ErrTooLarge
			}
		}
	}
	return b, nil
}

func (e *Encoder) announcement(b []byte, s *attr.Set, plain bool, list []attr.NLRI) ([]byte, []attr.NLRI) {
	e.Messages++
	start, body, f := len(b), len(b)+HeaderLen, list[0].Family()
	b = append(begin(b, TypeUpdate), 0, 0, 0, 0)
	if plain {
		b = append(b, e.block...)
		putLength(b, body+2)
		b, list = e.prefixes(b, f, list, start+MaxLen)
		return end(b, start), list
	}
	// RFC 7606 section 5.1: MP_REACH_NLRI goes first.
	b = append(b, flagOptional|flagLong, codeReach, 0, 0, 0, byte(afi(f)), safiUnicast)
	hop := s.NextHop.As16()
	if s.NextHop.Is6() && s.NextHop.IsLinkLocalUnicast() { // RFC 2545 has the link-local one second
		b = append(append(append(b, 32), hop[:]...), hop[:]...)
	} else {
		b = append(append(b, 16), hop[:]...)
	}
	b, list = e.prefixes(append(b, 0), f, list, start+MaxLen-len(e.block))
	putLength(b, body+6)
	b = append(b, e.block...)
	putLength(b, body+2)
	return end(b, start), list
}

// putLength fills in the two bytes at b[at:] with the length of what follows them.
func putLength(b []byte, at int) { binary.BigEndian.PutUint16(b[at:], uint16(len(b)-at-2)) }

func skipOthers(list []attr.NLRI, f attr.Family) []attr.NLRI {
	for len(list) > 0 && list[0].Family() != f {
		list = list[1:]
	}
	return list
}

// prefixes appends those of family f while b stays within limit, and returns the rest.
func (e *Encoder) prefixes(b []byte, f attr.Family, list []attr.NLRI, limit int) ([]byte, []attr.NLRI) {
	for ; len(list) > 0; list = skipOthers(list[1:], f) {
		n, before := &list[0], len(b)
		if e.AddPath.Has(f) {
			b = binary.BigEndian.AppendUint32(b, n.PathID)
		}
		a := n.Prefix.Addr().As16()
		addr := a[:]
		if f == attr.IPv4 {
			addr = a[12:]
		}
		bits := n.Prefix.Bits()
		b = append(append(b, byte(bits)), addr[:(bits+7)/8]...)
		if len(b) > limit {
			return b[:before], list
		}
	}
	return b, nil
}

func (e *Encoder) attributes(b []byte, s *attr.Set, withNextHop bool) []byte {
	path, as4Path, aggregator, as4Aggregator := string(s.Path), "", s.Aggregator, ""
	if e.TwoOctet { // RFC 6793 section 4.2.2
		var lossy bool
		path, lossy = narrowPath(s.Path)
		if lossy {
			as4Path = string(s.Path)
		}
		if aggregator != "" {
			asn := attr.ASN(be32(aggregator))
			if attr.ASN(asn.TwoOctet()) != asn {
				as4Aggregator = aggregator
			}
			aggregator = string(binary.BigEndian.AppendUint16(nil, asn.TwoOctet())) + aggregator[4:]
		}
	}
	value := func(code byte, v string) { b = appendValue(b, code, v, partialFlag(s, code)) }
	number := func(code byte, present bool, n uint32) {
		if present {
			b = binary.BigEndian.AppendUint32(header(b, code, 4, partialFlag(s, code)), n)
		}
	}
	b = append(header(b, codeOrigin, 1, 0), byte(s.Origin))
	b = append(header(b, codePath, len(path), 0), path...)
	number(codeNextHop, withNextHop, attr.RouterID(s.NextHop))
	number(codeMED, s.HasMED, s.MED)
	number(codeLocalPref, s.HasLocalPref, s.LocalPref)
	if s.AtomicAggregate {
		b = header(b, codeAtomic, 0, 0)
	}
	value(codeAggregator, aggregator)
	value(codeCommunities, s.Communities[attr.Standard])
	number(codeOriginator, s.OriginatorID != 0, s.OriginatorID)
	value(codeClusterList, s.ClusterList)
	b = e.appendExtended(b, s)
	value(codeAS4Path, as4Path)
	value(codeAS4Aggregator, as4Aggregator)
	value(codeLarge, s.Communities[attr.Large])
	number(codeOTC, s.OnlyToCustomer != 0, uint32(s.OnlyToCustomer))
	return e.appendOpaque(b, s)
}

func partialFlag(s *attr.Set, code byte) byte {
	if s.Partial&known[code].partial != 0 {
		return flagPartial
	}
	return 0
}

func header(b []byte, code byte, size int, partial byte) []byte {
	flags := known[code].flags | partial
	if size > math.MaxUint8 {
		return append(b, flags|flagLong, code, byte(size>>8), byte(size))
	}
	return append(b, flags, code, byte(size))
}

func appendValue(b []byte, code byte, v string, partial byte) []byte {
	if v == "" {
		return b
	}
	return append(header(b, code, len(v), partial), v...)
}
