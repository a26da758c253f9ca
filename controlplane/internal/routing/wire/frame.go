// Package wire reads and writes BGP messages.
//
// OPEN, its capabilities, NOTIFICATION and ROUTE-REFRESH go through GoBGP's
// codecs, which get only values that are framed here first. UPDATEs are walked
// here, as RFC 7606 asks: GoBGP's parser panics on some malformed ones, misreads
// others, and would decode lists that package attr keeps in wire form anyway.
package wire

import (
	"encoding/binary"
	"io"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Type is the type of a message.
type Type uint8

// The message types (RFC 4271 section 4.1, RFC 2918).
const (
	TypeOpen Type = 1 + iota
	TypeUpdate
	TypeNotification
	TypeKeepalive
	TypeRouteRefresh
)

// Sizes of a message, with its header.
const (
	HeaderLen = 19
	MaxLen    = 4096
)

const marker = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"

var bodyLimits = [...]struct{ least, most int }{
	TypeOpen:         {10, MaxLen - HeaderLen},
	TypeUpdate:       {4, MaxLen - HeaderLen},
	TypeNotification: {2, MaxLen - HeaderLen},
	TypeKeepalive:    {0, 0},
	TypeRouteRefresh: {4, MaxLen - HeaderLen},
}

// Reader splits a stream into messages.
type Reader struct {
	from io.Reader
	buf  []byte
	// unread is the part of buf that Next has not returned.
	unread []byte
}

// NewReader returns a Reader that reads ahead.
func NewReader(from io.Reader) *Reader { return &Reader{from: from, buf: make([]byte, 16*MaxLen)} }

// Ready reports whether Next can return without reading.
func (r *Reader) Ready() bool {
	return len(r.unread) >= HeaderLen && len(r.unread) >= int(binary.BigEndian.Uint16(r.unread[16:]))
}

// Next returns a message's type and body, which is good until the next call.
// For a bad header the error is the *Notification to send (RFC 4271 section 6.1).
func (r *Reader) Next() (Type, []byte, error) {
	if err := r.fill(HeaderLen); err != nil {
		return 0, nil, err
	}
	length, t := int(binary.BigEndian.Uint16(r.unread[16:])), Type(r.unread[18])
	switch {
	case string(r.unread[:16]) != marker:
		return 0, nil, Notify(NotSynchronized, "")
	case t < TypeOpen || t > TypeRouteRefresh:
		return 0, nil, Notify(BadType, "type %d", t).With(r.unread[18:19])
	case length-HeaderLen < bodyLimits[t].least || length-HeaderLen > bodyLimits[t].most:
		return 0, nil, Notify(BadLength, "%d bytes in a message of type %d", length, t).With(r.unread[16:18])
	}
	if err := r.fill(length); err != nil {
		return 0, nil, err
	}
	body := r.unread[HeaderLen:length:length]
	r.unread = r.unread[length:]
	return t, body, nil
}

func (r *Reader) fill(want int) error {
	if len(r.unread) >= want {
		return nil
	}
	have := copy(r.buf, r.unread)
	n, err := io.ReadAtLeast(r.from, r.buf[have:], want-have)
	r.unread = r.buf[:have+n]
	return err
}

// begin appends a header, whose length end fills in.
func begin(b []byte, t Type) []byte { return append(append(b, marker...), 0, 0, byte(t)) }

func end(b []byte, start int) []byte {
	binary.BigEndian.PutUint16(b[start+16:], uint16(len(b)-start))
	return b
}

// Message returns a whole message with this body.
func Message(t Type, body []byte) []byte { return end(append(begin(nil, t), body...), 0) }

// Keepalive returns a KEEPALIVE.
func Keepalive() []byte { return Message(TypeKeepalive, nil) }

// RouteRefresh returns a request for the routes of a family (RFC 2918).
func RouteRefresh(f attr.Family) []byte {
	return serialize(gobgp.NewBGPRouteRefreshMessage(afi(f), 0, safiUnicast))
}

// ParseRouteRefresh returns the family asked for. Other families and the
// markers of enhanced route refresh are to be ignored.
func ParseRouteRefresh(body []byte) (attr.Family, bool) {
	var m gobgp.BGPRouteRefresh
	if m.DecodeFromBytes(body) != nil || m.Demarcation != 0 {
		return 0, false
	}
	return family(m.AFI, m.SAFI)
}

// serialize takes a fresh message only, since GoBGP keeps the first length it computed.
func serialize(m *gobgp.BGPMessage) []byte {
	b, err := m.Serialize()
	if err != nil {
		panic("wire: a message of bounded size does not encode: " + err.Error())
	}
	return b
}

const safiUnicast = gobgp.SAFI_UNICAST

func afi(f attr.Family) uint16 { return uint16(f) + gobgp.AFI_IP }

func family(afi uint16, safi uint8) (attr.Family, bool) {
	return attr.Family(afi - gobgp.AFI_IP), safi == safiUnicast && (afi == gobgp.AFI_IP || afi == gobgp.AFI_IP6)
}
