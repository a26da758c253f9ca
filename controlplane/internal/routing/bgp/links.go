package bgp

import (
	"errors"
	"net/netip"
	"slices"
	"time"
)

var (
	errLinkDown = errors.New("its port is down")
	errNotFound = errors.New("no router has been heard on its port")
)

// Unnumbered returns the address of a peer that is whichever router has a
// link-local address on an interface. No router has that very address (RFC 4291 section 2.6.1).
func Unnumbered(zone string) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80}).WithZone(zone)
}

func (p *Peer) unnumbered() bool { return p.Address == Unnumbered(p.Address.Zone()) }

// Links is what the ports mean for the peers. The speaker keeps its maps.
type Links struct {
	// Down reports whether an address is on a port that has no link. It may be nil.
	Down func(netip.Addr) bool
	// OffLink reports whether a global address is known not to be on the link with this zone. It may be nil.
	OffLink func(zone string, global netip.Addr) bool
	// Found has, for the address of each unnumbered peer, those that it may be at.
	Found map[netip.Addr][]netip.Addr
}

func (l *Links) isDown(a netip.Addr) bool { return l.Down != nil && l.Down(a) }

// SetLinks ends the sessions over a port that has gone down, with no grace for
// their routes, and calls at once the peers that have come within reach.
func (s *Speaker) SetLinks(links Links) {
	s.change(func() {
		old := s.links
		s.links = links
		s.offLink.Store(&links.OffLink)
		if err := s.setPasswords(s.cfg.Peers); err != nil {
			s.log.Warn("an unnumbered peer cannot connect", "error", err)
		}
		for _, p := range s.peers {
			down, wasDown := links.isDown(p.Address), old.isDown(p.Address)
			s.rib.SetCutOff(p.id, down)
			switch {
			case down && !wasDown:
				p.stopDialing()
				for _, c := range slices.Clone(p.sessions) {
					s.end(c, errLinkDown)
				}
				s.rib.PeerDown(time.Now(), p.id, false) // stale paths too
				s.noteError(p, errLinkDown)
			case !down && (wasDown || !slices.Equal(old.Found[p.Address], links.Found[p.Address])):
				s.startDialing(p)
			}
		}
	})
}

// offLinkFor returns what tells that a link-local peer's global next hop is of no use, or nil for another peer.
func (s *Speaker) offLinkFor(p *peer, zone string) func(netip.Addr) bool {
	if zone == "" {
		return nil
	}
	unnumbered := p.unnumbered()
	return func(global netip.Addr) bool {
		offLink := s.offLink.Load()
		return unnumbered || offLink != nil && *offLink != nil && (*offLink)(zone, global)
	}
}

// addresses returns where a peer may be.
func (s *Speaker) addresses(p *Peer) []netip.Addr {
	if p.unnumbered() {
		return s.links.Found[p.Address]
	}
	return []netip.Addr{p.Address}
}

// Asking is signalled when a next hop on a link has turned out to have no neighbour.
func (s *Speaker) Asking() <-chan struct{} { return s.asking }

// Needs returns the addresses that should be neighbours if they are on a link:
// the next hops and the peers. Those in alive are peers that have a session, or
// are restarting and still forward.
func (s *Speaker) Needs() (resolve, alive []netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	resolve = s.rib.OnLinkNextHops()
	for _, p := range s.peers {
		if p.established != nil || s.rib.Kept(p.id) > 0 {
			alive = append(alive, p.remote)
		} else if !p.Disabled && !p.unnumbered() {
			resolve = append(resolve, p.Address)
		}
	}
	return resolve, alive
}
