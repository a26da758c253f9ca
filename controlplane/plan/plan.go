// Package plan rehearses a migration before it touches a switch, and compiles
// one from an intent. It runs the agent's own decision and budget code for every
// switch of a scenario, on a virtual clock and in many orders. docs/guides/plan.md is the manual.
package plan

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/plan/internal/intent"
	"github.com/headgate/headgate/controlplane/plan/internal/page"
	"github.com/headgate/headgate/controlplane/plan/internal/rehearse"
	"github.com/headgate/headgate/internal/textfile"
)

type (
	// Options says how to rehearse, with the fields Orders, Seed, Search, Failures,
	// WithoutRPA, Profile, Replay and Progress. The zero value is the default.
	Options = rehearse.Options
	// Result says whether a scenario Passed, and has its Checks. A failed one has a Trace.
	// Its JSON is the answer of "headgate plan --json", and its String the report for a terminal.
	Result = rehearse.Result
)

// Scenario is a checked file. It may be run by several goroutines at once.
type Scenario struct{ rehearsal *rehearse.Rehearsal }

// Load reads a scenario, a plan, or an intent, which it compiles. Its error has
// a line for each fault, as file:line:column and cause.
func Load(path string) (*Scenario, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is [Load] for a file that is in memory. Files that it names are found beside the path.
func Parse(path string, data []byte) (*Scenario, error) {
	if scenario.IsIntent(data) {
		compiled, err := compile(path, data)
		if err != nil {
			return nil, err
		}
		data = compiled.Aligned
	}
	s, err := scenario.Parse(path, data)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(s.Checks, ofEgress) {
		return nil, fmt.Errorf(`%s: the egress controller goes by sampled packets, so a scenario with checks of "egress" cannot be rehearsed; use "headgate lab run", or "headgate egress plan"`, path)
	}
	return prepare(path, s)
}

func ofEgress(c scenario.Check) bool {
	return c.Kind == scenario.Relieved || c.Kind == scenario.PlainBGP
}

// ParseBundle is [Parse] for a plan that comes with the texts of the files that it names. It reads no file,
// and passes over the checks of egress control, which [Parse] refuses.
func ParseBundle(name string, data []byte, files map[string]string) (*Scenario, error) {
	s, err := scenario.ParseWith(name, data, scenario.Bundle(files))
	if err != nil {
		return nil, err
	}
	s.Checks = slices.DeleteFunc(s.Checks, ofEgress)
	return prepare(name, s)
}

func prepare(path string, s *scenario.Scenario) (*Scenario, error) {
	r, err := rehearse.New(s, time.Now())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &Scenario{r}, nil
}

// Run rehearses the scenario. The same options always give the same result. A
// check that fails, and a fabric that never settles, are in it and are no error.
func (s *Scenario) Run(ctx context.Context, o Options) (*Result, error) {
	return s.rehearsal.Run(ctx, o)
}

// WriteHTML writes a result of [Scenario.Run] as one page that needs no other file. It runs one order again, to draw it.
func WriteHTML(ctx context.Context, w io.Writer, r *Result) error { return page.Write(ctx, w, r) }

// WriteArtifacts keeps in a folder the events, the tables and the packets of each check that failed in a result of [Scenario.Run].
func WriteArtifacts(ctx context.Context, dir string, r *Result) error {
	return rehearse.WriteArtifacts(ctx, dir, r)
}

// Compile returns the plan for the intent in a file: a scenario, with the RPAs
// and the steps in the intent's place. It has been checked, and not rehearsed.
func Compile(path string) ([]byte, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	compiled, err := compile(path, data)
	if err != nil {
		return nil, err
	}
	if _, err := scenario.Parse(path, compiled.Aligned); err != nil {
		return nil, err
	}
	return compiled.Text, nil
}

func compile(path string, data []byte) (intent.Plan, error) {
	in, err := intent.Parse(path, data)
	if err != nil {
		return intent.Plan{}, err
	}
	return in.Compile()
}
