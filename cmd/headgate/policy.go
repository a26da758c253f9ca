package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/policy"
	"github.com/headgate/headgate/internal/statefile"
	"github.com/headgate/headgate/internal/texttable"
)

func newPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy",
		Short: "Compile routing intent in RPL into staged BGP policy, and verify it",
		Example: `  cd examples/policy
  headgate policy check fabric.rpl
  headgate policy compile fabric.rpl --topology fabric.yaml -o out
  headgate policy verify fabric.rpl --topology fabric.yaml --failures 1`,
	}
	cmd.AddCommand(
		newPolicyCheckCommand(), newPolicyFormatCommand(), newPolicyCompileCommand(), newPolicyVerifyCommand(),
		newPolicyDiffCommand(), newPolicyPathsCommand(), newPolicyStateCommand(),
	)
	return cmd
}

func registerSource(flags *pflag.FlagSet, src *policy.Source) {
	flags.StringVar(&src.Topology, "topology", "", "a scenario or containerlab `file` with the switches")
	flags.StringVar(&src.Lock, "lock", "", "the `file` with the communities' numbers (default: policy.lock beside the policy)")
	registerJSON(flags)
}

func newPolicyCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "List all that is wrong with a file; exit 1 if it has errors",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := policy.Check(args[0])
			if err == nil {
				err = answerText(cmd, report)
			}
			switch {
			case err != nil:
				return err
			case len(report.Errors) > 0:
				return fmt.Errorf("%s has %s", args[0], texttable.Count(len(report.Errors), "error"))
			case wantsJSON(cmd):
				return nil
			}
			return sayValid(cmd, args[0])
		},
	}
	registerJSON(cmd.Flags())
	return cmd
}

func newPolicyFormatCommand() *cobra.Command {
	var write, check bool
	cmd := &cobra.Command{
		Use:   "fmt FILE...",
		Short: "Print files in the usual layout, with their comments",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (faults error) {
			for _, path := range args {
				text, changed, err := policy.Format(path)
				switch {
				case err != nil:
				case check && changed:
					err = fmt.Errorf("%s is not formatted", path)
				case write && changed:
					err = statefile.Replace(path, []byte(text), 0o666)
				case !write && !check:
					_, err = io.WriteString(cmd.OutOrStdout(), text)
				}
				faults = errors.Join(faults, err)
			}
			return faults
		},
	}
	cmd.Flags().BoolVarP(&write, "write", "w", false, "rewrite the files")
	cmd.Flags().BoolVar(&check, "check", false, "print nothing, and exit 1 if a file would change")
	cmd.MarkFlagsMutuallyExclusive("write", "check")
	return cmd
}

func newPolicyCompileCommand() *cobra.Command {
	var (
		src policy.Source
		o   policy.CompileOptions
	)
	cmd := &cobra.Command{
		Use:   "compile FILE --topology FILE [-o DIR]",
		Short: "Write each switch's policy, for an agent or for FRR, and bring the lock up to date",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			src.File = args[0]
			o.Warn = func(warning string) { warnf(cmd, "%s", warning) }
			compiled, err := policy.Compile(src, o)
			if err != nil {
				return err
			}
			if o.Dir == "" {
				cmd.PrintErrln("note: without --output, no switch's file is written")
			}
			return answerText(cmd, compiled)
		},
	}
	f := cmd.Flags()
	registerSource(f, &src)
	f.StringVarP(&o.Dir, "output", "o", "", "write the switches' files into this `folder`")
	f.StringVar(&o.Running, "running", "", "the RPL `file` that the fabric runs now; writes a folder for each phase of the change")
	f.BoolVar(&o.FRR, "frr", false, "write FRR's configuration for every switch")
	f.StringArrayVar(&o.RPAs, "rpa", nil, "refuse if the RPA in this `file` depends on a community that the policy never sets (repeatable)")
	require(cmd, "topology")
	return cmd
}

func newPolicyDiffCommand() *cobra.Command {
	var src policy.Source
	cmd := &cobra.Command{
		Use:   "diff OLD NEW --topology FILE",
		Short: "Show which switches a change of policy touches",
		Args:  cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			src.File = args[1]
			d, err := policy.Diff(args[0], src)
			if err != nil {
				return err
			}
			return answerText(cmd, d)
		},
	}
	registerSource(cmd.Flags(), &src)
	require(cmd, "topology")
	return cmd
}

func newPolicyPathsCommand() *cobra.Command {
	var (
		between  []string
		failures int
	)
	cmd := &cobra.Command{
		Use:   "paths TOPOLOGY",
		Short: "Derive a topology's base paths, and print them as RPL",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			paths, err := policy.Paths(cmd.Context(), args[0], between, failures)
			if err != nil {
				return err
			}
			return answerText(cmd, paths)
		},
	}
	f := cmd.Flags()
	f.IntVar(&failures, "failures", 2, "how many switches and links may fail at once: 0, 1 or 2")
	f.StringSliceVar(&between, "between", nil, "the `switches` that must reach each other (default: those that originate a prefix)")
	registerJSON(f)
	return cmd
}

func newPolicyStateCommand() *cobra.Command {
	var api apiFlags
	cmd := &cobra.Command{
		Use:   "state [live|warm|drained]",
		Short: "Show a running agent's state, or change it while packets flow",
		Long: `Show a running agent's state, or change it while packets flow.

Go through warm, both ways, so that traffic has moved before any route is withdrawn.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var state *console.State
			if len(args) == 1 {
				state = new(console.State)
				if err := state.UnmarshalText([]byte(args[0])); err != nil {
					return badInput(err)
				}
			}
			c, err := api.console(cmd)
			if err != nil {
				return err
			}
			return c.State(cmd.Context(), state)
		},
	}
	api.register(cmd.Flags())
	return cmd
}
