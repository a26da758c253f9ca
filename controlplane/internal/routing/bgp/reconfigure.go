package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// Reconfigure moves to a new configuration, or returns an error and changes
// nothing. Policies are run again on the stored paths; a session is reset only
// where what it negotiated or how it connects has changed.
func (s *Speaker) Reconfigure(cfg Config) (err error) {
	for _, p := range cfg.Validate() {
		err = errors.Join(err, fmt.Errorf("%s: %s", p.Path, p.Message))
	}
	if err != nil {
		return err
	}
	programs := cfg.programs()
	s.change(func() {
		if err = s.setPasswords(cfg.Peers); err != nil {
			return
		}
		peers := s.expand(&cfg)
		s.dropSessions(peers, cfg.ASN == s.cfg.ASN && cfg.RouterID == s.cfg.RouterID)
		s.cfg, s.programs = cfg, programs
		s.rib.Configure(cfg.forRIB(programs))
		s.peers = make([]*peer, len(peers))
		for i, p := range peers {
			s.peers[i] = s.configurePeer(p)
		}
		// Last, since ending a session commits.
		for _, p := range s.peers {
			if p.established != nil {
				_ = s.enforcePrefixLimit(p) // the peer's status has the error
			}
		}
	})
	s.Settle()
	return err
}

func (p *Peer) endpoints() endpoints { return endpoints{p.Address, p.LocalAddress} }

// negotiation is the settings that a session cannot change.
type negotiation struct {
	asn                               PeerAS
	localAS                           attr.ASN
	role                              attr.Role
	port                              uint16
	disabled, graceful, notifications bool
	families                          attr.Families
	addPath                           AddPath
	encoding                          BandwidthEncoding
	password                          string
	hops                              Hops
	hold, restart, longLived          time.Duration
}

func (p *Peer) negotiation() negotiation {
	return negotiation{
		p.ASN, p.LocalAS.ASN, p.Role, cmp.Or(p.Port, defaultPort), p.Disabled, p.graceful(), p.GracefulNotification,
		families(p.Families), p.AddPath, p.BandwidthEncoding, p.Password, p.TTLSecurity,
		p.HoldTime.or(defaultHoldTime), p.RestartTime.or(defaultRestartTime), time.Duration(p.LongLivedStaleTime),
	}
}

// dropSessions removes the peers that next lacks, and resets those that it changes too much.
func (s *Speaker) dropSessions(next []Peer, sameRouter bool) {
	kept := map[endpoints]*Peer{}
	for i := range next {
		kept[next[i].endpoints()] = &next[i]
	}
	for _, p := range s.peers {
		switch n := kept[p.endpoints()]; {
		case n == nil:
			s.reset(p, wire.Deconfigured, "")
			s.remove(p)
		case n.Disabled && !p.Disabled:
			s.reset(p, wire.Shutdown, n.farewell)
		case !sameRouter || n.negotiation() != p.negotiation() || n.StrictRole && !p.StrictRole:
			s.reset(p, wire.ConfigurationChanged, "")
		case n.Passive != p.Passive || n.ConnectRetry != p.ConnectRetry:
			p.stopDialing()
			p.redial = true
		}
	}
}

func (s *Speaker) remove(p *peer) {
	s.rib.RemovePeer(time.Now(), p.id)
	p.stopBFD()
	delete(s.byAddress, p.endpoints())
}

func (s *Speaker) reset(p *peer, why wire.Code, message string) {
	p.stopDialing()
	for _, c := range slices.Clone(p.sessions) {
		s.end(c, wire.Farewell(why, message))
	}
	p.established, p.redial, p.heldUntil = nil, true, time.Time{}
	s.rib.PeerDown(time.Now(), p.id, false) // stale paths too
}

// forRIB gives a peer that may have any ASN the one that it last had.
func (s *Speaker) forRIB(cfg *Peer, heard attr.ASN) rib.PeerConfig {
	c := s.cfg.peerForRIB(cfg, s.programs)
	c.ASN = cmp.Or(c.ASN, heard)
	return c
}

func (s *Speaker) configurePeer(cfg Peer) *peer {
	p := s.byAddress[cfg.endpoints()]
	if p == nil {
		p = &peer{id: s.rib.AddPeer(s.forRIB(&cfg, 0)), stopDialing: func() {}, redial: true}
		p.status.Since, s.byAddress[cfg.endpoints()] = time.Now(), p
	} else {
		s.rib.ConfigurePeer(p.id, s.forRIB(&cfg, p.heardAS))
	}
	if cfg.PrefixLimit != p.PrefixLimit {
		p.heldUntil = time.Time{}
	}
	p.Peer = cfg
	s.followBFD(p)
	if p.redial {
		p.redial = false
		s.startDialing(p)
	}
	return p
}
