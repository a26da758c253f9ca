package main

import (
	"cmp"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/tune"
)

// anyError is what [tune.Options] takes for no limit.
const anyError = 1000

func newBudgetTuneCommand() *cobra.Command {
	o := tune.Options{MaxError: 0.05}
	var htmlPath string
	cmd := &cobra.Command{
		Use:   "tune [FILE]",
		Short: "Find the budget that you need, and see what happens with less",
		Long: `Replay route changes through the real budget on a virtual clock, under many
budgets, and recommend the smallest that keeps the error within --max-error,
the links within --max-link, and the moved flows within --max-moved. A storm or
a scenario is tried in many orders, and its answer has a margin for the others.

FILE is an agent's recording, SONiC's sairedis.rec, an MRT file or a capture of
FPM; --storm takes a built-in storm, and --fpm listens to FRR's zebra.
A scenario (.yaml) is rehearsed, and gets an answer for each role of switch.
It exits with 1 if no budget will do.`,
		Example: `  headgate budget tune --storm weights --html report.html
  headgate budget tune --storm weights --max-link 1.1 --max-moved 20%
  headgate budget tune state/recording.gz --chip tomahawk3 --max-error 10%
  headgate budget tune examples/scenarios/group-explosion.yaml --without-rpa`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				o.File = args[0]
			}
			if o.MaxLink+o.MaxMoved > 0 && !cmd.Flags().Changed("max-error") {
				o.MaxError = anyError
			}
			o.Progress = cmd.ErrOrStderr()
			report, err := tune.Run(cmd.Context(), o)
			if err != nil {
				return badInput(err)
			}
			if err := cmp.Or(answer(cmd, report, report.WriteText), writeFile(htmlPath, report.WriteHTML)); err != nil || report.Met() {
				return err
			}
			return errors.New("no budget meets the aims")
		},
	}
	f := cmd.Flags()
	f.StringVar(&o.Storm, "storm", "", "replay a built-in `storm`: weights or withdrawals")
	addressVar(f, &o.FPM, "fpm", "", "listen for zebra at this `host:port`, such as 127.0.0.1:2620")
	f.DurationVar(&o.ListenFor, "duration", time.Minute, "with --fpm, how long to listen once it has connected")
	f.IntVar(&o.Prefixes, "prefixes", 10_000, "how many prefixes are in the storm")
	f.Uint64Var(&o.Seed, "seed", 1, "the seed of the first order")
	f.StringVar(&o.Traffic, "traffic", "", "a CSV `file` of prefix,mbps to weigh by (default: prefix count)")
	f.IntSliceVar(&o.Groups, "groups", nil, "the `numbers` of groups to try (default: doubling up to the peak demand)")
	f.IntSliceVar(&o.Members, "members", nil, "the `numbers` of slots to try with each (default: no limit)")
	f.IntVar(&o.GroupSize, "group-size", 0, groupSizeUsage+" (default: 64, or more if the error needs it)")
	f.StringVar(&o.Profile, "profile", "", "tune for this target `profile`, such as pins (default: the chip's, the recording's, or bmv2)")
	f.StringVar(&o.P4Info, "p4info", "", "with --mapping, the P4Info `file` of your own program")
	f.StringVar(&o.Mapping, "mapping", "", "tune for the program that this mapping `file` describes")
	f.StringVar(&o.Chip, "chip", "", "count slots as this `chip` does, and stay within it; such as tomahawk3")
	f.BoolVar(&o.KeepNextHops, "keep-next-hops", false, keepUsage)
	f.Var((*fraction)(&o.MaxError), "max-error", "the worst error allowed, as 5% or 0.05; with another aim, only if it is given")
	f.Float64Var(&o.MaxLink, "max-link", 0, "the most that a link may have, as a `multiple` of its wanted load, such as 1.15")
	f.Var((*fraction)(&o.MaxMoved), "max-moved", "the flows that may move in all, where 100% is every flow once")
	f.BoolVar(&o.Resilient, "resilient", false, "make every group resilient (default: only if --max-moved needs that)")
	f.IntVar(&o.Orders, "orders", 0, "how many orders of a storm or a scenario to try (default: 32, or fewer of a large one)")
	f.BoolVar(&o.SettledOnly, "settled", false, "hold only the settled states to --max-error and --max-link, not the passing ones")
	f.BoolVar(&o.WithoutRPA, "without-rpa", false, withoutRPAUsage)
	f.StringVar(&htmlPath, "html", "", "also write a report with plots to this `file`")
	registerJSON(f)
	return cmd
}
