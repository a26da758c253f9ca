package settings

import (
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/headgate/headgate/controlplane/agent/internal/statedir"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
)

const (
	changesFile    = "changes.json"
	changesVersion = 1
)

type storedChanges struct {
	Version int `json:"version"`
	changes
}

// Parts is the rest of the agent, which follows the settings.
type Parts interface {
	// Attempt takes the steps that can be refused. Swapping its arguments undoes them.
	Attempt(from, to *Settings) error
	// Follow takes the rest.
	Follow(*Settings)
}

// Store holds the settings in force, and moves from one to the next.
type Store struct {
	path  string
	dir   *statedir.Dir
	parts Parts
	log   *slog.Logger

	now  atomic.Pointer[Settings]
	sets atomic.Uint64

	// changing is held through a reload or a Set, disk and all. Nothing that routes waits for it.
	changing sync.Mutex
	kept     changes // what the file holds
}

// Open refuses changes that it cannot read: guessing could enable a drained port.
// The parts hear of nothing until [Store.Start].
func Open(path string, config *agentconf.Config, dir *statedir.Dir, parts Parts, log *slog.Logger) (*Store, error) {
	var stored storedChanges
	err := statedir.Read(dir, changesFile, changesVersion, &stored)
	if err == nil && stored.Budget != nil {
		err = stored.Budget.To.Validate()
	}
	if err == nil && stored.Policy != nil {
		err = stored.Policy.parse()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; delete it to drop the changes that were made through the API", dir.File(changesFile), err)
	}
	s := &Store{path: path, dir: dir, parts: parts, log: log, kept: stored.changes}
	s.now.Store(&Settings{Config: config, Changes: stored.stillValid(config)})
	return s, nil
}

// Start puts the first settings in force.
func (s *Store) Start() error {
	s.warn()
	return s.change(s.Now())
}

func (s *Store) warn() {
	for _, warning := range s.Now().Warnings() {
		s.log.Warn(warning, "file", s.path)
	}
}

// Now returns the settings in force.
func (s *Store) Now() *Settings { return s.now.Load() }

// Sets counts the changes made through the API, each once it is in force.
func (s *Store) Sets() uint64 { return s.sets.Load() }

// Keeps says that changes outlive the process.
func (s *Store) Keeps() bool { return s.dir != nil }

// Reload reads the file again and moves to it. Where it returns an error, nothing has changed.
func (s *Store) Reload() error {
	s.changing.Lock()
	defer s.changing.Unlock()
	now := s.Now()
	config, err := agentconf.Load(s.path)
	if err == nil {
		err = config.CheckReload(now.Config)
	}
	if err == nil {
		err = s.change(&Settings{Config: config, Changes: now.Changes.stillValid(config)})
	}
	if err != nil {
		s.now.Store(&Settings{now.Config, now.Changes, err.Error()})
		s.log.Error("reload refused; nothing has changed", "error", err)
		return err
	}
	s.log.Info("reloaded", "file", s.path)
	s.warn()
	return nil
}

func (s *Store) change(next *Settings) error {
	old := s.Now()
	if err := next.CheckQuotas(next.Limits()); err != nil {
		return err
	}
	if err := s.attempt(old, next); err != nil {
		if undoErr := s.attempt(next, old); undoErr != nil {
			s.log.Error("undoing a refused change", "error", undoErr)
		}
		return err
	}
	s.parts.Follow(next)
	s.now.Store(next)

	if c := next.Changes; !c.equal(changes{}) {
		s.log.Info("changes made through the API stand over the file", "budget", c.Budget != nil, "ports_enabled", c.Ports, "drained_by", c.DrainedBy,
			"state_by", c.StateBy, "staged_policy", c.Policy != nil, "peers_shut", len(c.Shut))
	} else if !old.Changes.equal(c) {
		s.log.Info("no change made through the API stands over the file any more")
	}
	return nil
}

// attempt goes to the disk first, so that a budget which it refuses is never in force.
func (s *Store) attempt(from, to *Settings) error {
	if !to.Changes.equal(s.kept) {
		if err := statedir.Write(s.dir, changesFile, storedChanges{changesVersion, to.Changes}); err != nil {
			return err
		}
		s.kept = to.Changes
	}
	return s.parts.Attempt(from, to)
}
