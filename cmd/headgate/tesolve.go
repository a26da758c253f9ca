package main

import (
	"cmp"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

func newTESolveCommand() *cobra.Command {
	var (
		linksPath, demandsPath, startPath string
		solver                            solverFlags
		tables                            tableFlags
		steady                            fraction
	)
	cmd := &cobra.Command{
		Use:   "solve --links FILE --demands FILE",
		Short: "Split a mesh's traffic over direct and one-transit paths",
		Long: `Split each pair's demand over its direct and one-transit paths, at the least
maximum link utilisation, and prove how near the best that is.

With --chip or a table size it also finds whole weights that fit each switch.
A pair with no path is named and left out, and the exit code is then 1.`,
		Example: `  headgate te solve --links examples/te/links.csv --demands examples/te/demands.csv
  headgate te solve --links links.csv --demands now.csv --start last.json --steady 2% --chip tomahawk3 --slices 4 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			o := te.Options{Gap: float64(solver.gap), TimeLimit: solver.timeLimit, Hedge: float64(solver.hedge), Steady: float64(steady)}
			chip, err := tables.sizes(cmd.Flags())
			if err != nil {
				return err
			}
			links, linksErr := te.ReadLinks(linksPath)
			demands, demandsErr := te.ReadDemands(demandsPath)
			if startPath != "" {
				o.Start, err = te.ReadSolution(startPath)
			}
			if err := cmp.Or(solver.check(), linksErr, demandsErr, err); err != nil {
				return badInput(err)
			}
			if chip != (fib.Chip{}) {
				quota, err := te.SharedSliceOf(chip, tables.slices, links)
				if err != nil {
					return badInput(err)
				}
				o.Tables = &quota
			}
			if o.Steady > 0 && (o.Tables == nil || o.Start == nil || o.Start.Tables == nil) {
				return badInputf("--steady keeps whole weights, so it needs --chip or a table size, and --start with an answer that has weights")
			}
			s, err := te.Solve(cmd.Context(), links, demands, o)
			if err != nil {
				return badInput(err)
			}
			if s.TimedOut {
				warnf(cmd, "the time limit of %s cut the search short; the answer is valid, and a longer one may find a better", solver.timeLimit)
			}
			return cmp.Or(answer(cmd, s, s.WriteText), noPathError(s.NoPath))
		},
	}
	f := cmd.Flags()
	f.StringVar(&linksPath, "links", "", linksUsage)
	f.StringVar(&demandsPath, "demands", "", demandsUsage)
	f.StringVar(&startPath, "start", "", "start from the earlier --json answer in this `file`")
	f.Var(&steady, "steady", "keep the whole weights of --start wherever that raises the utilisation by at most this part, such as 2%")
	solver.register(f)
	f.StringVar(&tables.chip, "chip", "", "find whole weights that fit the tables of this `chip`, such as tomahawk3")
	f.IntVar(&tables.Groups, "groups", 0, "the groups of a switch (default: the chip's, or no limit)")
	f.IntVar(&tables.Members, "members", 0, "the slots of a switch (default: the chip's, or no limit)")
	f.IntVar(&tables.GroupSize, "group-size", 0, groupSizeUsage+" (default: the chip's, or no limit)")
	f.IntVar(&tables.slices, "slices", 1, "how many slices share equally the groups and slots that a switch's plain groups leave")
	registerJSON(f)
	require(cmd, "links", "demands")
	return cmd
}

// tableFlags describe a switch's tables.
type tableFlags struct {
	te.Tables
	chip   string
	slices int
}

// sizes are those of a whole switch, or the zero value where no flag asks for weights.
func (t tableFlags) sizes(f *pflag.FlagSet) (chip fib.Chip, err error) {
	for name, size := range map[string]int{"groups": t.Groups, "members": t.Members, "group-size": t.GroupSize, "slices": t.slices} {
		if f.Changed(name) && size < 1 {
			return chip, badInputf("--%s is %d; it must be at least 1", name, size)
		}
	}
	if t.chip != "" {
		if chip, err = fib.ChipNamed(t.chip); err != nil {
			return chip, badInput(err)
		}
	}
	chip.Groups, chip.Members, chip.GroupSize = cmp.Or(t.Groups, chip.Groups), cmp.Or(t.Members, chip.Members), cmp.Or(t.GroupSize, chip.GroupSize)
	if chip == (fib.Chip{}) && f.Changed("slices") {
		err = badInputf("--slices divides a switch's tables, so it needs --chip, --groups or --members")
	}
	return chip, err
}
