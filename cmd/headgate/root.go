package main

import (
	"iter"

	"github.com/spf13/cobra"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "headgate",
		Short: "A BGP routing stack for P4 switches that never overflows the group table",
		Long: `Headgate is a BGP routing stack for P4 switches. Whatever BGP does, the switch's
next-hop groups stay inside a budget and no prefix goes dark.

Start with "headgate demo".

Exit codes: 0 success, 1 a failed check or run, 2 bad usage or input.`,
		Version:       thisBuild().Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.PersistentFlags().Var(new(logLevel), logLevelFlag, "the least level that is logged: debug, info, warn or error")
	root.PersistentFlags().Var(new(logFormat), logFormatFlag, "the form of the log on standard error: text or json")

	// One line for each command.
	root.AddCommand(newDemoCommand())
	root.AddCommand(newAgentCommand())
	root.AddCommand(newImportCommand())
	root.AddCommand(newP4Command())
	root.AddCommand(newShowCommand())
	root.AddCommand(newExplainCommand())
	root.AddCommand(newPeerCommand())
	root.AddCommand(newDrainCommand(true))
	root.AddCommand(newDrainCommand(false))
	root.AddCommand(newLogLevelCommand())
	root.AddCommand(newReportCommand())
	root.AddCommand(newRPACommand())
	root.AddCommand(newBudgetCommand())
	root.AddCommand(newInjectCommand())
	root.AddCommand(newSwitchCommand())
	root.AddCommand(newFabricCommand())
	root.AddCommand(newLabCommand())
	root.AddCommand(newPlanCommand())
	root.AddCommand(newPolicyCommand())
	root.AddCommand(newTECommand())
	root.AddCommand(newSAICommand())
	root.AddCommand(newSliceCommand())
	root.AddCommand(newControllerCommand())
	root.AddCommand(newFleetCommand())
	root.AddCommand(newEgressCommand())
	root.AddCommand(newLinkStateCommand())
	root.AddCommand(newCertsCommand())
	root.AddCommand(newDoctorCommand())
	root.AddCommand(newPackTofinoCommand())
	root.AddCommand(newVersionCommand())
	// Cobra would add this too late for checkUsageFirst.
	root.InitDefaultCompletionCmd()
	return root
}

// commands yields a command and all below it.
func commands(cmd *cobra.Command) iter.Seq[*cobra.Command] {
	return func(yield func(*cobra.Command) bool) {
		for queue := []*cobra.Command{cmd}; len(queue) > 0 && yield(queue[0]); {
			queue = append(queue[1:], queue[0].Commands()...)
		}
	}
}
