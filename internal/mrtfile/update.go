package mrtfile

import (
	"errors"
	"fmt"
	"time"
)

// BGP4MP subtypes, RFC 6396 sections 4.4 and B.2.6, and RFC 8050 section 3. The others
// hold what the recorder itself sent.
const (
	stateChange       = 0
	message           = 1
	entry             = 2
	messageAS4        = 4
	stateChangeAS4    = 5
	messageAddPath    = 8
	messageAS4AddPath = 9
)

const (
	stateEstablished = 6
	messageOpen      = 1
	messageUpdate    = 2
)

func (r *Reader) bgp4mp(at time.Time, subtype uint16, c *cursor) error {
	switch subtype {
	case stateChange, stateChangeAS4, entry, message, messageAS4, messageAddPath, messageAS4AddPath:
	default:
		r.skipped++
		return nil
	}
	wide := subtype == messageAS4 || subtype == stateChangeAS4 || subtype == messageAS4AddPath
	asn := c.asn(wide)
	c.asn(wide) // the recorder's
	c.uint16()  // interface
	afi := c.uint16()
	if !isUnicast(afi, safiUnicast) {
		return fmt.Errorf("the peer's address family is %d, not IPv4 or IPv6", afi)
	}
	event := Event{Time: at, Peer: Peer{c.address(afi), asn}}
	c.address(afi) // the recorder's

	if subtype == entry {
		return r.entry(event, c)
	}
	if subtype == stateChange || subtype == stateChangeAS4 {
		if from, to := c.uint16(), c.uint16(); from == stateEstablished && to != stateEstablished {
			event.Down = true
			r.pending = append(r.pending, event)
		}
		return nil
	}
	const markerLen = 16
	held := len(c.rest)
	c.bytes(markerLen)
	if length := int(c.uint16()); length != held {
		return fmt.Errorf("the BGP message says it has %d bytes, and the record holds %d", length, held)
	}
	switch c.uint8() {
	case messageOpen:
		r.sessionOf(event.Peer).readOpen(*c)
	case messageUpdate:
		if subtype != messageAddPath && subtype != messageAS4AddPath {
			return r.update(event, c, wide, r.sessionOf(event.Peer).readNLRI)
		}
		return r.update(event, c, wide, func(data []byte, afi uint16) ([]NLRI, error) {
			list, _, err := readNLRI(data, afi, true)
			return list, err
		})
	}
	return nil
}

// entry reads one route of a table, as Zebra dumped them, RFC 6396 section B.2.6.1.
func (r *Reader) entry(event Event, c *cursor) error {
	c.bytes(8) // view, status and age
	afi := c.uint16()
	if !isUnicast(afi, c.uint8()) {
		r.skipped++
		return nil
	}
	nextHop := nextHopOf(c.bytes(int(c.uint8())))
	prefix, err := c.prefix(afi)
	if err != nil {
		return err
	}
	set, err := readAttributes(c.counted(), false)
	if err != nil {
		return fmt.Errorf("%s: %w", prefix, err)
	}
	event.Announced, event.NextHop, event.Attributes = []NLRI{{Prefix: prefix}}, nextHop, set.Attributes
	r.pending = append(r.pending, event)
	return nil
}

// update reads an UPDATE, RFC 4271 section 4.3 and RFC 4760. Withdrawals come
// first, so that a prefix in both lists ends up announced.
func (r *Reader) update(base Event, c *cursor, wide bool, prefixes func(data []byte, afi uint16) ([]NLRI, error)) error {
	withdrawn := c.counted()
	set, err := readAttributes(c.counted(), wide)
	if err != nil {
		return err
	}
	reach, unreach := cursor{rest: set.reach}, cursor{rest: set.unreach}
	var errs []error
	withdraw := func(afi uint16, data []byte) {
		event := base
		event.Withdrawn, err = prefixes(data, afi)
		if errs = append(errs, err); len(event.Withdrawn) > 0 {
			r.pending = append(r.pending, event)
		}
	}
	announce := func(afi uint16, data []byte, event Event) {
		event.Attributes = set.Attributes
		event.Announced, err = prefixes(data, afi)
		if errs = append(errs, err); len(event.Announced) > 0 {
			r.pending = append(r.pending, event)
		}
	}

	withdraw(afiIPv4, withdrawn)
	if afi, ok := r.family(&unreach); ok {
		withdraw(afi, unreach.rest)
	}
	base.NextHop = set.nextHop
	announce(afiIPv4, c.rest, base)
	if afi, ok := r.family(&reach); ok {
		base.NextHop = nextHopOf(reach.bytes(int(reach.uint8())))
		reach.uint8() // reserved
		announce(afi, reach.rest, base)
	}
	if reach.short || unreach.short {
		return errors.New("a multiprotocol attribute is too short")
	}
	return errors.Join(errs...)
}

// family reads the start of a multiprotocol attribute, which may be absent.
func (r *Reader) family(c *cursor) (afi uint16, ok bool) {
	if !c.more() {
		return 0, false
	}
	afi = c.uint16()
	if ok = isUnicast(afi, c.uint8()); !ok {
		r.skipped++
	}
	return afi, ok
}
