package mrtfile

import "slices"

// RFC 8050 gives UPDATEs with path identifiers subtypes of their own, but some recorders write
// them under the plain ones. They record the peer's OPEN and not their own, so an offer of
// add-path does not tell whether it was taken up. The bytes have to decide.

// session is what the plain records of one peer have shown, by address family.
type session struct {
	opened           bool
	offered, withIDs [afiIPv6 + 1]bool
}

// maxSessions bounds what is remembered. Beyond it each record stands alone.
const maxSessions = 1 << 16

func (r *Reader) sessionOf(peer Peer) *session {
	s := r.sessions[peer]
	if s == nil {
		s = &session{}
		if len(r.sessions) < maxSessions {
			r.sessions[peer] = s
		}
	}
	return s
}

// readOpen notes where the peer offers to send path identifiers, RFC 7911 section 4.
func (s *session) readOpen(c cursor) {
	const fixedLen, capabilities, addPath, send, extended = 9, 2, 69, 2, 255
	c.bytes(fixedLen)
	*s = session{opened: c.uint8() != extended} // the form of RFC 9072 is not read, so the offer is unknown
	for s.opened && c.more() {
		kind := c.uint8()
		for list := (cursor{rest: c.bytes(int(c.uint8()))}); kind == capabilities && list.more(); {
			code := list.uint8()
			for value := (cursor{rest: list.bytes(int(list.uint8()))}); code == addPath && value.more(); {
				if afi, safi, mode := value.uint16(), value.uint8(), value.uint8(); isUnicast(afi, safi) {
					s.offered[afi] = mode&send != 0
				}
			}
		}
	}
}

// readNLRI reads a list as the peer's last one was read, unless only the other way makes sense of it.
func (s *session) readNLRI(data []byte, afi uint16) ([]NLRI, error) {
	list, odd, err := readNLRI(data, afi, s.withIDs[afi])
	if (err == nil && !odd) || (s.opened && !s.offered[afi]) {
		return list, err
	}
	other, odd, otherErr := readNLRI(data, afi, !s.withIDs[afi])
	// Routers count their identifiers up from 0. With no offer on record, a huge one is more likely damage.
	huge := slices.ContainsFunc(other, func(n NLRI) bool { return n.PathID>>24 != 0 })
	if otherErr != nil || odd || (huge && !s.opened) {
		return list, err
	}
	s.withIDs[afi] = !s.withIDs[afi]
	return other, nil
}
