// Package settings is what an agent has been told: its file, with the changes made through its API on top.
package settings

import (
	"maps"
	"reflect"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
)

// Settings never change once they are in force.
type Settings struct {
	*agentconf.Config
	Changes changes
	// ReloadError says why the last reload was refused, or is empty.
	ReloadError string
}

// changes is what was set through the API. Each lasts until the file's own
// value for it is edited, since that is then the operator's latest word.
type changes struct {
	Budget *budgetChange `json:"budget,omitempty"`
	// Ports holds whether a port is enabled, where that is not as the file says.
	Ports map[fib.Port]bool `json:"ports_enabled,omitempty"`
	// DrainedBy has those who have drained the switch. Only the API ends that.
	DrainedBy []string `json:"drained_by,omitempty"`
	// StateBy has, by owner, the states other than live. Only the API ends those too.
	StateBy map[string]filter.State `json:"state_by,omitempty"`
	Policy  *policyChange           `json:"staged_policy,omitempty"`
	// Shut has the peers that are shut, with the message for each. It lasts while the file has the peer.
	Shut map[string]string `json:"peers_shut,omitempty"`
}

type budgetChange struct {
	From fib.Budget `json:"from"`
	To   fib.Budget `json:"to"`
}

func (c changes) stillValid(config *agentconf.Config) (valid changes) {
	if b := c.Budget; b != nil && b.From == config.Budget.Limits() && b.From != b.To {
		valid.Budget = b
	}
	if p := c.Policy; p != nil && p.Over == config.BGP.Staged.Digest() {
		valid.Policy = p
	}
	valid.DrainedBy, valid.StateBy = c.DrainedBy, c.StateBy
	valid.Shut = maps.Clone(c.Shut)
	maps.DeleteFunc(valid.Shut, func(name, _ string) bool { return !config.BGP.Knows(name) })
	valid.Ports = map[fib.Port]bool{}
	for _, p := range config.Ports {
		if enabled, ok := c.Ports[p.ID]; ok && enabled != p.IsEnabled() {
			valid.Ports[p.ID] = enabled
		}
	}
	return valid
}

func (c changes) equal(other changes) bool {
	return reflect.DeepEqual(c.Budget, other.Budget) && maps.Equal(c.Ports, other.Ports) && slices.Equal(c.DrainedBy, other.DrainedBy) &&
		maps.Equal(c.StateBy, other.StateBy) && c.Policy == other.Policy && maps.Equal(c.Shut, other.Shut)
}

// Drained says that the file or anyone through the API has drained the switch.
func (s *Settings) Drained() bool { return s.BGP.Drained || len(s.Changes.DrainedBy) > 0 }

// Speaker is the file's BGP, with what the API says on top.
func (s *Settings) Speaker() bgp.Config {
	config := s.BGP
	config.Drained, config.State, config.Staged, config.Shut = s.Drained(), s.State(), s.Staged(), s.Changes.Shut
	return config
}

// Limits is the budget in force.
func (s *Settings) Limits() fib.Budget {
	if s.Changes.Budget != nil {
		return s.Changes.Budget.To
	}
	return s.Budget.Limits()
}

// Enabled says whether a port is.
func (s *Settings) Enabled(p agentconf.Port) bool {
	if enabled, ok := s.Changes.Ports[p.ID]; ok {
		return enabled
	}
	return p.IsEnabled()
}

// Routing is what the route manager needs.
func (s *Settings) Routing() routing.Config {
	c := routing.Config{Profile: s.Profile, Protected: s.Budget.ProtectedRanges(), Learning: s.Host != nil, Static: s.StaticRoutes()}
	for _, p := range s.Ports {
		p.Enabled = new(s.Enabled(p))
		c.Interfaces = append(c.Interfaces, s.RoutingInterface(p))
	}
	for _, n := range s.StaticNeighbors() {
		c.Neighbors = append(c.Neighbors, routing.Neighbor{Address: n.Address, NextHop: n.NextHop()})
	}
	if s.Host != nil {
		c.Addresses = s.Host.Addresses
	}
	return c
}
