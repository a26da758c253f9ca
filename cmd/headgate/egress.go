package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/egress"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/tlsfile"
)

func newEgressCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "egress",
		Short: "Keep peering links out of congestion",
		Long: `Project what BGP would put on each peering link, and override BGP for just enough
prefixes. It works with stock routers and with our agents. docs/guides/egress.md is the manual.`,
	}
	cmd.AddCommand(newEgressRunCommand(), newEgressStatusCommand(), newEgressPlanCommand(), newEgressMarkCommand())
	return cmd
}

func newEgressRunCommand() *cobra.Command {
	var (
		path    string
		check   bool
		options egress.Options
	)
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Be a site's egress controller",
		Long: `Collect routes over BMP and traffic over sFlow or IPFIX, and inject overrides over
iBGP, until stopped. However it stops, the routers go back to plain BGP.`,
		Example: "  headgate egress run --config examples/egress/site.yaml --shadow",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := egress.Load(path)
			if err != nil {
				return badInput(err)
			}
			if check {
				return sayValid(cmd, path)
			}
			options.Logger = newLogger(cmd)
			controller, err := egress.New(config, options)
			if errors.Is(err, access.ErrExposed) {
				return badInput(err)
			} else if err != nil {
				return err
			}
			return controller.Run(cmd.Context())
		},
	}
	f := cmd.Flags()
	f.StringVar(&path, "config", "", "the site's configuration `file`")
	f.BoolVar(&check, "check", false, checkUsage)
	f.BoolVar(&options.Shadow, "shadow", false, "decide as usual, and tell no router")
	f.BoolVar(&options.Insecure, "insecure", false, insecureUsage)
	require(cmd, "config")
	return cmd
}

func newEgressStatusCommand() *cobra.Command {
	var (
		address string
		files   tlsfile.Files
	)
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a running controller's links, overrides and alarms; exit 1 if it has an alarm",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			security, err := files.Client()
			if err != nil {
				return badInput(err)
			}
			status, err := egress.ReadStatus(cmd.Context(), address, security)
			if err == nil {
				err = answer(cmd, status, status.WriteText)
			}
			if err == nil && len(status.Alarms) > 0 {
				err = fmt.Errorf("the controller has %s", texttable.Count(len(status.Alarms), "alarm"))
			}
			return err
		},
	}
	addressVar(cmd.Flags(), &address, "controller", egress.DefaultHTTP, "the address of the controller's HTTP listener")
	registerJSON(cmd.Flags())
	registerClientTLS(cmd.Flags(), &files)
	return cmd
}

func newEgressPlanCommand() *cobra.Command {
	var (
		files  = egress.PlanFiles{Threshold: egress.DefaultThreshold}
		strict bool
	)
	cmd := &cobra.Command{
		Use:   "plan --interfaces FILE --routes FILE --traffic FILE",
		Short: "Find the overrides for a site in files, and explain each",
		Long: `Run the controller's allocator once, on tables. BGP is taken to prefer peers to
transit, then the shortest AS path, then private to public to route-server peers.
Routes that still tie share a prefix equally.`,
		Example: `  cd examples/egress
  headgate egress plan --interfaces interfaces.csv --routes routes.csv --traffic traffic.csv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case files.Threshold == 0 || files.Threshold > 1:
				return badInputf("--threshold must be above 0 and at most 100%%")
			case files.MaxOverrides < 1 && cmd.Flags().Changed("max-overrides"):
				return badInputf("--max-overrides is %d; it must be at least 1", files.MaxOverrides)
			case files.WeightedGroups < 0:
				return badInputf("--weighted-groups cannot be negative")
			}
			plan, err := files.Plan()
			if err != nil {
				return badInput(err)
			}
			if err := answer(cmd, plan, plan.WriteText); err != nil || plan.ExcessMbps == 0 {
				return err
			}
			overload := fmt.Errorf("%.10g Mbit/s of overload cannot be relieved", plan.ExcessMbps)
			if strict {
				return overload
			}
			warnf(cmd, "%v", overload)
			return nil
		},
	}
	f := cmd.Flags()
	f.StringVar(&files.Interfaces, "interfaces", "", "a CSV `file` of name,gbps")
	f.StringVar(&files.Routes, "routes", "", "a CSV `file` of prefix,interface,peer_type,as_path")
	f.StringVar(&files.Traffic, "traffic", "", "a CSV `file` of prefix,mbps")
	f.Var((*fraction)(&files.Threshold), "threshold", "the utilisation above which an interface is overloaded")
	f.IntVar(&files.MaxOverrides, "max-overrides", 0, "a cap on overrides (default: none)")
	f.IntVar(&files.WeightedGroups, "weighted-groups", 0, "how many prefixes may be moved in part, by weights, as on our own switches")
	f.BoolVar(&strict, "strict", false, "exit 1 where some overload cannot be relieved")
	registerJSON(f)
	require(cmd, "interfaces", "routes", "traffic")
	return cmd
}
