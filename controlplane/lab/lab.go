// Package lab runs a scenario on a whole fabric of real agents: on embedded
// switches in one process, with no root, or on bmv2 in network namespaces.
// docs/reference/scenarios.md describes the files.
package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/capture"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/internal/texttable"
)

// Each switch costs sockets and memory, and each pair of a demand a packet.
const (
	maxSwitches = 500
	maxPackets  = 1_000_000
)

// Scenario is a checked file.
type Scenario struct {
	file *scenario.Scenario
	// path is empty once it is no longer the whole file.
	path string
}

// Load reads a scenario, or a containerlab file as one with only a topology.
// Its error has a line for each fault, as file:line:column and cause.
func Load(path string) (*Scenario, error) {
	s, err := scenario.Load(path)
	if err != nil {
		return nil, err
	}
	if len(s.Nodes) > maxSwitches {
		return nil, fmt.Errorf("%s: the topology has %d switches, and the lab runs at most %d", path, len(s.Nodes), maxSwitches)
	}
	pairs := 0
	for _, d := range s.Demands {
		pairs += len(d.From) * len(d.To)
	}
	if pairs > maxPackets {
		return nil, fmt.Errorf("%s: the demands have %d pairs of a switch and an address, and the lab takes at most %d", path, pairs, maxPackets)
	}
	return &Scenario{s, path}, nil
}

// Through returns the scenario without the steps after the one of a name or a
// number from 1. With "" it has no steps.
func (s *Scenario) Through(step string) (_ *Scenario, err error) {
	shorter, steps := *s.file, 0
	if step != "" {
		steps, err = shorter.StepsThrough(step)
	}
	if err != nil {
		return nil, err
	}
	shorter.Steps = shorter.Steps[:steps]
	return &Scenario{file: &shorter}, nil
}

// Options says how to run a scenario.
type Options struct {
	Target Target
	// Program is the headgate binary whose agents run on [BMv2]. By default it is this one.
	Program string
	// WithoutRPA passes over the steps that apply or remove an RPA.
	WithoutRPA bool
	// Controller, unless empty, is the host:port of a fleet controller with no TLS. Run has it roll the whole file out as a plan.
	Controller string
	// Progress, unless nil, gets the RPAs' warnings and a line for each step.
	Progress io.Writer
	// Logger, unless nil, gets the agents' logs.
	Logger *slog.Logger
	// Artifacts, unless empty, is a folder for the logs, the tables and the packets of a run that fails.
	Artifacts string

	evidence *evidence
}

// Check is the outcome of one check. It has a Name, whether it Passed, a Detail
// for people, the Worst value seen and, for peak-groups, PeakWantedGroups.
type Check = scenario.Verdict

// Result is the outcome of a scenario.
type Result struct {
	Scenario string `json:"scenario"`
	Passed   bool   `json:"passed"`
	// Checks are the file's, then "settles", then the built-in ones that failed. AlsoChecked has the other built-in ones.
	Checks      []Check `json:"checks"`
	AlsoChecked []Check `json:"also_checked"`
	Switches    int     `json:"switches"`
	Links       int     `json:"links"`
	// Measurements is how often the demands' flows were followed through the fabric.
	Measurements int `json:"measurements"`
	// Warnings say what was not run as the files have it, and what is unlikely to be meant.
	Warnings []string `json:"warnings,omitempty"`
}

// String is the report for a terminal.
func (r Result) String() string {
	var b strings.Builder
	table, failed := texttable.New("Check", "Result", "Worst seen"), 0
	for _, c := range r.Checks {
		if c.Passed {
			table.Add(c.Name, "pass", c.Detail)
		} else {
			table.Add(c.Name, "FAIL", c.Detail)
			failed++
		}
	}
	for _, c := range r.AlsoChecked {
		table.Add(c.Name, "pass", "built in: "+c.Detail)
	}
	_ = table.Print(&b) // a builder takes everything
	fmt.Fprintf(&b, "\n%s: %d passed, %d failed; %s\n", r.Scenario, len(r.Checks)-failed, failed, texttable.Count(r.Measurements, "measurement"))
	return b.String()
}

// Run starts the fabric, takes it through the steps and stops it. A check that
// fails, and a fabric that does not settle, are in the result and are no error.
func (s *Scenario) Run(ctx context.Context, o Options) (r Result, err error) {
	if o.Artifacts != "" {
		o.evidence = &evidence{files: capture.Folder{}, logs: make([]tail, len(s.file.Nodes))}
		o.Progress = io.MultiWriter(cmp.Or(o.Progress, io.Discard), &o.evidence.progress)
	}
	if r, err = s.judge(ctx, o); o.evidence != nil && !r.Passed && ctx.Err() == nil && !errors.Is(err, errRefused) {
		err = errors.Join(err, o.evidence.write(s.file.Topology, o.Artifacts))
	}
	return r, err
}

func (s *Scenario) judge(ctx context.Context, o Options) (Result, error) {
	judged, gauges := *s.file, newGauges(s.file)
	if len(judged.Demands) == 0 {
		judged.Demands = []scenario.Demand{nodeconf.New(s.file).AssumedDemand(s.file.States())}
	}
	judged.Checks = slices.Concat(judged.Checks, judged.LossChecks())
	judge := scenario.NewJudge(&judged)
	err := withFabric(ctx, &judged, o, func(ctx context.Context, f *fabric) error {
		f.gauges = gauges
		defer f.keepTables(ctx, "at the end")
		defer f.keepPackets("that came last")
		if o.Controller != "" {
			return f.playVia(ctx, s.path, judge)
		}
		return f.play(ctx, judge)
	})
	if err != nil && !errors.Is(err, errUnsettled) {
		return Result{}, err
	}
	r := Result{Scenario: s.file.Name, Passed: true, AlsoChecked: []Check{}, Switches: len(s.file.Nodes), Links: len(s.file.Links), Measurements: judge.Measurements}
	r.Warnings = warnings(s.file, o.Target)
	verdicts, own := judge.Verdicts(err), len(s.file.Checks)
	r.Checks = slices.Concat(verdicts[:own], verdicts[len(verdicts)-1:])
	for _, c := range slices.Concat(verdicts[own:len(verdicts)-1], gauges.verdicts()) {
		switch {
		case c.Passed:
			r.AlsoChecked = append(r.AlsoChecked, c)
		case judge.Measurements > 0 || own == 0 || c.Worst > 0:
			r.Checks = append(r.Checks, c)
		}
	}
	for _, c := range r.Checks {
		r.Passed = r.Passed && c.Passed
	}
	return r, nil
}
