package main

import "github.com/spf13/cobra"

func newExplainCommand() *cobra.Command {
	var api apiFlags
	cmd := &cobra.Command{
		Use:   "explain PREFIX | ADDRESS",
		Short: "Tell why a route is as it is: each path, each RPA, the weights, and what each peer is sent",
		Long: `Tell why a running agent's route is as it is: the stage and rule that chose or
dropped each received path, what each RPA made of it, the wanted and installed
weights, and what each peer is sent or why not.`,
		Example: "  headgate explain 0.0.0.0/0\n  headgate explain 10.1.0.7",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := api.console(cmd)
			if err != nil {
				return err
			}
			return withRoute(cmd.Context(), args[0], c.ExplainPrefix, c.ExplainAddress)
		},
	}
	api.register(cmd.Flags())
	return cmd
}
