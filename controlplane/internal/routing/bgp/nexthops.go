package bgp

import (
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/wait"
)

// Committed is raised whenever the paths may have changed. It is for one receiver.
func (s *Speaker) Committed() wait.Signal { return s.committed }

// Commits counts those times.
func (s *Speaker) Commits() uint64 { return s.commits.Load() }

// NextHops returns those of the usable paths for just this prefix, chosen or not.
func (s *Speaker) NextHops(prefix netip.Prefix) rib.NextHops {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.NextHops(prefix)
}
