// Package bmp reads a router's BGP Monitoring Protocol feed (RFC 7854).
package bmp

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// Kind is what a message means to a collector.
type Kind uint8

// The kinds. The last three are messages that were skipped.
const (
	Initiation Kind = iota
	PeerUp
	PeerDown
	Routes
	Ignored   // sound, and of no use here
	Unknown   // of a type that we do not know
	Malformed // cut short, or not as its type demands
)

// Peer is a BGP neighbour of the router.
type Peer struct {
	Address netip.Addr
	ASN     attr.ASN
	ID      uint32
}

// Message is good until the next is read.
type Message struct {
	Kind Kind
	// Name is the sysName of an Initiation.
	Name string
	Peer Peer
	// Families is what a PeerUp's session carries.
	Families attr.Families
	// PostPolicy says that Update is as import policy left it.
	PostPolicy bool
	Update     attr.Update
	// Fault says what was wrong with the attributes, where Update has lost one or its routes for it (RFC 7606).
	Fault string
}

// ErrFraming says that the stream cannot be followed any further.
var ErrFraming = errors.New("the stream is not BMP version 3")

const (
	version       = 3
	headerLen     = 6
	peerHeaderLen = 42
	// maxLen holds an extended BGP message (RFC 8654), or two OPENs, with room to spare.
	maxLen   = 1 << 18
	maxPeers = 1 << 16
)

// The message types (section 4.1).
const (
	typeRouteMonitoring = iota
	typeStatistics
	typePeerDown
	typePeerUp
	typeInitiation
	typeTermination
	typeRouteMirroring
)

// The flags of a per-peer header (section 4.2, RFC 8671).
const (
	flagIPv6       = 0x80
	flagPostPolicy = 0x40
	flagTwoOctet   = 0x20
	flagRIBOut     = 0x10
)

// Reader reads one connection.
type Reader struct {
	from *bufio.Reader
	// addPath has the peers whose prefixes come with path identifiers.
	addPath map[netip.Addr]attr.Families
	isFRR   bool
	message Message
}

// NewReader returns a Reader that reads ahead.
func NewReader(from io.Reader) *Reader {
	return &Reader{from: bufio.NewReaderSize(from, maxLen), addPath: map[netip.Addr]attr.Families{}}
}

// Next returns io.EOF at the stream's end or a Termination, and io.ErrUnexpectedEOF where it ends inside a message.
func (r *Reader) Next() (*Message, error) {
	header, err := r.from.Peek(headerLen)
	if err != nil {
		if len(header) > 0 {
			err = cutShort(err)
		}
		return nil, err
	}
	length, kind := int64(binary.BigEndian.Uint32(header[1:])), header[5]
	if header[0] != version || length < headerLen {
		return nil, fmt.Errorf("%w: a message has version %d and %d bytes", ErrFraming, header[0], length)
	}
	if kind == typeTermination {
		return nil, io.EOF
	}
	r.message.Kind = Malformed
	if length <= maxLen {
		whole, err := r.from.Peek(int(length))
		if err != nil {
			return nil, cutShort(err)
		}
		r.message.Kind = r.read(kind, whole[headerLen:])
	}
	if _, err := io.CopyN(io.Discard, r.from, length); err != nil {
		return nil, cutShort(err)
	}
	return &r.message, nil
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (r *Reader) read(kind byte, body []byte) Kind {
	switch {
	case kind == typeInitiation:
		return r.initiation(body)
	case kind > typeRouteMirroring:
		return Unknown
	case len(body) < peerHeaderLen:
		return Malformed
	}
	// Other peer types are of VRFs, or the Loc-RIB.
	global, flags := body[0] == 0, body[1]
	if !global || flags&flagRIBOut != 0 {
		return Ignored
	}
	peer := Peer{netip.AddrFrom4([4]byte(body[22:])), attr.ASN(binary.BigEndian.Uint32(body[26:])), binary.BigEndian.Uint32(body[30:])}
	if flags&flagIPv6 != 0 {
		peer.Address = netip.AddrFrom16([16]byte(body[10:])).Unmap()
	}
	r.message.Peer, r.message.PostPolicy = peer, flags&flagPostPolicy != 0
	switch body = body[peerHeaderLen:]; kind {
	case typePeerUp:
		return r.peerUp(body)
	case typePeerDown:
		delete(r.addPath, peer.Address)
		return PeerDown
	case typeRouteMonitoring:
		return r.routes(body, flags&flagTwoOctet != 0)
	}
	return Ignored
}

func (r *Reader) initiation(body []byte) Kind {
	const sysDescr, sysName = 1, 2
	for r.message.Name = ""; len(body) > 0; {
		if len(body) < 4 {
			return Malformed
		}
		end := 4 + int(binary.BigEndian.Uint16(body[2:]))
		if end > len(body) {
			return Malformed
		}
		switch value := string(body[4:end]); binary.BigEndian.Uint16(body) {
		case sysName:
			r.message.Name = value
		case sysDescr:
			r.isFRR = strings.HasPrefix(value, "FRRouting")
		}
		body = body[end:]
	}
	return Initiation
}

// cutBGP takes one BGP message of a type off the front.
func cutBGP(b []byte, want wire.Type) (body, rest []byte, ok bool) {
	if len(b) < wire.HeaderLen {
		return nil, nil, false
	}
	length := int(binary.BigEndian.Uint16(b[16:]))
	if length < wire.HeaderLen || length > len(b) || wire.Type(b[18]) != want {
		return nil, nil, false
	}
	return b[wire.HeaderLen:length], b[length:], true
}

// peerUp reads the OPEN that the router sent and the one that it received (section 4.10).
func (r *Reader) peerUp(body []byte) Kind {
	const endpointsLen, leastOpen = 20, 10
	if len(body) < endpointsLen || len(r.addPath) >= maxPeers {
		return Malformed
	}
	body = body[endpointsLen:]
	var opens [2]wire.Open
	for i := range opens {
		open, rest, ok := cutBGP(body, wire.TypeOpen)
		if !ok || len(open) < leastOpen {
			return Malformed
		}
		var err error
		if opens[i], err = wire.ParseOpen(open); err != nil {
			return Malformed
		}
		body = rest
	}
	sent, received := opens[0], opens[1]
	r.message.Families = sent.Families & received.Families
	r.addPath[r.message.Peer.Address] = sent.AddPathReceive & received.AddPathSend
	return PeerUp
}

func (r *Reader) routes(body []byte, twoOctet bool) Kind {
	update, _, ok := cutBGP(body, wire.TypeUpdate)
	if !ok {
		return Malformed
	}
	m := &r.message
	// The session is not taken as external, so that the LOCAL_PREF that policy set is read.
	d := wire.Decoder{Families: attr.AllFamilies, AddPath: r.addPath[m.Peer.Address], TwoOctet: twoOctet}
	var err error
	m.Fault, err = d.Decode(update, &m.Update)
	// FRR 8 leaves the identifiers out, whatever the session agreed.
	if r.isFRR && d.AddPath != 0 && (err != nil || hasHugeID(&m.Update)) {
		d.AddPath = 0
		if m.Fault, err = d.Decode(update, &m.Update); err == nil {
			delete(r.addPath, m.Peer.Address)
		}
	}
	if err != nil {
		return Malformed
	}
	return Routes
}

// hasHugeID finds a prefix that was taken for an identifier, by its length in the first byte.
func hasHugeID(u *attr.Update) bool {
	huge := func(n attr.NLRI) bool { return n.PathID>>24 != 0 }
	return slices.ContainsFunc(u.Withdrawn, huge) ||
		slices.ContainsFunc(u.Announced, func(a attr.Announcement) bool { return slices.ContainsFunc(a.NLRI, huge) })
}
