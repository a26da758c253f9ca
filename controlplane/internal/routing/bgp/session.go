package bgp

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/internal/wait"
)

const defaultRestartTime = 120 * time.Second

// peer is a configured neighbour. The speaker's lock guards all but the atomics.
type peer struct {
	Peer
	id rib.PeerID
	// sessions is its connections, of which at most one is established.
	sessions    []*session
	established *session
	stopDialing func()
	// hangUp abandons the latest call, unless it has been answered.
	hangUp func()
	// calls counts them, so that an unnumbered peer's addresses take turns.
	calls int
	// remote is its address in the latest session.
	remote netip.Addr
	// heardAS is the ASN that it then had, where it may have any.
	heardAS attr.ASN
	// redial has the reconfiguration in hand start the dialling anew.
	redial    bool
	heldUntil time.Time
	watch     *peerWatch
	// status has the counters; the rest is filled in when asked for.
	status PeerStatus

	dialing     atomic.Int32
	updatesSent atomic.Uint64
}

// held says that it is kept down for having passed its prefix limit.
func (p *peer) held() bool { return time.Now().Before(p.heldUntil) }

func (p *peer) confirming() bool {
	return slices.ContainsFunc(p.sessions, func(c *session) bool { return c.confirming })
}

// session is one connection to a peer. Its goroutine passes through the states
// of RFC 4271 section 8 in straight-line code.
type session struct {
	*link
	speaker  *Speaker
	peer     *peer
	offered  wire.Open
	incoming bool
	// wake tells the writer that the RIB has something for it.
	wake wait.Signal
	// writing is set from before the writer takes a page until that is written.
	writing atomic.Bool

	// The speaker's lock guards these; agreed does not change once established.
	agreed     agreement
	confirming bool
	// askAgain is the families in which the peer is to be asked for its routes.
	askAgain attr.Families
	// follows is the session that was established when this one came in.
	follows *session
}

func (s *Speaker) newSession(p *peer, conn net.Conn, incoming bool) *session {
	hold := p.HoldTime.or(defaultHoldTime)
	c := &session{
		link: newLink(conn, hold), speaker: s, peer: p, incoming: incoming, wake: wait.NewSignal(), follows: p.established,
		offered: offer(cmp.Or(p.LocalAS.ASN, s.cfg.ASN), s.cfg.RouterID, hold, p.Families, p.AddPath),
	}
	c.offered.RouteRefresh, c.offered.Role = true, p.Role
	if p.graceful() {
		c.offered.Restart = s.restartOffer(p, c.offered.Families)
	}
	// A peer that connects again has given up its last attempt. This also bounds its connections.
	for _, old := range slices.Clone(p.sessions) {
		if old.incoming == incoming && old != p.established {
			s.end(old, wire.Notify(wire.Collision, ""))
		}
	}
	p.sessions = append(p.sessions, c)
	return c
}

func (s *Speaker) restartOffer(p *peer, families attr.Families) attr.Restart {
	r := attr.Restart{
		Capable: true, Restarting: s.rib.Restarting(), Time: p.RestartTime.or(defaultRestartTime),
		Families: families, LongLived: p.LongLivedStaleTime != 0, Notification: p.GracefulNotification,
	}
	// If only the last session broke, we went on forwarding too. Of a range's peer we may have forgotten that.
	if s.start == ForwardingKept || p.status.Flaps > 0 || p.established != nil || p.rangeName != "" && s.rib.Converged() {
		r.Forwarding, r.LongLivedForwarding = families, families
	}
	for _, f := range families.List() {
		r.LongLivedTime[f] = time.Duration(p.LongLivedStaleTime)
	}
	return r
}

func (c *session) run() {
	s := c.speaker
	err := c.open()
	if err == nil {
		s.goroutines.Go(c.send)
		err = c.receive()
	}
	s.change(func() { s.end(c, err) })
	c.close()
}

// open takes the session to Established.
func (c *session) open() error {
	agreed, err := c.exchangeOpens(&c.offered)
	if err != nil {
		return err
	}
	c.speaker.change(func() { err = c.acceptOpen(agreed) })
	if err != nil {
		return err
	}
	if err := c.confirm(&agreed); err != nil {
		return err
	}
	c.speaker.goroutines.Go(func() { c.keepAlive(agreed.hold) })
	for {
		c.speaker.change(func() { err = c.establish() })
		if !errors.Is(err, errSweeping) {
			return err
		}
		c.speaker.Settle()
	}
}

var errSweeping = errors.New("the paths of the last session are still being cleared")

// live returns why the session can no longer act, if so. The caller holds the lock.
func (c *session) live() error {
	switch {
	case isClosed(c.failed):
		return c.cause
	case c.speaker.stopped():
		return errStopping
	}
	return nil
}

var errStopping = errors.New("the speaker is stopping")

func (c *session) acceptOpen(a agreement) error {
	if err := c.live(); err != nil {
		return err
	}
	own, role := c.speaker.cfg.ASN, c.peer.Role
	switch theirs, wanted := &a.remote, c.peer.ASN.Number(own); {
	case wanted == 0 && (theirs.ASN == 0 || theirs.ASN == own || theirs.ASN == c.offered.ASN):
		return wire.Notify(wire.BadPeerAS, "the peer says that it is AS %d, but an external one is configured", theirs.ASN)
	case wanted != 0 && theirs.ASN != wanted:
		return wire.Notify(wire.BadPeerAS, "the peer says that it is AS %d, but AS %d is configured", theirs.ASN, wanted)
	case role != attr.NoRole && theirs.Role != role.Counterpart() && (theirs.Role != attr.NoRole || c.peer.StrictRole): // RFC 9234 section 4.2
		return wire.Notify(wire.RoleMismatch, "our role is %s, so the peer's must be %s, and it is %s", role, role.Counterpart(), theirs.Role)
	case theirs.ASN == c.offered.ASN && theirs.RouterID == c.offered.RouterID: // RFC 6286 section 2.2
		return wire.Notify(wire.BadIdentifier, "an internal peer has our own router ID")
	case a.families == 0:
		return wire.Notify(wire.BadCapability, "no address family in common")
	}
	// Were a call of ours to get through later, the peer would take it for a restart.
	if c.peer.hangUp != nil {
		c.peer.hangUp()
	}
	a.decoder.OffLink = c.speaker.offLinkFor(c.peer, a.decoder.Zone)
	a.decoder.Bandwidth = wire.BandwidthEncoding(c.peer.BandwidthEncoding)
	a.encoder.Bandwidth = a.decoder.Bandwidth
	c.hardResets.Store(a.restart.Notification)
	c.agreed, c.confirming = a, true
	return c.resolveCollision()
}

// resolveCollision leaves one of two connections (RFC 4271 section 6.8, RFC 6286 section 2.3).
func (c *session) resolveCollision() error {
	lost := wire.Notify(wire.Collision, "")
	// RFC 4724 section 4.2: a peer that calls again has restarted unnoticed. The
	// old session stands until the new one is established.
	if old := c.peer.established; old != nil && (old != c.follows || !old.agreed.restart.Capable) {
		return lost
	}
	weCall := cmp.Or(cmp.Compare(c.offered.RouterID, c.agreed.remote.RouterID), cmp.Compare(c.offered.ASN, c.agreed.remote.ASN)) > 0
	for _, other := range slices.Clone(c.peer.sessions) {
		switch {
		case other == c || !other.confirming:
		case c.incoming == weCall:
			return lost
		default:
			c.speaker.end(other, lost)
		}
	}
	return nil
}

func (c *session) establish() error {
	if err := c.live(); err != nil {
		return err
	}
	s, p, a := c.speaker, c.peer, &c.agreed
	if p.established != nil {
		s.end(p.established, errors.New("the peer restarted and connected again"))
	}
	otherAS := p.ASN == External && p.heardAS != a.remote.ASN
	if otherAS && s.rib.Kept(p.id) > 0 { // the stale paths are another router's
		s.rib.PeerDown(time.Now(), p.id, false)
	}
	if s.rib.Sweeping(p.id) {
		return errSweeping
	}
	if otherAS {
		p.heardAS = a.remote.ASN
		s.rib.ConfigurePeer(p.id, s.forRIB(&p.Peer, p.heardAS))
	}
	p.status.Hint = ""
	c.confirming, c.follows, p.established, p.status.Since = false, nil, c, time.Now()
	p.remote = addressOf(c.conn.RemoteAddr())
	s.rib.PeerUp(time.Now(), p.id, rib.Session{
		RouterID: a.remote.RouterID, LocalAddress: a.local, Families: a.families,
		AddPath: a.encoder.AddPath, ExtendedNextHop: a.remote.ExtendedNextHop, Restart: a.restart,
	})
	s.followBFD(p)
	s.log.Info("peer is up", "peer", p.Label(), "families", a.families.String())
	return nil
}

// end takes a session from its peer at once; its goroutine closes the connection.
func (s *Speaker) end(c *session, cause error) {
	p := c.peer
	i := slices.Index(p.sessions, c)
	if i < 0 {
		return
	}
	p.sessions = slices.Delete(p.sessions, i, i+1)
	if s.stopped() {
		_ = c.fail(s.exitCause(c))
		return
	}
	cause = c.fail(cause)
	var n *wire.Notification
	notified := errors.As(cause, &n)
	if c != p.established {
		if p.established == nil && (!notified || n.Code != wire.Collision) {
			s.noteError(p, cause)
		}
		return
	}
	p.established = nil
	switch restart := &c.agreed.restart; {
	case s.links.isDown(p.Address):
		s.rib.PeerDown(time.Now(), p.id, false)
	case notified && n.Code == wire.HoldTimerExpired && restart.LongLived && !restart.Notification:
		s.rib.PeerSilent(time.Now(), p.id)
	default: // RFC 4724 section 4.2, RFC 8538 section 4
		s.rib.PeerDown(time.Now(), p.id, !notified || restart.Notification && !n.Final())
	}
	p.status.Since, p.status.LastError, p.status.Hint = time.Now(), cause.Error(), ""
	p.status.Flaps++
	s.log.Warn("peer is down", "peer", p.Label(), "reason", cause, "stale_paths", s.rib.Kept(p.id))
}

var errRestarting = errors.New("closed for a graceful restart")

func (s *Speaker) exitCause(c *session) error {
	if s.exit == ExitGraceful && c.agreed.restart.Capable {
		return errRestarting
	}
	return wire.Notify(wire.Shutdown, "")
}

// noteError records why a peer does not come up, and logs it unless it is the same as last time.
func (s *Speaker) noteError(p *peer, err error) {
	if op, ok := errors.AsType[*net.OpError](err); ok { // its port numbers would make each one new
		err = op.Err
	}
	if text := err.Error(); text != p.status.LastError {
		p.status.LastError = text
		s.log.Warn("peer does not come up", "peer", p.Label(), "reason", text)
	}
}
