package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

const defaultEndOfRIBTimeout = 120 * time.Second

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
		s.dropSessions(&cfg)
		s.cfg = cfg
		s.rib.Configure(cfg.forRIB())
		s.peers = make([]*peer, len(cfg.Peers))
		for i, p := range cfg.Peers {
			s.peers[i] = s.configurePeer(p, cfg.peerForRIB(&p, programs))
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

// setPasswords brings the listener's MD5 keys in line, or leaves them as they were.
func (s *Speaker) setPasswords(peers []Peer) error {
	wanted := map[netip.Addr]string{}
	for _, p := range peers {
		if p.Password == "" || s.listener == nil {
			continue
		}
		for _, address := range s.addresses(&p) {
			wanted[address] = p.Password
		}
	}
	for address, password := range wanted {
		if s.passwords[address] == password {
			continue
		}
		if err := setPassword(s.listener, address, password); err != nil {
			for address := range wanted {
				_ = setPassword(s.listener, address, s.passwords[address]) // fails for a key that was never set
			}
			return fmt.Errorf("the password of peer %s: %w", address, err)
		}
	}
	for address := range s.passwords {
		if wanted[address] == "" {
			_ = setPassword(s.listener, address, "") // fails only on a closed listener
		}
	}
	s.passwords = wanted
	return nil
}

func (p *Peer) endpoints() endpoints { return endpoints{p.Address, p.LocalAddress} }

// negotiation is the settings that a session cannot change.
type negotiation struct {
	asn                      attr.ASN
	port                     uint16
	disabled, graceful       bool
	families                 attr.Families
	addPath                  AddPath
	password                 string
	hops                     Hops
	hold, restart, longLived time.Duration
}

func (p *Peer) negotiation() negotiation {
	return negotiation{
		p.ASN, cmp.Or(p.Port, defaultPort), p.Disabled, p.graceful(), families(p.Families), p.AddPath, p.Password, p.TTLSecurity,
		p.HoldTime.or(defaultHoldTime), p.RestartTime.or(defaultRestartTime), time.Duration(p.LongLivedStaleTime),
	}
}

// dropSessions removes the peers that next lacks, and resets those that it changes too much.
func (s *Speaker) dropSessions(next *Config) {
	kept := map[endpoints]*Peer{}
	for i := range next.Peers {
		kept[next.Peers[i].endpoints()] = &next.Peers[i]
	}
	sameRouter := next.ASN == s.cfg.ASN && next.RouterID == s.cfg.RouterID
	for _, p := range s.peers {
		switch n := kept[p.endpoints()]; {
		case n == nil:
			s.reset(p, wire.Deconfigured)
			s.rib.RemovePeer(time.Now(), p.id)
			p.stopBFD()
			delete(s.byAddress, p.endpoints())
		case n.Disabled && !p.Disabled:
			s.reset(p, wire.Shutdown)
		case !sameRouter || n.negotiation() != p.negotiation():
			s.reset(p, wire.ConfigurationChanged)
		case n.Passive != p.Passive || n.ConnectRetry != p.ConnectRetry:
			p.stopDialing()
			p.redial = true
		}
	}
}

func (s *Speaker) reset(p *peer, why wire.Code) {
	p.stopDialing()
	for _, c := range slices.Clone(p.sessions) {
		s.end(c, wire.Notify(why, ""))
	}
	p.established, p.redial, p.heldUntil = nil, true, time.Time{}
	s.rib.PeerDown(time.Now(), p.id, false) // stale paths too
}

func (s *Speaker) configurePeer(cfg Peer, forRIB rib.PeerConfig) *peer {
	p := s.byAddress[cfg.endpoints()]
	if p == nil {
		p = &peer{id: s.rib.AddPeer(forRIB), stopDialing: func() {}, redial: true}
		p.status.Since, s.byAddress[cfg.endpoints()] = time.Now(), p
	} else {
		s.rib.ConfigurePeer(p.id, forRIB)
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

// ForRIB returns what a speaker gives its RIB for a valid configuration, with the peers in order.
func (c *Config) ForRIB() (rib.Config, []rib.PeerConfig) {
	programs, peers := c.programs(), make([]rib.PeerConfig, len(c.Peers))
	for i := range c.Peers {
		peers[i] = c.peerForRIB(&c.Peers[i], programs)
	}
	return c.forRIB(), peers
}

func (c *Config) programs() map[string]*filter.Program {
	programs := map[string]*filter.Program{}
	for _, p := range c.Policies {
		programs[p.Name] = filter.Compile(p, c.State)
	}
	return programs
}

func (c *Config) peerForRIB(p *Peer, programs map[string]*filter.Program) rib.PeerConfig {
	in, out := c.Staged.For(p.name(), c.State)
	return rib.PeerConfig{
		Name: p.name(), Address: p.Address, ASN: p.ASN, Disabled: p.Disabled, Client: p.RouteReflectorClient,
		In: rib.Ingress{Policy: programs[p.Import].Then(in), AllowOwnAS: int(p.AllowOwnAS), EnforceFirstAS: p.EnforceFirstAS},
		Out: rib.Egress{
			Policy: out.Then(programs[p.Export]), NextHopSelf: p.NextHopSelf, NextHop: [...]netip.Addr{p.NextHopIPv4, p.NextHopIPv6},
			NoBandwidth: p.SendLinkBandwidth == BandwidthOff, TransitiveBandwidth: p.SendLinkBandwidth == BandwidthTransitive,
		},
	}
}

func (c *Config) forRIB() rib.Config {
	// A state that no term acts on must still take the switch out of service.
	unheeded := c.State != filter.Live && !c.Staged.ReadsState() && !slices.ContainsFunc(c.Policies, filter.Policy.ReadsState)
	out := rib.Config{
		ASN: c.ASN, RouterID: attr.RouterID(c.RouterID), MaxPaths: int(c.MaxPaths), Drained: c.Drained || unheeded,
		BandwidthTolerance: c.LinkBandwidthTolerance, EndOfRIBTimeout: c.EndOfRIBTimeout.or(defaultEndOfRIBTimeout),
	}
	for _, o := range c.Originate {
		own := rib.Originated{Prefix: o.Prefix, Discard: o.Discard}
		own.Set.Communities.Add(o.Communities...)
		if o.LinkBandwidth != nil {
			own.Set.SetBandwidth(*o.LinkBandwidth)
		}
		out.Originate = append(out.Originate, own)
	}
	for _, a := range c.Aggregates {
		own := rib.Aggregate{Prefix: a.Prefix, SummaryOnly: a.SummaryOnly}
		own.Communities.Add(a.Communities...)
		out.Aggregates = append(out.Aggregates, own)
	}
	return out
}
