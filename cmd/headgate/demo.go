package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/demo"
)

func newDemoCommand() *cobra.Command {
	var options demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a maintenance storm with a group budget, and without one",
		Long: `Watch a maintenance storm with a group budget, and without one.

Real BGP sessions on loopback, the real agent and the embedded switch go through the
storm twice while packets flow. It needs no root, and exits 1 if a packet is lost
or the budget is passed.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.Prefixes < 1 || options.Groups < 1 || options.Storm <= 0 {
				return badInputf("--prefixes, --groups and --duration must be above 0")
			}
			if cmd.Flags().Changed(logLevelFlag) {
				options.Logger = newLogger(cmd)
			}
			options.Progress = cmd.ErrOrStderr()
			result, err := demo.Run(cmd.Context(), options)
			if err != nil {
				return orInterrupted(cmd, err)
			}
			cmd.PrintErrln()
			return errors.Join(answerText(cmd, result), result.Check())
		},
	}
	flags := cmd.Flags()
	registerJSON(flags)
	flags.IntVar(&options.Prefixes, "prefixes", 4000, "how many prefixes are in the storm")
	flags.IntVar(&options.Groups, "groups", 64, "the budget, in groups; it comes with 16 member slots for each")
	flags.BoolVar(&options.Resilient, "resilient", false, "give the run with a budget resilient groups, which move fewer flows")
	flags.DurationVar(&options.Storm, "duration", 5*time.Second, "how long the routers take to converge")
	flags.Uint64Var(&options.Seed, "seed", 0, "fix the order of convergence (default: at random)")
	return cmd
}
