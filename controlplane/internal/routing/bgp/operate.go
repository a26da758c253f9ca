package bgp

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// Clearing is a way to clear a peer.
type Clearing string

// The ways.
const (
	// Hard ends the session, and both sides drop each other's routes.
	Hard Clearing = "hard"
	// Soft has both sides send their routes again (RFC 2918).
	Soft Clearing = "soft"
)

// named returns nil for a name that no peer has. The caller holds the lock.
func (s *Speaker) named(name string) *peer {
	if i := slices.IndexFunc(s.peers, func(p *peer) bool { return p.Label() == name }); i >= 0 {
		return s.peers[i]
	}
	return nil
}

// Clear clears a peer. A hard clear also ends its wait after a prefix limit.
func (s *Speaker) Clear(name string, how Clearing) (err error) {
	s.change(func() {
		switch p := s.named(name); {
		case p == nil:
			err = fmt.Errorf("no peer is named %q", name)
		case how == Hard:
			s.reset(p, wire.AdministrativeReset, "")
			p.redial = false
			s.startDialing(p)
		case p.established == nil:
			err = fmt.Errorf("peer %s has no session, so there is nothing to send again", name)
		default:
			c := p.established
			for _, f := range c.agreed.families.List() {
				s.rib.Refresh(p.id, f)
			}
			if c.agreed.remote.RouteRefresh {
				c.askAgain = c.agreed.families
			}
			c.wake.Raise()
		}
	})
	return err
}

// PeerRoutes yields the prefixes in one of a peer's tables, in order, with their paths. As with [Speaker.Routes], it is not a snapshot.
func (s *Speaker) PeerRoutes(name string, table rib.Table) iter.Seq2[netip.Prefix, []rib.PeerPath] {
	// The peer may go at any time, and its id be another's.
	with := func(f func(rib.PeerID)) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		p := s.named(name)
		if p != nil {
			f(p.id)
		}
		return p != nil
	}
	return func(yield func(netip.Prefix, []rib.PeerPath) bool) {
		var cursor rib.Cursor
		var prefixes []netip.Prefix
		for more := true; more; {
			if !with(func(id rib.PeerID) { prefixes, more = s.rib.AppendPeerPrefixes(prefixes, id, table, &cursor, pageSize) }) {
				return
			}
		}
		slices.SortFunc(prefixes, netip.Prefix.Compare)
		for _, prefix := range slices.Compact(prefixes) {
			var paths []rib.PeerPath
			if !with(func(id rib.PeerID) { paths = s.rib.PeerPaths(id, table, prefix) }) || len(paths) > 0 && !yield(prefix, paths) {
				return
			}
		}
	}
}

// Moves returns the latest changes of routes, the oldest first.
func (s *Speaker) Moves() []rib.RouteMove {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.Moves()
}
