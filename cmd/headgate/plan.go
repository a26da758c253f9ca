package main

import (
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/plan"
	"github.com/headgate/headgate/internal/junit"
)

func newPlanCommand() *cobra.Command {
	var (
		o        plan.Options
		htmlPath string
		report   reports
	)
	cmd := &cobra.Command{
		Use:   "plan FILE...",
		Short: "Rehearse a migration in many orders, on thousands of virtual switches; exit 1 if a check fails",
		Long: `Rehearse a migration before it touches a switch.

Every switch runs the agent's own decision and budget code on a virtual clock.
Messages, writes and the rollout come in many orders, bad ones among them, and
every state is checked for loops, black holes, funnels, overload and table use.
FILE is a scenario of the lab's, a plan, or an intent.`,
		Example: `  headgate plan examples/scenarios/first-router.yaml --without-rpa
  headgate plan examples/plans/decommission.yaml --failures 1 --html report.html`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("orders") && o.Orders < 1 {
				return badInputf("--orders must be at least 1")
			}
			if cmd.Flags().Changed("search") && o.Search == 0 {
				o.Search = -1
			}
			if len(args) > 1 && htmlPath+o.Replay != "" {
				return badInputf("--html and --replay are for one file")
			}
			o.Progress = cmd.ErrOrStderr()
			return judgeFiles(cmd, args, report, func(path string) (judged[*plan.Result], error) {
				s, err := plan.Load(path)
				return func(artifacts string) (*plan.Result, []junit.Case, error) {
					return rehearse(cmd, s, o, htmlPath, artifacts)
				}, err
			})
		},
	}
	f := cmd.Flags()
	f.BoolVar(&o.WithoutRPA, "without-rpa", false, withoutRPAUsage)
	f.StringVar(&o.Profile, "profile", "", "rehearse switches of this target `profile`, such as pins (default: bmv2)")
	f.IntVar(&o.Orders, "orders", 0, "how many seeded orders to try (default: 64, or 8 with over 1,000 links)")
	f.Uint64Var(&o.Seed, "seed", 0, "move the orders' seeds on by this, to try others")
	f.IntVar(&o.Search, "search", 0, "the most `runs` for the search through all orders; 0 is none (default: 1,000 in a small case)")
	f.IntVar(&o.Failures, "failures", 0, "with 1, repeat it all under each distinct failure of one switch or link")
	f.StringVar(&o.Replay, "replay", "", "run only this `order`, as a failure's trace names it")
	f.StringVar(&htmlPath, "html", "", "also write a page that steps through the migration to this `file`")
	report.register(f)
	registerJSON(f)
	cmd.AddCommand(newPlanCompileCommand())
	return cmd
}

func rehearse(cmd *cobra.Command, s *plan.Scenario, o plan.Options, htmlPath, artifacts string) (_ *plan.Result, cases []junit.Case, _ error) {
	result, err := s.Run(cmd.Context(), o)
	if err == nil && artifacts != "" {
		err = plan.WriteArtifacts(cmd.Context(), artifacts, result)
	}
	if err != nil {
		return nil, nil, err
	}
	for _, c := range slices.Concat(result.Checks, result.AlsoChecked) {
		cases = append(cases, junit.Case{Name: c.Name, Detail: c.Detail, Passed: c.Passed})
	}
	return result, cases, writeFile(htmlPath, func(w io.Writer) error { return plan.WriteHTML(cmd.Context(), w, result) })
}

func newPlanCompileCommand() *cobra.Command {
	var output string
	cmd := &cobra.Command{
		Use:   "compile INTENT",
		Short: "Make a plan from an intent: each switch's RPAs, and safe waves",
		Example: `  headgate plan compile examples/plans/equalize.yaml -o plan.yaml
  headgate plan plan.yaml
  headgate lab run plan.yaml`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := plan.Compile(args[0])
			if err != nil {
				return badInput(err)
			}
			if output == "" {
				_, err = cmd.OutOrStdout().Write(text)
				return err
			}
			// A file that the intent names must be found from the plan's folder too.
			if _, err := plan.Parse(output, text); err != nil {
				return badInputf("the plan could not be read from there: %w", err)
			}
			return os.WriteFile(output, text, 0o666)
		},
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the plan to this `file`, not to standard output")
	return cmd
}
