// Package rpas keeps the RPAs of one switch: on disk, in force in BGP, and in the API.
package rpas

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/agent/internal/statedir"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/rpa"
)

// Store is the RPAs of one switch.
type Store struct {
	dir      *statedir.Dir
	speaker  *bgp.Speaker
	settings *settings.Store
	log      *slog.Logger

	// changing is held through a change, disk and all.
	changing sync.Mutex
	now      atomic.Pointer[rpaSet]
	sets     atomic.Uint64
}

// Sets counts the changes, each once it is in force.
func (st *Store) Sets() uint64 { return st.sets.Load() }

// Marks returns what tells each document from any other.
func (st *Store) Marks() map[string]agentapi.RPAMark {
	marks := map[string]agentapi.RPAMark{}
	for name, stored := range st.now.Load().ByName {
		marks[name] = agentapi.RPAMark{Revision: stored.Revision, Owner: stored.Owner, Digest: stored.Digest}
	}
	return marks
}

// rpaSet is the RPAs in force. A stored value never changes.
type rpaSet struct {
	// Revision is the highest that was ever given out.
	Revision uint64                        `json:"revision"`
	ByName   map[string]agentapi.StoredRPA `json:"rpas"`
	program  *rpa.Program
}

func (s *rpaSet) compile() (err error) {
	var documents []rpa.Document
	for _, stored := range s.ByName {
		documents = append(documents, stored.Document)
	}
	s.program, err = rpa.Compile(documents...)
	return err
}

// rpaEdit is one step of a change. It checks the revision, and then applies a document, removes one, or does neither.
type rpaEdit struct {
	name    string
	options agentapi.RPAOptions
	apply   *rpa.Document
	remove  bool
	// owner and digest are set where a controller makes the edit.
	owner, digest string
}

// with returns the set after the edits, which is s itself where they change nothing.
func (s *rpaSet) with(edits []rpaEdit, now time.Time) (*rpaSet, error) {
	next := &rpaSet{Revision: s.Revision + 1, ByName: map[string]agentapi.StoredRPA{}}
	maps.Copy(next.ByName, s.ByName)
	for _, e := range edits {
		old := s.ByName[e.name]
		if err := e.options.CheckRevision(e.name, old.Revision); err != nil {
			return nil, revisionError{err}
		}
		if e.owner != "" && old.Revision != 0 && old.Owner != e.owner {
			return nil, fmt.Errorf("RPA %q was not put here by this controller, and is left alone", e.name)
		}
		if e.remove {
			delete(next.ByName, e.name)
		}
		if e.apply == nil {
			continue
		}
		// Through JSON, so that what runs now is exactly what a restart will read.
		stored := agentapi.StoredRPA{Revision: next.Revision, Applied: now.UTC(), Owner: cmp.Or(e.owner, old.Owner), Digest: e.digest}
		text, err := json.Marshal(e.apply.AppliedAt(now))
		if err := errors.Join(err, json.Unmarshal(text, &stored.Document)); err != nil {
			return nil, err
		}
		if was, _ := json.Marshal(old.Document); old.Revision != 0 && bytes.Equal(was, text) && (e.owner == "" || e.digest == old.Digest) {
			stored = old
		}
		next.ByName[e.name] = stored
	}
	if maps.EqualFunc(s.ByName, next.ByName, func(a, b agentapi.StoredRPA) bool { return a.Revision == b.Revision }) {
		return s, nil
	}
	if slices.ContainsFunc(edits, func(e rpaEdit) bool { return e.apply != nil }) {
		if err := next.checkSize(); err != nil {
			return nil, err
		}
	}
	return next, next.compile()
}

// Every change writes and compiles all the RPAs, and a controller follows a mark of each.
const maxRPAs, maxRPABytes = 4096, 16 << 20

func (s *rpaSet) checkSize() error {
	text, err := json.Marshal(s)
	if len(s.ByName) > maxRPAs || len(text) > maxRPABytes {
		return fmt.Errorf("that would make %d RPAs of %d KiB, and a switch may have %d of %d KiB in all; remove some first", len(s.ByName), len(text)>>10, maxRPAs, maxRPABytes>>10)
	}
	return err
}

type revisionError struct{ error }

// Apply adds a document, or replaces the one of its name.
func (st *Store) Apply(d rpa.Document, options agentapi.RPAOptions) (result agentapi.RPAResult, err error) {
	for _, p := range d.Validate() {
		err = errors.Join(err, fmt.Errorf("%s: %s", p.Path, p.Message))
	}
	if err != nil {
		return result, err
	}
	result, err = st.editRPA(rpaEdit{name: d.Name, options: options, apply: &d})
	if err == nil {
		result.Warnings = st.warningsFor(d)
	}
	return result, err
}

// Remove removes a document.
func (st *Store) Remove(name string, options agentapi.RPAOptions) (agentapi.RPAResult, error) {
	return st.editRPA(rpaEdit{name: name, options: options, remove: true})
}

func (st *Store) editRPA(e rpaEdit) (agentapi.RPAResult, error) {
	st.changing.Lock()
	defer st.changing.Unlock()
	now, result := st.now.Load(), agentapi.RPAResult{Name: e.name}
	if _, exists := now.ByName[e.name]; e.remove && !exists {
		return result, agentapi.NoSuchRPA(e.name)
	}
	next, err := now.with([]rpaEdit{e}, time.Now())
	switch {
	case err != nil:
	case e.options.DryRun:
		result.Preview = new(st.speaker.DryRun(next.program))
	default:
		err = st.setRPAs(next)
	}
	result.Revision = st.now.Load().ByName[e.name].Revision
	return result, err
}

// setRPAs writes before it acts, so that a crash cannot undo what peers have seen.
func (st *Store) setRPAs(next *rpaSet) error {
	old := st.now.Load()
	if next == old {
		return nil
	}
	if err := st.save(next); err != nil {
		_ = st.save(old) // in case only the last sync failed
		return fmt.Errorf("nothing has changed, since the RPAs could not be stored: %w", err)
	}
	st.speaker.SetRPAs(next.program)
	st.now.Store(next)
	st.sets.Add(1)
	for name := range old.ByName {
		if _, kept := next.ByName[name]; !kept {
			st.log.Info("RPA removed", "rpa", name)
		}
	}
	for name, stored := range next.ByName {
		if stored.Revision == next.Revision {
			st.log.Info("RPA applied", "rpa", name, "revision", stored.Revision)
		}
	}
	return nil
}

func (st *Store) warningsFor(d rpa.Document) []rpa.Problem {
	return append(d.Warnings(), d.WarningsOn(st.settings.Now().BGP.RPAPeers(), time.Now())...)
}

// List lists the documents in force, by name.
func (st *Store) List() (list []agentapi.RPA) {
	set, statements := st.now.Load(), map[string][]rib.StatementStatus{}
	for _, s := range st.speaker.Statements() {
		statements[s.Document] = append(statements[s.Document], s)
	}
	for _, name := range slices.Sorted(maps.Keys(set.ByName)) {
		stored := set.ByName[name]
		list = append(list, agentapi.RPA{Name: name, StoredRPA: stored, Statements: statements[name], Warnings: st.warningsFor(stored.Document)})
	}
	return list
}
