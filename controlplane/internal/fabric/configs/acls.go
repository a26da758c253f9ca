package configs

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/dataplane/fib"
)

// Filters reports whether the switch has an ACL on any port.
func (s *Switch) Filters() bool {
	return slices.ContainsFunc(s.Config.ACLs, func(acl agentconf.ACL) bool { return acl.Ports != nil })
}

// Denies reports whether an ACL stops all packets for an address that come in by a port, and whether it stops any. Nil has none.
func (s *Switch) Denies(port fib.Port, to netip.Addr) (all, some bool) {
	if s == nil {
		return false, false
	}
	c := s.Config
	i := slices.IndexFunc(c.ACLs, func(acl agentconf.ACL) bool {
		return slices.ContainsFunc(acl.Ports, func(id fib.Port) bool { return slices.Contains(c.FrontOf(id), port) })
	})
	if i < 0 {
		return false, false
	}
	all = true
	for _, r := range c.ACLs[i].WithDefault() {
		if r.Destination.IsValid() && !r.Destination.Contains(to) || r.Source.IsValid() && r.Source.Addr().Is4() != to.Is4() {
			continue
		}
		all, some = all && r.Action == agentconf.Deny, some || r.Action == agentconf.Deny
		if r.Source.Bits() <= 0 && r.Protocol == nil && r.SourcePorts == nil && r.DestinationPorts == nil && r.DSCP == nil {
			break
		}
	}
	return all, some
}
