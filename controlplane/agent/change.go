package agent

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
)

// settings is the configuration file with the changes made through the API on
// top, and the links as they are. A stored value never changes.
type settings struct {
	*agentconf.Config
	changes     changes
	links       links
	reloadError string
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
		maps.Equal(c.StateBy, other.StateBy) && c.Policy == other.Policy
}

func (s *settings) drained() bool { return s.BGP.Drained || len(s.changes.DrainedBy) > 0 }

// routing is the file's BGP, with what the API says on top.
func (s *settings) routing() bgp.Config {
	config := s.BGP
	config.Drained, config.State, config.Staged = s.drained(), s.state(), s.staged()
	return config
}

func (s *settings) budget() fib.Budget {
	if s.changes.Budget != nil {
		return s.changes.Budget.To
	}
	return s.Budget.Limits()
}

func (s *settings) enabled(p agentconf.Port) bool {
	if enabled, ok := s.changes.Ports[p.ID]; ok {
		return enabled
	}
	return p.IsEnabled()
}

// Reload reads the configuration file again and moves to it while packets
// flow. Where it returns an error, nothing has changed.
func (a *Agent) Reload() error {
	a.changing.Lock()
	defer a.changing.Unlock()
	now := *a.now.Load()
	config, err := agentconf.Load(a.path)
	if err == nil {
		err = config.CheckReload(now.Config)
	}
	if err == nil {
		now.reloadError = ""
		a.now.Store(new(now))
		err = a.change(config, now.changes.stillValid(config))
	}
	if err != nil {
		now.reloadError = err.Error()
		a.now.Store(&now)
		a.log.Error("reload refused; nothing has changed", "error", err)
		return err
	}
	a.log.Info("reloaded", "file", a.path)
	return nil
}

// change moves to a configuration with changes on top, or to neither.
func (a *Agent) change(config *agentconf.Config, c changes) error {
	old := a.now.Load()
	next := &settings{Config: config, changes: c, links: old.links, reloadError: old.reloadError}
	if err := config.CheckQuotas(next.budget()); err != nil {
		return err
	}
	if err := a.attempt(old, next); err != nil {
		if undoErr := a.attempt(next, old); undoErr != nil {
			a.log.Error("undoing a refused change", "error", undoErr)
		}
		return err
	}

	a.moveTo(next)

	if !c.equal(changes{}) {
		a.log.Info("changes made through the API stand over the file", "budget", c.Budget != nil, "ports_enabled", c.Ports, "drained_by", c.DrainedBy,
			"state_by", c.StateBy, "staged_policy", c.Policy != nil)
	} else if !old.changes.equal(c) {
		a.log.Info("no change made through the API stands over the file any more")
	}
	return nil
}

// attempt takes the steps that can be refused. Swapping its arguments undoes them.
func (a *Agent) attempt(from, to *settings) error {
	// The disk comes first, so that a budget which it refuses is never in force.
	if err := a.state.save(to.changes); err != nil {
		return err
	}
	if err := a.plane.SetBudget(to.budget()); err != nil {
		return err
	}
	if err := a.plane.SetSampleRate(to.SampleRate()); err != nil {
		return err
	}
	if to.Config == from.Config {
		if to.drained() == from.drained() && to.state() == from.state() && to.staged() == from.staged() {
			return nil
		}
		return a.speaker.Reconfigure(to.routing())
	}
	if err := a.plane.SetInterfaces(to.Interfaces()); err != nil {
		return err
	}
	if a.host != nil {
		if err := a.host.Configure(to.HostConfig()); err != nil {
			return fmt.Errorf("host-interfaces: %w", err)
		}
	}
	return a.speaker.Reconfigure(to.routing())
}
