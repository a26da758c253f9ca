package main

import "github.com/spf13/cobra"

func newEgressCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "egress",
		Short: "Keep peering links out of congestion",
	}
}
