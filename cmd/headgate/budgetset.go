package main

import (
	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/dataplane/fib"
)

func newBudgetSetCommand() *cobra.Command {
	var (
		api    apiFlags
		budget fib.Budget
		reset  bool
	)
	cmd := &cobra.Command{
		Use:   "set",
		Short: "Change a running agent's budget while packets flow",
		Long: `Change a running agent's budget while packets flow. What no flag names stays as
it is. A size of 0 stands for all that the switch has.

The agent keeps the change in its state-dir, so it outlives restarts and reloads.
It lasts until the budget in the configuration file is edited, or until --reset.`,
		Example: "  headgate budget set --groups 128 --members 4096\n  headgate budget set --reset",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			flags := cmd.Flags()
			change := console.BudgetChange{
				Groups:       ifGiven(flags, "groups", &budget.Groups),
				Members:      ifGiven(flags, "members", &budget.Members),
				GroupSize:    ifGiven(flags, "group-size", &budget.GroupSize),
				Classes:      ifGiven(flags, "classes", &budget.Classes),
				Tolerance:    ifGiven(flags, "tolerance", &budget.Tolerance),
				Quiet:        ifGiven(flags, "quiet", &budget.Quiet),
				KeepNextHops: ifGiven(flags, "keep-next-hops", &budget.KeepNextHops),
				Resilient:    ifGiven(flags, "resilient", &budget.Resilient),
			}
			sizes := budget
			sizes.Resilient = false // whether it can be depends on the sizes in force
			if err := sizes.Validate(); err != nil {
				return badInput(err)
			}
			c, err := api.console(cmd)
			switch {
			case err != nil:
				return err
			case reset == (change != console.BudgetChange{}):
				return badInputf("give either what is to change, such as --groups 128, or --reset")
			case reset:
				return c.ResetBudget(cmd.Context())
			}
			return c.SetBudget(cmd.Context(), change)
		},
	}
	flags := cmd.Flags()
	api.register(flags)
	flags.IntVar(&budget.Groups, "groups", 0, "the budget of groups")
	flags.IntVar(&budget.Members, "members", 0, "the budget of slots in all groups together")
	flags.IntVar(&budget.GroupSize, "group-size", 0, groupSizeUsage)
	flags.IntVar(&budget.Classes, "classes", 0, "the budget of forwarding classes")
	flags.Var((*fraction)(&budget.Tolerance), "tolerance", "the error up to which a route counts as served, as 5% or 0.05")
	flags.DurationVar(&budget.Quiet, "quiet", 0, "how long new weights must stand before they are written")
	flags.BoolVar(&budget.KeepNextHops, "keep-next-hops", false, keepUsage)
	flags.BoolVar(&budget.Resilient, "resilient", false, "make each group a fixed number of buckets, so that a change moves few flows")
	flags.BoolVar(&reset, "reset", false, "go back to the configuration file's budget")
	return cmd
}
