package main

import (
	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/rpa"
)

func newRPACommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rpa",
		Short: "Check, apply, remove and list Route Planning Abstractions",
		Long: `A Route Planning Abstraction (RPA) overrides one step of BGP's decision on a
switch: which paths forward, with which weights, or which prefixes pass to and
from a peer. docs/reference/rpa.md is the manual, and examples/rpa has one of each kind.`,
	}
	cmd.AddCommand(newRPACheckCommand(), newRPAApplyCommand(), newRPARemoveCommand(), newRPAListCommand())
	return cmd
}

// changeRPA gives a command the flags that apply and remove share, and runs it with them.
func changeRPA(cmd *cobra.Command, run func(c console.Console, arg string, options console.RPAOptions) error) *cobra.Command {
	var (
		api      apiFlags
		options  console.RPAOptions
		revision uint64
	)
	api.register(cmd.Flags())
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "list the prefixes that would change, and change nothing")
	cmd.Flags().Uint64Var(&revision, "if-revision", 0, "refuse unless the RPA is at this `revision`; 0 is that it does not exist")
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := api.console(cmd)
		if err != nil {
			return err
		}
		options.IfRevision = ifGiven(cmd.Flags(), "if-revision", &revision)
		return run(c, args[0], options)
	}
	return cmd
}

func newRPAApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Put an RPA in force on a running agent, in place of any of the same name",
		Long: `Put an RPA in force on a running agent, in place of any of the same name. All of
it applies or none. It is in the agent's state-dir before the command returns,
and no BGP session is reset.`,
		Example: "  headgate rpa apply examples/rpa/equalize.yaml --dry-run\n  headgate rpa apply examples/rpa/equalize.yaml",
	}
	return changeRPA(cmd, func(c console.Console, file string, options console.RPAOptions) error {
		text, err := textfile.Read(file)
		if err != nil {
			return badInput(err)
		}
		d, _, err := rpa.Parse(file, text)
		if err != nil {
			return badInput(err)
		}
		return c.ApplyRPA(cmd.Context(), d, options)
	})
}

func newRPARemoveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "remove NAME", Short: "Take an RPA off a running agent"}
	return changeRPA(cmd, func(c console.Console, name string, options console.RPAOptions) error {
		return c.RemoveRPA(cmd.Context(), name, options)
	})
}

func newRPAListCommand() *cobra.Command {
	var api apiFlags
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List a running agent's RPAs, and what each statement is doing",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := api.console(cmd)
			if err != nil {
				return err
			}
			return c.ShowRPAs(cmd.Context())
		},
	}
	api.register(cmd.Flags())
	return cmd
}
