package main

import "github.com/spf13/cobra"

func newLinkStateCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "linkstate",
		Short: "Steer any BGP fabric from a link-state view, with alternate topologies",
	}
}
