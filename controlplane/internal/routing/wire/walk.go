package wire

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	flagOptional   = 0x80
	flagTransitive = 0x40
	flagPartial    = 0x20
	flagLong       = 0x10

	wellKnown          = flagTransitive
	optionalTransitive = flagOptional | flagTransitive
)

const (
	codeOrigin        = 1
	codePath          = 2
	codeNextHop       = 3
	codeMED           = 4
	codeLocalPref     = 5
	codeAtomic        = 6
	codeAggregator    = 7
	codeCommunities   = 8
	codeOriginator    = 9
	codeClusterList   = 10
	codeReach         = 14
	codeUnreach       = 15
	codeExtended      = 16
	codeAS4Path       = 17
	codeAS4Aggregator = 18
	codeExtended6     = 25
	codeLarge         = 32
	codeOTC           = 35
)

// known describes the attributes that we read. Sections are those of RFC 7606.
var known = [256]struct {
	name  string
	flags byte
	// discard says that a malformed value costs the attribute and not the route.
	discard bool
	// internal attributes are dropped unread on an external session.
	internal bool
	// partial is where a set keeps its Partial bit.
	partial attr.Partial
}{
	codeOrigin:        {name: "ORIGIN", flags: wellKnown},
	codePath:          {name: "AS_PATH", flags: wellKnown},
	codeNextHop:       {name: "NEXT_HOP", flags: wellKnown},
	codeMED:           {name: "MULTI_EXIT_DISC", flags: flagOptional},
	codeLocalPref:     {name: "LOCAL_PREF", flags: wellKnown, internal: true},                                          // 7.5
	codeAtomic:        {name: "ATOMIC_AGGREGATE", flags: wellKnown, discard: true},                                     // 7.6
	codeAggregator:    {name: "AGGREGATOR", flags: optionalTransitive, discard: true, partial: attr.PartialAggregator}, // 7.7
	codeCommunities:   {name: "COMMUNITIES", flags: optionalTransitive, partial: attr.PartialStandard},
	codeOriginator:    {name: "ORIGINATOR_ID", flags: flagOptional, internal: true}, // 7.9
	codeClusterList:   {name: "CLUSTER_LIST", flags: flagOptional, internal: true},  // 7.10
	codeReach:         {name: "MP_REACH_NLRI", flags: flagOptional},
	codeUnreach:       {name: "MP_UNREACH_NLRI", flags: flagOptional},
	codeExtended:      {name: "EXTENDED_COMMUNITIES", flags: optionalTransitive, partial: attr.PartialExtended},
	codeAS4Path:       {name: "AS4_PATH", flags: optionalTransitive, discard: true}, // RFC 6793 section 6
	codeAS4Aggregator: {name: "AS4_AGGREGATOR", flags: optionalTransitive, discard: true},
	codeLarge:         {name: "LARGE_COMMUNITY", flags: optionalTransitive, partial: attr.PartialLarge},
	codeExtended6:     {name: "IPV6_EXTENDED_COMMUNITIES", flags: optionalTransitive},                  // 7.15
	codeOTC:           {name: "ONLY_TO_CUSTOMER", flags: optionalTransitive, partial: attr.PartialOTC}, // RFC 9234 section 5
}

// walk is one pass over the attributes of an UPDATE.
type walk struct {
	*Decoder
	// skipPrefixes passes over MP_REACH_NLRI and MP_UNREACH_NLRI, which MRT abridges.
	skipPrefixes bool

	set            attr.Set
	nextHop        netip.Addr
	reach, unreach multiprotocol
	as4Path        attr.Path
	as4Aggregator  string
	codes          [4]uint64
	count          int

	fault    string
	withdraw bool
}

type multiprotocol struct {
	known   bool
	family  attr.Family
	nextHop netip.Addr
	nlri    string
}

// ParseAttributes reads an attribute block that stands outside a session, as
// in an MRT record. It leaves out next hops and prefixes.
func ParseAttributes(block []byte, twoOctet bool) (attr.Set, error) {
	w := walk{Decoder: &Decoder{TwoOctet: twoOctet}, skipPrefixes: true}
	var n *Notification
	switch err := w.attributes(string(block)); {
	case errors.As(err, &n):
		return attr.Set{}, fmt.Errorf("%s: %s", n.Code, n.Detail)
	case w.withdraw:
		return attr.Set{}, errors.New(w.fault)
	}
	return w.set, nil
}

func (w *walk) seen(code byte) bool { return w.codes[code/64]&(1<<(code%64)) != 0 }

func (w *walk) treatAsWithdraw(fault string) {
	if !w.withdraw {
		w.fault, w.withdraw = fault, true
	}
}

func (w *walk) discard(fault string) {
	if w.fault == "" {
		w.fault = fault + "; the attribute was discarded"
	}
}

func (w *walk) attributes(block string) error {
	for block != "" {
		w.count++
		start, size := 3, len(block) // too long, unless the header is whole
		switch {
		case block[0]&flagLong != 0 && len(block) >= 4:
			start, size = 4, int(be16(block[2:]))
		case block[0]&flagLong == 0 && len(block) >= 3:
			size = int(block[2])
		}
		if start+size > len(block) { // section 4
			if len(block) > 1 && (block[1] == codeReach || block[1] == codeUnreach) {
				return Notify(MalformedAttributes, "%s runs past the attribute list", known[block[1]].name)
			}
			w.treatAsWithdraw("an attribute runs past the attribute list")
			return nil
		}
		if err := w.attribute(block[:start+size], block[start:start+size]); err != nil {
			return err
		}
		block = block[start+size:]
	}
	if w.TwoOctet {
		w.mergeAS4()
	}
	if w.set.Communities[attr.Extended] == "" && !w.set.HasBandwidth { // nothing is left of the attribute
		w.set.Partial &^= attr.PartialExtended
	}
	return nil
}

func (w *walk) attribute(whole, value string) error {
	flags, code := whole[0], whole[1]
	spec, again := &known[code], w.seen(code)
	w.codes[code/64] |= 1 << (code % 64)
	switch {
	case code == codeReach || code == codeUnreach:
		switch {
		case w.skipPrefixes:
		case again: // section 3 (g)
			return Notify(MalformedAttributes, "%s stands twice", spec.name)
		case flags&optionalTransitive != spec.flags || !w.multiprotocol(code, value): // sections 5.3 and 7.11
			return Notify(BadOptionalAttribute, "%s is malformed", spec.name).With([]byte(whole))
		}
	case again:
		w.discard(fmt.Sprintf("attribute %d stands twice", code))
	case spec.name == "" && flags&flagOptional == 0:
		return Notify(UnknownWellKnown, "attribute %d", code).With([]byte(whole))
	case spec.name == "":
		if flags&flagTransitive != 0 { // RFC 4271 section 5: pass it on, marked as partial
			w.set.Opaque += string([]byte{flags&0xf0 | flagPartial}) + whole[1:]
		}
	case spec.internal && w.External:
	case flags&optionalTransitive != spec.flags: // section 3 (c)
		w.treatAsWithdraw(spec.name + " has wrong flags")
	case w.value(code, value):
		if flags&flagPartial != 0 {
			w.set.Partial |= spec.partial
		}
	case spec.discard:
		w.discard(spec.name + " is malformed")
	default:
		w.treatAsWithdraw(spec.name + " is malformed")
	}
	return nil
}

// value takes in one attribute's value, and reports whether it is well formed (section 7).
func (w *walk) value(code byte, v string) (ok bool) {
	s := &w.set
	switch code {
	case codeOrigin:
		if ok = len(v) == 1 && attr.Origin(v[0]) <= attr.Incomplete; ok {
			s.Origin = attr.Origin(v[0])
		}
	case codePath:
		s.Path, ok = parsePath(v, w.TwoOctet)
	case codeAS4Path:
		w.as4Path, ok = parsePath(v, false)
	case codeNextHop:
		if ok = len(v) == 4; ok {
			w.nextHop = attr.RouterAddr(be32(v))
		}
	case codeMED:
		s.MED, ok = number(v)
		s.HasMED = ok
	case codeLocalPref:
		s.LocalPref, ok = number(v)
		s.HasLocalPref = ok
	case codeOriginator:
		s.OriginatorID, ok = number(v)
	case codeAtomic:
		ok = v == ""
		s.AtomicAggregate = ok
	case codeAggregator:
		if w.TwoOctet {
			v = "\x00\x00" + v
		}
		s.Aggregator, ok = aggregator(v)
	case codeAS4Aggregator:
		w.as4Aggregator, ok = aggregator(v)
	case codeClusterList:
		s.ClusterList, ok = list(v, 4)
	case codeCommunities:
		s.Communities[attr.Standard], ok = list(v, attr.Standard.Size())
	case codeLarge:
		s.Communities[attr.Large], ok = list(v, attr.Large.Size())
	case codeExtended:
		v, ok = list(v, attr.Extended.Size())
		w.extended(v)
	case codeExtended6:
		v, ok = list(v, extended6Size)
		w.extended6(v)
	case codeOTC:
		asn, whole := number(v)
		s.OnlyToCustomer, ok = attr.ASN(asn), whole && asn != 0
	}
	return ok
}

func number(v string) (uint32, bool) {
	if len(v) != 4 {
		return 0, false
	}
	return be32(v), true
}

func list(v string, itemSize int) (string, bool) {
	if v == "" || len(v)%itemSize != 0 {
		return "", false
	}
	return v, true
}

func aggregator(v string) (string, bool) {
	if len(v) != 8 || be32(v) == 0 { // RFC 7607
		return "", false
	}
	return v, true
}

// multiprotocol reads MP_REACH_NLRI or MP_UNREACH_NLRI (RFC 4760).
func (w *walk) multiprotocol(code byte, v string) bool {
	if len(v) < 3 {
		return false
	}
	m := multiprotocol{nlri: v[3:]}
	m.family, m.known = family(be16(v), v[2])
	if code == codeUnreach {
		w.unreach = m
		return true
	}
	if len(v) < 5 || len(v) < 5+int(v[3]) {
		return false
	}
	hop := v[4 : 4+int(v[3])]
	m.nlri = v[5+len(hop):]
	switch {
	case !m.known:
	case len(hop) == 4 && m.family == attr.IPv4:
		m.nextHop = attr.RouterAddr(be32(hop))
	case len(hop) == 16 || len(hop) == 32:
		m.nextHop = netip.AddrFrom16([16]byte([]byte(hop[:16])))
		if m.nextHop.IsUnspecified() || w.OffLink != nil && w.OffLink(m.nextHop) { // RFC 2545 section 3
			m.nextHop = netip.AddrFrom16([16]byte([]byte(hop[len(hop)-16:])))
		}
		m.nextHop = m.nextHop.Unmap()
		if m.nextHop.IsLinkLocalUnicast() {
			m.nextHop = m.nextHop.WithZone(w.Zone)
		}
	default:
		return false
	}
	w.reach = m
	return true
}
