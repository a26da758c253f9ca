package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/tune"
)

func newBudgetTuneCommand() *cobra.Command {
	o := tune.Options{MaxError: 0.05}
	var htmlPath string
	cmd := &cobra.Command{
		Use:   "tune [FILE]",
		Short: "Find the budget that you need, and see what happens with less",
		Long: `Replay route changes through the real budget on a virtual clock, under many
budgets, and recommend the smallest that keeps the error within --max-error.

FILE is an agent's recording, SONiC's sairedis.rec or an MRT file; --storm takes
a built-in storm. A scenario (.yaml) is rehearsed, and gets an answer for each
role of switch.
It exits with 1 if no budget will do.`,
		Example: `  headgate budget tune --storm weights --html report.html
  headgate budget tune state/recording.gz --chip tomahawk3 --max-error 10%
  headgate budget tune examples/scenarios/group-explosion.yaml --without-rpa`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				o.File = args[0]
			}
			o.Progress = cmd.ErrOrStderr()
			report, err := tune.Run(cmd.Context(), o)
			if err != nil {
				return badInput(err)
			}
			if err := cmp.Or(answer(cmd, report, report.WriteText), writeFile(htmlPath, report.WriteHTML)); err != nil || report.Met() {
				return err
			}
			return errors.New("no budget meets --max-error")
		},
	}
	f := cmd.Flags()
	f.StringVar(&o.Storm, "storm", "", "replay a built-in `storm`: weights or withdrawals")
	f.IntVar(&o.Prefixes, "prefixes", 10_000, "how many prefixes are in the storm")
	f.Uint64Var(&o.Seed, "seed", 1, "the seed of the storm's order, or of a scenario's first")
	f.StringVar(&o.Traffic, "traffic", "", "a CSV `file` of prefix,mbps to weigh by (default: prefix count)")
	f.IntSliceVar(&o.Groups, "groups", nil, "the `numbers` of groups to try (default: doubling up to the peak demand)")
	f.IntSliceVar(&o.Members, "members", nil, "the `numbers` of slots to try with each (default: no limit)")
	f.IntVar(&o.GroupSize, "group-size", 0, groupSizeUsage+" (default: 64, or more if the error needs it)")
	f.StringVar(&o.Profile, "profile", "", "tune for this target `profile`, such as pins (default: the chip's, the recording's, or bmv2)")
	f.StringVar(&o.Chip, "chip", "", "count slots as this `chip` does, and stay within it; such as tomahawk3")
	f.BoolVar(&o.KeepNextHops, "keep-next-hops", false, keepUsage)
	f.Var((*fraction)(&o.MaxError), "max-error", "the worst error allowed, as 5% or 0.05")
	f.BoolVar(&o.SettledOnly, "settled", false, "hold only the settled states to --max-error, not the passing ones")
	f.BoolVar(&o.WithoutRPA, "without-rpa", false, withoutRPAUsage)
	f.StringVar(&htmlPath, "html", "", "also write a report with plots to this `file`")
	registerJSON(f)
	return cmd
}
