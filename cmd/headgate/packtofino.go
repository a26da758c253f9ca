package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/p4src"
)

func newPackTofinoCommand() *cobra.Command {
	var pipes int
	cmd := &cobra.Command{
		Use:   "pack-tofino DIR FILE",
		Short: "Pack a Tofino compiler's output folder into the device config that Stratum takes",
		Long: `Pack a Tofino compiler's output folder into the device config that Stratum takes.
DIR has bfrt.json, and a folder with context.json and tofino.bin. "make p4-tofino"
does this itself; the command is for the output of another compiler.`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := os.ReadDir(args[0]); err != nil {
				return badInput(err)
			}
			packed, err := p4src.PackTofino(os.DirFS(args[0]), pipes)
			if err != nil {
				return badInputf("%s: %w", args[0], err)
			}
			if err := os.WriteFile(args[1], packed, 0o666); err != nil {
				return err
			}
			cmd.PrintErrln("wrote", args[1])
			return nil
		},
	}
	cmd.Flags().IntVar(&pipes, "pipes", 4, "the chip's `number` of pipes: 2 or 4")
	return cmd
}
