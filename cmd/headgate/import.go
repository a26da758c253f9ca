package main

import (
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/migrate"
	"github.com/headgate/headgate/internal/texttable"
)

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "import", Short: "Turn the configuration of FRR or SONiC into an agent's file"}
	var options migrate.Options
	frr := importCommand("frr FILE", "Turn an frr.conf into an agent's file, and list what is left out", migrate.FRR, &options)
	frr.Example = "  headgate import frr frr.conf --addresses addresses.json -o leaf1.yaml"
	frr.Flags().StringVar(&options.Addresses, "addresses", "", "a `file` with the output of \"ip -json address\" on the old router")
	frr.Flags().BoolVar(&options.Datacenter, "datacenter", false, "take FRR's datacenter defaults where the file names none, as Cumulus Linux does")
	cmd.AddCommand(frr, importCommand("sonic FILE", "Turn a config_db.json into an agent's file, and list what is left out", migrate.SONiC, &options))
	return cmd
}

func importCommand(use, short string, convert func(string, migrate.Options) (*migrate.Result, error), options *migrate.Options) *cobra.Command {
	var output string
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(1), RunE: func(cmd *cobra.Command, args []string) error {
		result, err := convert(args[0], *options)
		if err != nil {
			return badInput(err)
		}
		if output != "" {
			// It may hold the peers' passwords.
			if err := os.WriteFile(output, []byte(result.Config), 0o600); err != nil {
				return err
			}
		}
		return answer(cmd, result, func(w io.Writer) (err error) {
			tellLeftOut(cmd, args[0], result)
			if output == "" {
				_, err = io.WriteString(w, result.Config)
			}
			return err
		})
	}}
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the agent's file to this `file`, which only you can read")
	cmd.Flags().StringVar(&options.StateDir, "state-dir", "/var/lib/headgate", "the agent's state `folder`")
	registerJSON(cmd.Flags())
	return cmd
}

func tellLeftOut(cmd *cobra.Command, path string, result *migrate.Result) {
	affecting := 0
	// Those without effect are many, and mostly alike.
	var reasons []string
	lines := map[string][]string{}
	for _, l := range result.LeftOut {
		if l.AffectsTraffic {
			affecting++
			cmd.PrintErrf("%s:%d: left out: %s\n    %s\n", texttable.Plain(path), l.Line, texttable.Plain(l.Text), texttable.Plain(l.Why))
			continue
		}
		if lines[l.Why] == nil {
			reasons = append(reasons, l.Why)
		}
		lines[l.Why] = append(lines[l.Why], strconv.Itoa(l.Line))
	}
	for _, why := range reasons {
		cmd.PrintErrf("%s:%s: left out\n    %s\n", texttable.Plain(path), strings.Join(lines[why], ","), texttable.Plain(why))
	}
	for _, task := range result.ToDo {
		cmd.PrintErrln("to do:", texttable.Plain(task))
	}
	if result.Whole() {
		cmd.PrintErrln("All that bears on traffic is carried over.")
	} else {
		cmd.PrintErrf("NOT WHOLE: of the lines left out, %d bear on traffic.\n", affecting)
	}
}
