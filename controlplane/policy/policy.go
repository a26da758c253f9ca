// Package policy checks routing intent that is written in RPL, compiles it into each
// switch's BGP policy, and verifies a fabric against it. docs/guides/policy.md is the manual.
package policy

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/textfile"
)

// Report has a file's Errors and Warnings, each with its Line, Column, Message, Suggestion and Source.
// Its JSON is the answer of "headgate policy check --json", and its String is for a terminal.
type Report = rpl.Report //nolint:errname // with warnings alone it is no error

// Answer marshals as the --json answer of the command that has its function's name. Its String is for a terminal.
type Answer interface{ fmt.Stringer }

// Check finds all that is wrong with a file. Its error is for one that cannot be read.
func Check(path string) (*Report, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, problem.BadInput(err)
	}
	_, report := rpl.Parse(path, data)
	return report, nil
}

// Format returns a file in the usual layout and spelling, with its comments, and whether that differs from the file.
func Format(path string) (text string, changed bool, err error) {
	data, err := textfile.Read(path)
	if err == nil {
		text, err = rpl.Format(path, data)
	}
	return text, text != string(data), problem.BadInput(err)
}

// Source is a policy, and what it is laid over.
type Source struct {
	// File is the RPL.
	File string
	// Topology is a scenario, or a containerlab file.
	Topology string
	// Lock has the communities' numbers. By default it is policy.lock beside the File, and need not exist.
	Lock string
}

func (s Source) lockPath() string {
	return cmp.Or(s.Lock, filepath.Join(filepath.Dir(s.File), lower.LockName))
}

// lock returns nil where there is none.
func (s Source) lock() (*lower.Lock, error) {
	data, err := textfile.Read(s.lockPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil //nolint:nilnil // as its comment says
	} else if err != nil {
		return nil, err
	}
	return lower.ParseLock(s.lockPath(), data)
}

// existingLock is lock for what never writes one, so that a name which is given must be right.
func (s Source) existingLock() (*lower.Lock, error) {
	lock, err := s.lock()
	if lock == nil && err == nil && s.Lock != "" {
		err = fmt.Errorf("there is no lock %s", s.Lock)
	}
	return lock, err
}

func parse(path string) (*rpl.Program, *Report, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, nil, err
	}
	program, report := rpl.Parse(path, data)
	if program == nil {
		return nil, nil, report
	}
	return program, report, nil
}

// bind also returns the warnings, each with its place.
func bind(path string, t *topology.Topology, lock *lower.Lock) (f *lower.Fabric, warnings []string, err error) {
	program, report, err := parse(path)
	if err != nil {
		return nil, nil, err
	}
	if f, err = lower.Bind(program, t, lock); err == nil {
		err = f.Check()
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, w := range report.Warnings {
		warnings = append(warnings, fmt.Sprintf("%s:%d:%d: %s", path, w.Line, w.Column, w.Message))
	}
	for _, w := range f.Warnings() {
		warnings = append(warnings, path+": "+w)
	}
	return f, warnings, nil
}
