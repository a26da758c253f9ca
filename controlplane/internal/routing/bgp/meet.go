package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
)

// Side is one speaker's half of a session.
type Side struct {
	*Config
	Peer *Peer
}

// ShownASN is the one in its OPEN.
func (s Side) ShownASN() attr.ASN { return cmp.Or(s.Peer.LocalAS.ASN, s.ASN) }

// Refusal says why it would not keep a session with another, or is nil.
func (s Side) Refusal(far Side) error {
	role, theirs := s.Peer.Role, far.ShownASN()
	switch wanted := s.Peer.ASN.Number(s.ASN); {
	case wanted == 0 && (theirs == s.ASN || theirs == s.ShownASN()):
		return fmt.Errorf("it must be external, and is in AS %d too", theirs)
	case wanted != 0 && theirs != wanted:
		return fmt.Errorf("it is in AS %d, not %d", theirs, wanted)
	case role != attr.NoRole && far.Peer.Role != role.Counterpart() && (far.Peer.Role != attr.NoRole || s.Peer.StrictRole):
		return fmt.Errorf("its role is not %s", role.Counterpart())
	case theirs == s.ShownASN() && far.RouterID == s.RouterID:
		return errors.New("it is internal, and has the same router ID")
	case s.Peer.Password != far.Peer.Password:
		return errors.New("the passwords differ")
	case families(s.Peer.Families)&families(far.Peer.Families) == 0:
		return errors.New("they have no address family in common")
	}
	return nil
}

// Session is what its RIB is told once the two have met, for a rehearsal, in which no switch ever loses its tables.
func (s Side) Session(far Side, local netip.Addr) rib.Session {
	ours, theirs := offer(s.ASN, s.RouterID, 0, s.Peer.Families, s.Peer.AddPath), offer(far.ASN, far.RouterID, 0, far.Peer.Families, far.Peer.AddPath)
	session := rib.Session{RouterID: theirs.RouterID, LocalAddress: local, Families: ours.Families & theirs.Families, ExtendedNextHop: theirs.ExtendedNextHop}
	session.AddPath = ours.AddPathSend & theirs.AddPathReceive & session.Families
	if s.Peer.graceful() && far.Peer.graceful() {
		session.Restart = attr.Restart{Capable: true, Time: far.Peer.RestartTime.or(defaultRestartTime), Families: theirs.Families, Forwarding: theirs.Families}
	}
	return session
}

// Patience is how long a peer may be silent before its session ends: by BFD where both have it (RFC 5880 section 6.8.4), and else by the hold time.
func (p *Peer) Patience(far *Peer) time.Duration {
	hold := min(p.HoldTime.or(defaultHoldTime), far.HoldTime.or(defaultHoldTime))
	if !p.BFD.On() || !far.BFD.On() {
		return hold
	}
	theirs := far.BFD.Timers()
	return min(hold, time.Duration(theirs.Multiplier)*max(p.BFD.Timers().Interval, theirs.Interval))
}
