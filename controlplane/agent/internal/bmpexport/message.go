package bmpexport

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

const version = 3

// The types of message (section 4.1).
const (
	routeMonitoring = 0
	peerDown        = 2
	peerUp          = 3
	initiation      = 4
	termination     = 5
)

// The flags of the per-peer header (section 4.2).
const (
	flagIPv6       = 0x80
	flagPostPolicy = 0x40
)

// The reasons of a Peer Down (section 4.9).
const (
	weNotified   = 1
	weClosed     = 2
	peerNotified = 3
	peerClosed   = 4
)

// The types of information (sections 4.4 and 4.5).
const (
	terminationReason = 1
	sysDescr          = 1
	sysName           = 2
)

// writer is the [bgp.Observer] that turns news into messages.
type writer struct {
	out      []byte
	messages uint64
	encoder  wire.Encoder
	updates  []byte
}

func (w *writer) begin(kind byte) (start int) {
	w.messages++
	start, w.out = len(w.out), append(w.out, version, 0, 0, 0, 0, kind)
	return start
}

func (w *writer) end(start int) {
	binary.BigEndian.PutUint32(w.out[start+1:], uint32(len(w.out)-start))
}

func (w *writer) information(kind uint16, value string) {
	value = value[:min(len(value), 255)] // RFC 1213's DisplayString
	w.out = append(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(w.out, kind), uint16(len(value))), value...)
}

func (w *writer) initiate(name, description string) {
	defer w.end(w.begin(initiation))
	w.information(sysDescr, description)
	w.information(sysName, name)
}

func (w *writer) terminate() {
	defer w.end(w.begin(termination))
	w.information(terminationReason, "\x00\x00") // administratively closed
}

func (w *writer) address(a netip.Addr) {
	b := a.As16()
	if a.Is4() {
		b[10], b[11] = 0, 0
	}
	w.out = append(w.out, b[:]...)
}

// peer writes the per-peer header. The zero time says that it is not known.
func (w *writer) peer(s *bgp.Monitored, flags byte, at time.Time) {
	if s.Remote.Addr().Is6() {
		flags |= flagIPv6
	}
	w.out = binary.BigEndian.AppendUint64(append(w.out, 0, flags), 0) // a global peer has no distinguisher
	w.address(s.Remote.Addr())
	fields := [4]uint32{uint32(s.ASN), s.RouterID}
	if !at.IsZero() {
		fields[2], fields[3] = uint32(at.Unix()), uint32(at.Nanosecond()/1000)
	}
	for _, n := range fields {
		w.out = binary.BigEndian.AppendUint32(w.out, n)
	}
}

// Up follows section 4.10.
func (w *writer) Up(s *bgp.Monitored) {
	defer w.end(w.begin(peerUp))
	w.peer(s, 0, s.Since)
	w.address(s.Local.Addr())
	w.out = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(w.out, s.Local.Port()), s.Remote.Port())
	w.out = append(append(w.out, s.SentOpen...), s.ReceivedOpen...)
}

// Down follows section 4.9.
func (w *writer) Down(s *bgp.Monitored, n *wire.Notification, byPeer bool) {
	defer w.end(w.begin(peerDown))
	w.peer(s, 0, time.Now())
	switch {
	case n != nil && n.Received:
		w.out = append(append(w.out, peerNotified), n.Marshal()...)
	case n != nil:
		w.out = append(append(w.out, weNotified), n.Marshal()...)
	case byPeer:
		w.out = append(w.out, peerClosed)
	default:
		w.out = append(w.out, weClosed, 0, 0) // no event of the state machine applies
	}
}

// Routes follows section 4.6. The RIB does not keep when a path came.
func (w *writer) Routes(s *bgp.Monitored, view bgp.View, u *bgp.Update) {
	w.encoder.AddPath = s.AddPath
	b := w.encoder.AppendWithdrawals(w.updates[:0], u.Withdrawn)
	for i := range u.Announced {
		a := &u.Announced[i]
		var err error
		if b, err = w.encoder.AppendAnnouncements(b, &a.Set, a.NLRI); err != nil {
			b = w.encoder.AppendWithdrawals(b, a.NLRI) // policy, or wider ASNs, made it too long
		}
	}
	for _, f := range u.EndOfRIB.List() {
		b = w.encoder.AppendEndOfRIB(b, f)
	}
	var flags byte
	if view == bgp.AfterPolicy {
		flags = flagPostPolicy
	}
	for w.updates = b; len(b) > 0; {
		const lengthAt = 16 // RFC 4271 section 4.1
		size, start := binary.BigEndian.Uint16(b[lengthAt:]), w.begin(routeMonitoring)
		w.peer(s, flags, time.Time{})
		w.out, b = append(w.out, b[:size]...), b[size:]
		w.end(start)
	}
}
