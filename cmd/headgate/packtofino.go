package main

import (
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/p4src"
)

func newPackTofinoCommand() *cobra.Command {
	var pipes int
	var switchd bool
	cmd := &cobra.Command{
		Use:   "pack-tofino DIR FILE",
		Short: "Pack a Tofino compiler's output folder into the device config that Stratum takes",
		Long: `Pack a Tofino compiler's output folder into the device config that Stratum takes.
DIR has bfrt.json, and a folder with context.json and tofino.bin, as
p4src/compiled/tna/output.zip has. "make p4-tofino" packs its own output.`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := os.ReadDir(args[0]); err != nil {
				return badInput(err)
			}
			pack := func(output fs.FS) ([]byte, error) { return p4src.PackTofino(output, pipes) }
			if switchd {
				pack = p4src.PackTofinoForSwitchd
			}
			packed, err := pack(os.DirFS(args[0]))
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
	cmd.Flags().BoolVar(&switchd, "switchd", false, "pack for the P4Runtime server of bf_switchd, in place of Stratum")
	cmd.MarkFlagsMutuallyExclusive("pipes", "switchd")
	return cmd
}
