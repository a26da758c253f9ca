package rpl

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/texttable"
)

const (
	maxFaults = 200
	// sourceWidth is how much of a long line is shown.
	sourceWidth = 160
)

// Fault is an error or a warning.
type Fault struct {
	Line       int    `json:"line"`
	Column     int    `json:"column"`
	Message    string `json:"message"`
	Suggestion string `json:"suggestion"`
	// Source is the line, or of a long one the part around the column.
	Source string `json:"source"`

	// caret is the column within Source.
	caret int
}

// Report is all that is wrong with a file, in its order. With any Errors it is an error itself.
type Report struct { //nolint:errname // with warnings alone it is no error
	File     string  `json:"file"`
	Errors   []Fault `json:"errors"`
	Warnings []Fault `json:"warnings"`

	lines []string
}

func (r *Report) Error() string { return strings.TrimSuffix(r.describe("", r.Errors), "\n") }

// String has the errors and then the warnings.
func (r *Report) String() string {
	return r.describe("", r.Errors) + r.describe("warning: ", r.Warnings)
}

func (r *Report) describe(kind string, faults []Fault) string {
	var b strings.Builder
	for _, f := range faults {
		fmt.Fprintf(&b, "%s:%d:%d: %s%s\n    %s\n    %*s %s\n", r.File, f.Line, f.Column, kind, f.Message, f.Source, f.caret, "^", f.Suggestion)
	}
	return b.String()
}

func (r *Report) errorf(at *token, suggestion, format string, args ...any) {
	if len(r.Errors) == maxFaults {
		suggestion, format, args = "mend those above first", "there are more errors", nil
	}
	if len(r.Errors) <= maxFaults {
		r.Errors = r.add(r.Errors, at, suggestion, fmt.Sprintf(format, args...))
	}
}

func (r *Report) warnf(at *token, suggestion, format string, args ...any) {
	if len(r.Warnings) < maxFaults {
		r.Warnings = r.add(r.Warnings, at, suggestion, fmt.Sprintf(format, args...))
	}
}

// add keeps one of two that are alike, as a policy that is like another gives.
func (r *Report) add(list []Fault, at *token, suggestion, message string) []Fault {
	f := Fault{Line: at.line, Column: at.column, Message: texttable.Plain(message), Suggestion: fmt.Sprintf("%.400s", texttable.Plain(suggestion))}
	line := []rune(r.lines[at.line-1])
	from := 0
	if len(line) > sourceWidth {
		from = max(0, at.column-sourceWidth/2)
	}
	f.Source, f.caret = texttable.Plain(string(line[from:min(len(line), from+sourceWidth)])), at.column-from
	if slices.Contains(list, f) {
		return list
	}
	return append(list, f)
}

func (r *Report) sort() {
	for _, list := range [][]Fault{r.Errors, r.Warnings} {
		slices.SortStableFunc(list, func(a, b Fault) int { return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column)) })
	}
}
