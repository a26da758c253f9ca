package main

import (
	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/fabric"
)

func newFabricCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "fabric", Short: "Turn one description of a fabric into the files that run it"}
	cmd.AddCommand(newFabricRenderCommand())
	return cmd
}

func newFabricRenderCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "render FILE -o FOLDER",
		Short: "Write each switch's file, the inventory, and the files of the slice and link-state controllers",
		Long: `Write each switch's file, the inventory, and the files of the slice and link-state controllers.

FILE is any scenario, an intent, or a containerlab file. The folder also gets
scenario.yaml, which is FILE with the written files for its topology, so that
the lab and the planner judge what is deployed. Adding a pod renumbers nothing.`,
		Example: `  headgate fabric render examples/fabric/fabric.yaml -o site
  headgate plan site/scenario.yaml
  headgate fleet add --inventory site/inventory.csv`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			result, err := fabric.Render(args[0], dir)
			if err != nil {
				return err
			}
			for _, warning := range result.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			return answerText(cmd, result)
		},
	}
	cmd.Flags().StringVarP(&dir, "output", "o", "", "write the files into this `folder`")
	require(cmd, "output")
	registerJSON(cmd.Flags())
	return cmd
}
