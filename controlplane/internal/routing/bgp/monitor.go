package bgp

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/internal/wait"
)

// View is a stage at which a peer's routes can be monitored.
type View bool

// The views.
const (
	BeforePolicy View = false
	AfterPolicy  View = true
)

// Monitored is an established session.
type Monitored struct {
	Local, Remote netip.AddrPort
	ASN           attr.ASN
	RouterID      uint32
	Since         time.Time
	// SentOpen and ReceivedOpen are whole messages.
	SentOpen, ReceivedOpen []byte
	// AddPath is the families in which the peer sends path identifiers.
	AddPath attr.Families
}

// Observer hears a monitor's news, under the speaker's lock, so it must not block or call the speaker.
type Observer interface {
	Up(*Monitored)
	// Down has the NOTIFICATION that ended the session, if one did. Otherwise byPeer says who closed it.
	Down(session *Monitored, n *wire.Notification, byPeer bool)
	// Routes may not keep the update. Its withdrawals go before its announcements.
	Routes(*Monitored, View, *Update)
}

// Monitor follows the sessions and their routes, from a full dump on. It keeps
// the latest state and no log, so a reader that is slow holds up nothing.
type Monitor struct {
	speaker *Speaker
	views   []View
	watches []*rib.Watch
	wake    wait.Signal
	// told is the sessions that the observer takes to be up.
	told map[*session]*Monitored
	// turn is the peer that was served last.
	turn   int
	update attr.Update
}

// Monitor starts one, which must be closed.
func (s *Speaker) Monitor(views ...View) *Monitor {
	m := &Monitor{speaker: s, views: views, wake: wait.NewSignal(), told: map[*session]*Monitored{}}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range views {
		m.watches = append(m.watches, s.rib.Watch(v == AfterPolicy))
	}
	s.monitors = append(s.monitors, m)
	m.wake.Raise()
	return m
}

// Close ends the monitor.
func (m *Monitor) Close() {
	s := m.speaker
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, w := range m.watches {
		s.rib.Unwatch(w)
	}
	s.monitors = slices.DeleteFunc(s.monitors, func(other *Monitor) bool { return other == m })
}

// Wake is signalled when Pull may have news.
func (m *Monitor) Wake() <-chan struct{} { return m.wake }

// Pull tells of every session that has come or gone, and then of a page of one peer's routes.
func (m *Monitor) Pull(o Observer) {
	s := m.speaker
	s.lockInTurn()
	defer s.unlockTurn()
	for c, told := range m.told {
		if c.peer.established != c {
			n, _ := errors.AsType[*wire.Notification](c.cause)
			_, broken := errors.AsType[*net.OpError](c.cause)
			o.Down(told, n, broken || errors.Is(c.cause, errClosedByPeer))
			delete(m.told, c)
		}
	}
	for _, p := range s.peers {
		if c := p.established; c != nil && m.told[c] == nil {
			m.told[c] = c.monitored()
			o.Up(m.told[c])
		}
	}
	for range s.peers {
		m.turn = (m.turn + 1) % len(s.peers)
		if p := s.peers[m.turn]; p.established != nil && m.pullRoutes(p, o) {
			m.wake.Raise()
			return
		}
	}
}

func (m *Monitor) pullRoutes(p *peer, o Observer) (busy bool) {
	for i, w := range m.watches {
		if m.speaker.rib.PullWatched(w, p.id, pageSize, &m.update) {
			busy = true
			o.Routes(m.told[p.established], m.views[i], &m.update)
		}
	}
	return busy
}

func (c *session) monitored() *Monitored {
	end := func(a net.Addr) netip.AddrPort {
		tcp, _ := a.(*net.TCPAddr)
		return netip.AddrPortFrom(addressOf(a), tcp.AddrPort().Port())
	}
	return &Monitored{
		Local: end(c.conn.LocalAddr()), Remote: end(c.conn.RemoteAddr()),
		ASN: c.agreed.remote.ASN, RouterID: c.agreed.remote.RouterID, Since: c.peer.status.Since,
		SentOpen: c.offered.Marshal(), ReceivedOpen: wire.Message(wire.TypeOpen, []byte(c.agreed.heard)), AddPath: c.agreed.decoder.AddPath,
	}
}

// Offers reports of each prefix whether a peer has a usable path through the next hop, for it or for one that covers it.
func (s *Speaker) Offers(prefixes []netip.Prefix, nextHop netip.Addr) []bool {
	offered := make([]bool, 0, len(prefixes))
	for page := range slices.Chunk(prefixes, pageSize) {
		s.lockInTurn()
		for _, p := range page {
			offered = append(offered, s.rib.Offers(p, nextHop))
		}
		s.unlockTurn()
	}
	return offered
}
