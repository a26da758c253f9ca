package agent

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/rpa"
)

// The values of the RPA methods, which are those of the gNMI API.
type (
	// RPA is a document in force, with its revision and what its statements are doing.
	RPA = agentapi.RPA
	// RPAOptions ask for a dry run, or for a revision to be checked first.
	RPAOptions = agentapi.RPAOptions
	// RPAResult is the revision in force afterwards, the warnings, and what a dry run found.
	RPAResult = agentapi.RPAResult
)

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
	options RPAOptions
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

// ApplyRPA adds a document, or replaces the one of its name. When it returns,
// the document is on disk and BGP has decided by it; after an error nothing has
// changed. A document that is already in force keeps its revision.
func (a *Agent) ApplyRPA(d rpa.Document, options RPAOptions) (result RPAResult, err error) {
	for _, p := range d.Validate() {
		err = errors.Join(err, fmt.Errorf("%s: %s", p.Path, p.Message))
	}
	if err != nil {
		return result, err
	}
	if result, err = a.editRPA(rpaEdit{name: d.Name, options: options, apply: &d}); err == nil {
		result.Warnings = a.warningsFor(d)
	}
	return result, err
}

// RemoveRPA removes a document, with the promises of [Agent.ApplyRPA].
func (a *Agent) RemoveRPA(name string, options RPAOptions) (RPAResult, error) {
	return a.editRPA(rpaEdit{name: name, options: options, remove: true})
}

func (a *Agent) editRPA(e rpaEdit) (RPAResult, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	now, result := a.rpas.Load(), RPAResult{Name: e.name}
	if _, exists := now.ByName[e.name]; e.remove && !exists {
		return result, agentapi.NoSuchRPA(e.name)
	}
	next, err := now.with([]rpaEdit{e}, time.Now())
	switch {
	case err != nil:
	case e.options.DryRun:
		result.Preview = new(a.speaker.DryRun(next.program))
	default:
		err = a.setRPAs(next)
	}
	result.Revision = a.rpas.Load().ByName[e.name].Revision
	return result, err
}

// setRPAs writes before it acts, so that a crash cannot undo what peers have seen.
func (a *Agent) setRPAs(next *rpaSet) error {
	old := a.rpas.Load()
	if next == old {
		return nil
	}
	if err := a.state.saveRPAs(next); err != nil {
		_ = a.state.saveRPAs(old) // in case only the last sync failed
		return fmt.Errorf("nothing has changed, since the RPAs could not be stored: %w", err)
	}
	a.speaker.SetRPAs(next.program)
	a.rpas.Store(next)
	a.sets.Add(1)
	for name := range old.ByName {
		if _, kept := next.ByName[name]; !kept {
			a.log.Info("RPA removed", "rpa", name)
		}
	}
	for name, stored := range next.ByName {
		if stored.Revision == next.Revision {
			a.log.Info("RPA applied", "rpa", name, "revision", stored.Revision)
		}
	}
	return nil
}

func (a *Agent) warningsFor(d rpa.Document) []rpa.Problem {
	return append(d.Warnings(), d.WarningsOn(a.now.Load().BGP.RPAPeers(), time.Now())...)
}

// RPAs lists the documents in force, by name.
func (a *Agent) RPAs() (list []RPA) {
	set, statements := a.rpas.Load(), map[string][]rib.StatementStatus{}
	for _, s := range a.speaker.Statements() {
		statements[s.Document] = append(statements[s.Document], s)
	}
	for _, name := range slices.Sorted(maps.Keys(set.ByName)) {
		stored := set.ByName[name]
		list = append(list, RPA{Name: name, StoredRPA: stored, Statements: statements[name], Warnings: a.warningsFor(stored.Document)})
	}
	return list
}
