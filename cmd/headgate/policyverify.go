package main

import (
	"context"
	"crypto/tls"
	"errors"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/fleet/console"
	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/controlplane/policy"
	"github.com/headgate/headgate/internal/tlsfile"
)

// liveFlags say which running agents to verify.
type liveFlags struct {
	lab, inventory string
	controllers    hostPorts
	prefixes       []string
	tls            tlsfile.Files
}

func newPolicyVerifyCommand() *cobra.Command {
	var (
		src      policy.Source
		o        policy.VerifyOptions
		live     liveFlags
		failures int
	)
	cmd := &cobra.Command{
		Use:   "verify FILE (--topology FILE | --controller HOST:PORT | --inventory FILE | --lab HOST:PORT)",
		Short: "Check that every intended path is there and nothing leaks; exit 1 if not",
		Long: `Check that every intended path is there, that the best is used, and that nothing leaks.

With --topology it reads the RIBs that the planner comes to. Otherwise it reads those of running agents.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if failures != 0 && failures != 1 {
				return badInputf("--failures is 0 or 1")
			}
			var result policy.Result
			if src.File, o.Failures = args[0], failures == 1; src.Topology != "" {
				result, err = policy.Verify(cmd.Context(), src, o)
			} else {
				result, err = live.verify(cmd.Context(), src)
			}
			if err == nil {
				err = answerText(cmd, result)
			}
			if err == nil && !result.Passed {
				return errors.New("the fabric does not follow the policy")
			}
			return err
		},
	}
	f := cmd.Flags()
	registerSource(f, &src)
	f.IntVar(&failures, "failures", 0, "with 1, repeat it under each distinct failure, and with each distinct switch warm and drained")
	f.StringVar(&o.Configs, "configs", "", "run the SWITCH.yaml files in this `folder`, in place of what is compiled")
	f.BoolVar(&o.NoProbes, "no-probes", false, "add no prefix for the policies that the topology's own leave out")
	f.Var(&live.controllers, "controller", "ask the agents of the fleet controller at one of these addresses")
	f.StringVar(&live.inventory, "inventory", "", "ask the agents in "+inventoryUsage)
	addressVar(f, &live.lab, "lab", "", "ask the agents of the \"headgate lab up\" at this address, such as "+defaultLab)
	f.StringSliceVar(&live.prefixes, "prefix", nil, "ask the agents only for these `prefixes`")
	registerClientTLS(f, &live.tls)
	cmd.MarkFlagsOneRequired("topology", "controller", "inventory", "lab")
	cmd.MarkFlagsMutuallyExclusive("topology", "controller", "inventory", "lab")
	cmd.MarkFlagsMutuallyExclusive("topology", "prefix")
	for _, planned := range []string{"failures", "configs", "no-probes"} {
		cmd.MarkFlagsMutuallyExclusive(planned, "controller", "inventory", "lab")
	}
	return cmd
}

func (l *liveFlags) verify(ctx context.Context, src policy.Source) (policy.Result, error) {
	var prefixes []netip.Prefix
	for _, text := range l.prefixes {
		p, err := netip.ParsePrefix(text)
		if prefixes = append(prefixes, p); err != nil || p != p.Masked() {
			return policy.Result{}, badInputf("--prefix %q is not a prefix such as 10.1.0.0/24", text)
		}
	}
	security, err := l.tls.Client()
	if err != nil {
		return policy.Result{}, badInput(err)
	}
	switches, err := l.switches(ctx, security)
	if err != nil {
		return policy.Result{}, err
	}
	return policy.VerifyLive(ctx, src, switches, security, prefixes)
}

func (l *liveFlags) switches(ctx context.Context, security *tls.Config) ([]policy.Switch, error) {
	switch {
	case l.inventory != "":
		switches, err := console.ReadInventory(l.inventory)
		return switches, badInput(err)
	case l.lab != "":
		return lab.Remote(l.lab).Inventory(ctx)
	case l.controllers.list == nil:
		return nil, badInputf("give --topology, --controller, --inventory or --lab a value")
	}
	return console.Console{Controllers: l.controllers.list, TLS: security}.Inventory(ctx)
}
