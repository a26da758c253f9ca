// Package problem collects the faults of a configuration by their YAML paths, for
// checks that do not know which file it came from, and tells bad input from a failed run.
package problem

import "fmt"

// Problem is a fault in a configuration.
type Problem struct {
	// Path is the YAML path of the faulty value, such as $.peers[2].asn. Where
	// the fault is a missing key, the path names that key.
	Path    string `json:"path"`
	Message string `json:"message"`
}

// List collects problems.
type List []Problem

// Addf records a fault at a YAML path.
func (ps *List) Addf(path, format string, args ...any) {
	*ps = append(*ps, Problem{path, fmt.Sprintf(format, args...)})
}

// Item returns the path of an item of the list at a path.
func Item(list string, i int) string { return fmt.Sprintf("%s[%d]", list, i) }
