package bgp

import (
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/rpa"
)

// SetRPAs replaces the RPAs, of which nil is none. No session is reset, and the
// FIB has had all that changes by the time it returns.
func (s *Speaker) SetRPAs(program *rpa.Program) {
	s.change(func() { s.rib.SetRPAs(time.Now(), program) })
	s.Settle()
}

// DryRun returns what SetRPAs would change. Routing goes on meanwhile.
func (s *Speaker) DryRun(program *rpa.Program) rib.Preview {
	s.Settle()
	run := s.rib.BeginDryRun(time.Now(), program)
	for more := true; more; {
		s.lockInTurn()
		more = run.Step(oneTurn())
		s.unlockTurn()
	}
	return run.Preview()
}

// Statements returns the state of each RPA statement.
func (s *Speaker) Statements() []rib.StatementStatus {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.Statements()
}

// Explain is Route, with what each peer is sent.
func (s *Speaker) Explain(p netip.Prefix) (rib.RouteStatus, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.Explain(p)
}

// RPAPeers returns the peers as peer signatures see them.
func (c *Config) RPAPeers() (peers []rpa.Peer) {
	for i := range c.Peers {
		p := &c.Peers[i]
		peers = append(peers, rpa.Peer{Name: p.Label(), ASN: p.ASN.Number(c.ASN), Address: p.Address})
	}
	return peers
}
