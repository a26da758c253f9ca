package main

import (
	"fmt"
	"strings"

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
	root.PersistentFlags().Var(new(logLevel), logLevelFlag, "least level that is logged: debug, info, warn or error")
	root.PersistentFlags().Var(new(logFormat), logFormatFlag, "form of the log on standard error: text or json")

	// One line for each command.
	root.AddCommand(newDemoCommand())
	root.AddCommand(newAgentCommand())
	root.AddCommand(newShowCommand())
	root.AddCommand(newExplainCommand())
	root.AddCommand(newRPACommand())
	root.AddCommand(newBudgetCommand())
	root.AddCommand(newInjectCommand())
	root.AddCommand(newSwitchCommand())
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
	// Cobra would add this too late for noteStart.
	root.InitDefaultCompletionCmd()
	return root
}

// noteStart returns a flag that is set once a command's own code runs. Any
// error before that is cobra's, about the command line.
func noteStart(root *cobra.Command) *bool {
	started := new(bool)
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		switch runE := cmd.RunE; {
		case runE != nil:
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				*started = true
				return runE(cmd, args)
			}
		case cmd.HasParent() && cmd.HasSubCommands():
			// Left alone, cobra answers a mistyped subcommand with help and exit 0.
			cmd.RunE = needSubcommand
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(root)
	return started
}

func needSubcommand(cmd *cobra.Command, args []string) error {
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	if len(args) == 0 {
		return fmt.Errorf("%s needs one of: %s", cmd.Name(), strings.Join(names, ", "))
	}
	return fmt.Errorf("%s has no command %q; it has: %s", cmd.Name(), args[0], strings.Join(names, ", "))
}
