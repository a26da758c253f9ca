package mrtfile

import (
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// TABLE_DUMP_V2 subtypes, RFC 6396 section 4.3 and RFC 8050 section 4.
const (
	peerIndexTable    = 1
	ribIPv4           = 2
	ribIPv6           = 4
	ribGeneric        = 6
	ribIPv4AddPath    = 8
	ribIPv6AddPath    = 10
	ribGenericAddPath = 12
)

// tableDump reads one route, RFC 6396 section 4.2. The subtype is the family.
func (r *Reader) tableDump(at time.Time, afi uint16, c *cursor) error {
	if !isUnicast(afi, safiUnicast) {
		r.skipped++
		return nil
	}
	c.bytes(4) // view and sequence number
	prefix, err := makePrefix(c.address(afi), int(c.uint8()))
	if err != nil {
		return err
	}
	c.bytes(5) // status and age
	peer := Peer{c.address(afi), c.asn(false)}
	return r.dumped(at, peer, NLRI{Prefix: prefix}, c.counted(), false)
}

func (r *Reader) tableDumpV2(at time.Time, subtype uint16, c *cursor) error {
	if subtype == peerIndexTable {
		r.readPeerIndex(c)
		return nil
	}
	var afi uint16
	safi := uint8(safiUnicast)
	switch subtype {
	case ribIPv4, ribIPv4AddPath:
		c.uint32() // sequence number
		afi = afiIPv4
	case ribIPv6, ribIPv6AddPath:
		c.uint32()
		afi = afiIPv6
	case ribGeneric, ribGenericAddPath:
		c.uint32()
		afi, safi = c.uint16(), c.uint8()
	}
	if !isUnicast(afi, safi) {
		r.skipped++
		return nil
	}
	if r.peers == nil {
		return errors.New("routes come before the PEER_INDEX_TABLE; the start of the dump is missing")
	}
	var nlri NLRI
	// RFC 8050 section 4.2: a generic record has the identifier in its NLRI, not in each entry.
	if subtype == ribGenericAddPath {
		nlri.PathID = c.uint32()
	}
	var err error
	if nlri.Prefix, err = c.prefix(afi); err != nil {
		return err
	}
	for n := c.uint16(); n > 0 && !c.short; n-- {
		index := int(c.uint16())
		if index >= len(r.peers) {
			return fmt.Errorf("%s is from peer %d, but the PEER_INDEX_TABLE lists %d", nlri.Prefix, index, len(r.peers))
		}
		c.uint32() // age
		if subtype == ribIPv4AddPath || subtype == ribIPv6AddPath {
			nlri.PathID = c.uint32()
		}
		if err := r.dumped(at, r.peers[index], nlri, c.counted(), true); err != nil {
			return err
		}
	}
	return nil
}

// readPeerIndex follows RFC 6396 section 4.3.1.
func (r *Reader) readPeerIndex(c *cursor) {
	const ipv6Peer, wideASN = 1, 2
	c.uint32()  // the collector's identifier
	c.counted() // the view's name
	peers := []Peer{}
	for n := c.uint16(); n > 0 && !c.short; n-- {
		kind, afi := c.uint8(), uint16(afiIPv4)
		if kind&ipv6Peer != 0 {
			afi = afiIPv6
		}
		c.uint32() // the peer's identifier
		peers = append(peers, Peer{c.address(afi), c.asn(kind&wideASN != 0)})
	}
	if r.peers = peers; c.short {
		r.peers = nil
	}
}

func (r *Reader) dumped(at time.Time, peer Peer, nlri NLRI, attributes []byte, wide bool) error {
	set, err := readAttributes(attributes, wide)
	if err != nil {
		return fmt.Errorf("%s: %w", nlri.Prefix, err)
	}
	event := Event{Time: at, Peer: peer, Announced: []NLRI{nlri}, Attributes: set.Attributes}
	if nlri.Prefix.Addr().Is4() {
		event.NextHop = set.nextHop
	}
	if !event.NextHop.IsValid() {
		event.NextHop = dumpedNextHop(set.reach)
	}
	r.pending = append(r.pending, event)
	return nil
}

// dumpedNextHop reads MP_REACH_NLRI in the short form of RFC 6396 section
// 4.3.4, or in the full one that some routers write all the same.
func dumpedNextHop(reach []byte) netip.Addr {
	c := cursor{rest: reach}
	if len(reach) > 0 && int(reach[0]) != len(reach)-1 {
		c.bytes(3) // the family
	}
	return nextHopOf(c.bytes(int(c.uint8())))
}

// nextHopOf takes the global address, where a link-local one follows it.
func nextHopOf(field []byte) netip.Addr {
	address, _ := netip.AddrFromSlice(field[:min(len(field), 16)])
	return address.Unmap()
}
