package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/texttable"
)

func newTECommand() *cobra.Command {
	cmd := &cobra.Command{Use: "te", Short: "Split traffic so that the busiest link is as idle as can be"}
	cmd.AddCommand(newTESolveCommand())
	cmd.AddCommand(newTECompareCommand())
	cmd.AddCommand(newTEGenerateCommand())
	cmd.AddCommand(newTEClosCommand())
	return cmd
}

// solverFlags are those that every plan for a mesh has.
type solverFlags struct {
	gap, hedge fraction
	timeLimit  time.Duration
}

func (s *solverFlags) register(f *pflag.FlagSet) {
	s.gap = 0.001
	f.Var(&s.gap, "gap", "stop this far above the lower bound, as 0.1% or 0.001")
	f.DurationVar(&s.timeLimit, "time-limit", time.Minute, "stop after this long, with the best answer so far")
	f.Var(&s.hedge, "hedge", "spread traffic out, for demands that may each be off by about this much, such as 25%")
}

// check refuses the zeros that the library would take for its defaults.
func (s *solverFlags) check() error {
	if s.gap == 0 {
		return badInputf("--gap must be above 0, such as 0.01%%")
	} else if s.timeLimit <= 0 {
		return badInputf("--time-limit must be above 0, such as 10s")
	}
	return nil
}

// noPathError names the pairs with no path, or is nil.
func noPathError(pairs []te.Unrouted) error {
	const named = 20
	if len(pairs) == 0 {
		return nil
	}
	lines := []string{fmt.Sprintf("the answer leaves out %s with no path:", texttable.Count(len(pairs), "pair"))}
	for _, p := range pairs[:min(len(pairs), named)] {
		lines = append(lines, texttable.Plain(fmt.Sprintf("  %s to %s: %s", p.From, p.To, p.Reason)))
	}
	if len(pairs) > named {
		lines = append(lines, fmt.Sprintf("  and %d more, which --json lists", len(pairs)-named))
	}
	return errors.New(strings.Join(lines, "\n"))
}
