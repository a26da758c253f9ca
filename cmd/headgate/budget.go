package main

import "github.com/spf13/cobra"

func newBudgetCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "budget", Short: "Size, try out and change the group budget"}
	cmd.AddCommand(newBudgetFitCommand())
	cmd.AddCommand(newBudgetTuneCommand())
	cmd.AddCommand(newBudgetSetCommand())
	return cmd
}
