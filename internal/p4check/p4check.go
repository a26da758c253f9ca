// Package p4check proves a P4 program and its mapping with packets.
package p4check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/junit"
	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/texttable"
)

// Check is one outcome. One that the program has no means for passes, and is skipped.
type Check struct {
	Name    string `json:"name"`
	Passed  bool   `json:"passed"`
	Skipped bool   `json:"skipped,omitempty"`
	Detail  string `json:"detail"`
}

// Result is that of all checks.
type Result struct {
	Passed bool    `json:"passed"`
	Checks []Check `json:"checks"`
	// Cannot is what the program goes without.
	Cannot []string `json:"cannot"`
}

// Subject is a program with its mapping.
type Subject struct {
	pipeline *dataplane.Pipeline
	program  *p4map.Program
}

// NewSubject fails where the mapping does not fit the P4Info.
func NewSubject(p *dataplane.Pipeline) (*Subject, error) {
	info, err := p4rt.ParseP4Info(p.P4Info)
	if err != nil {
		return nil, err
	}
	file, err := p4map.Parse(p.MappingName, p.Mapping)
	if err != nil {
		return nil, err
	}
	program, err := file.Bind(info)
	return &Subject{p, program}, err
}

// Run starts a switch of its own: real bmv2, or else the embedded one.
func (s *Subject) Run(ctx context.Context, onBMv2 bool) (*Result, error) {
	r, err := newRig(ctx, s, onBMv2)
	if err != nil {
		return nil, err
	}
	defer r.close()
	result := &Result{Passed: true, Cannot: s.program.Profile().Cannot()}
	for _, c := range r.checks() {
		detail, err := "", r.reset()
		if err == nil {
			detail, err = c.run()
		}
		check := Check{Name: c.name, Passed: true, Detail: detail}
		if check.Skipped = errors.As(err, new(lackError)); err != nil {
			check.Passed, check.Detail = check.Skipped, err.Error()
		}
		result.Passed, result.Checks = result.Passed && check.Passed, append(result.Checks, check)
		if errors.As(err, new(unsettledError)) {
			break
		}
	}
	if onBMv2 && !result.Passed && ctx.Err() == nil {
		return result, s.explain(ctx, result)
	}
	return result, ctx.Err()
}

// explain adds the tables that a packet meets, which only the embedded switch tells.
func (s *Subject) explain(ctx context.Context, result *Result) error {
	embedded, err := s.Run(ctx, false)
	if err != nil {
		return err
	}
	for i, c := range result.Checks[:min(len(result.Checks), len(embedded.Checks))] {
		if other := embedded.Checks[i]; !c.Passed && other.Passed {
			result.Checks[i].Detail += "\nIt passes on the embedded switch."
		} else if !c.Passed {
			result.Checks[i].Detail += "\nOn the embedded switch: " + other.Detail
		}
	}
	return nil
}

// A lackError is why a check cannot be made.
type lackError string

func (e lackError) Error() string { return string(e) }

type check struct {
	name string
	run  func() (detail string, _ error)
}

func (r *rig) checks() []check {
	all := []check{{"pipeline", func() (string, error) { return "the switch took it, and the entries of its ports", nil }}}
	var some family
	for i, f := range families {
		if r.program.Routes[i] == nil {
			continue
		}
		some = cmp.Or(some, f)
		for _, c := range []struct {
			name string
			run  func(family) (string, error)
		}{{"forwarding", r.forwarding}, {"longest match", r.longestMatch}, {"discard", r.discard}, {"weights", r.weights}, {"storm", r.storm}, {"restart", r.restart}, {"punts", r.punts}} {
			all = append(all, check{f.name + " " + c.name, func() (string, error) { return c.run(f) }})
		}
	}
	return append(all, check{"packet-out", func() (string, error) { return r.packetOut(some) }})
}

// WriteText is for people.
func (r *Result) WriteText(w io.Writer) error {
	var b strings.Builder
	for _, c := range r.Checks {
		word := map[bool]string{true: "PASS", false: "FAIL"}[c.Passed]
		if c.Skipped {
			word = "SKIP"
		}
		lines := strings.Split(c.Detail, "\n")
		for i := range lines {
			lines[i] = texttable.Plain(lines[i])
		}
		fmt.Fprintf(&b, "%s  %s: %s\n", word, c.Name, strings.Join(lines, "\n      "))
	}
	for _, what := range r.Cannot {
		fmt.Fprintln(&b, "It has no", what)
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// Suite is the result for JUnit.
func (r *Result) Suite(name string) junit.Suite {
	s := junit.Suite{Name: name}
	for _, c := range r.Checks {
		s.Cases = append(s.Cases, junit.Case{Name: c.Name, Detail: c.Detail, Passed: c.Passed, Skipped: c.Skipped})
	}
	return s
}

func leadsTo(paths []fib.Path, port fib.Port) bool {
	return slices.ContainsFunc(paths, func(p fib.Path) bool { return p.NextHop.Port == port })
}
