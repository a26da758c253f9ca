// Package fabric writes, from one description of a fabric, all that its switches and
// its controllers need. Any scenario is such a description. docs/guides/fabric.md is the manual.
package fabric

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

// Result is what [Render] has written.
type Result struct {
	Dir      string `json:"dir"`
	Switches int    `json:"switches"`
	Links    int    `json:"links"`
	// Files has all that were written, and Removed those of switches that are gone, by their names in Dir.
	Files   []string `json:"files"`
	Removed []string `json:"removed"`
	// Warnings are the description's, and say what the files leave to do.
	Warnings []string `json:"warnings"`
}

// String is the report for a terminal.
func (r *Result) String() string {
	others := slices.DeleteFunc(slices.Clone(r.Files), func(name string) bool { return filepath.Dir(name) != "." })
	text := fmt.Sprintf("Wrote %s with %s into %s, and beside it %s.\n", texttable.Count(r.Switches, "switch"), texttable.Count(r.Links, "link"),
		filepath.Join(r.Dir, agentsDir), strings.Join(others, ", "))
	if len(r.Removed) > 0 {
		text += "Removed " + strings.Join(r.Removed, ", ") + ".\n"
	}
	return text
}

// Render writes the files of the fabric at a path into a folder, which it makes if need be. It
// replaces and removes only files that it has written before, and writes none where the description has a fault.
func Render(path, dir string) (*Result, error) {
	r, err := read(path, dir)
	if err == nil {
		err = r.render()
	}
	if err != nil {
		return nil, problem.BadInput(err)
	}
	result := &Result{Dir: dir, Switches: len(r.Nodes), Links: len(r.Links), Files: slices.Sorted(maps.Keys(r.files)), Removed: []string{}}
	old, err := readRecord(dir)
	if err == nil {
		err = old.mayReplace(dir, r.files)
	}
	if err != nil {
		return nil, problem.BadInput(err)
	}
	next := r.record()
	result.Warnings = slices.Concat([]string{}, r.warnings, old.renumbered(next))
	removed, err := old.replace(dir, next, r.files)
	result.Removed = append(result.Removed, removed...)
	return result, err
}
