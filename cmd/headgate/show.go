package main

import (
	"context"
	"net/netip"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/internal/tlsfile"
)

// apiFlags say how to reach a running agent.
type apiFlags struct {
	address string
	node    labNode
	tls     tlsfile.Files
}

func (f *apiFlags) register(flags *pflag.FlagSet) {
	addressVar(flags, &f.address, "api", "127.0.0.1:9339", "the address of the agent's API")
	f.node.register(flags)
	registerClientTLS(flags, &f.tls)
	registerJSON(flags)
}

func (f *apiFlags) console(cmd *cobra.Command) (console.Console, error) {
	address, err := f.node.resolve(cmd, f.address)
	if err != nil {
		return console.Console{}, err
	}
	security, err := f.tls.Client()
	return console.Console{API: address, TLS: security, Out: cmd.OutOrStdout(), JSON: wantsJSON(cmd)}, badInput(err)
}

// command has cmd run on the console that the flags describe.
func (f *apiFlags) command(cmd *cobra.Command, run func(context.Context, console.Console, []string) error) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := f.console(cmd)
		if err != nil {
			return err
		}
		return run(cmd.Context(), c, args)
	}
	return cmd
}

func newShowCommand() *cobra.Command {
	var api apiFlags
	show := &cobra.Command{Use: "show", Short: "Show a running agent's ports, peers, routes, traffic, events and resources"}
	api.register(show.PersistentFlags())
	plain := func(use, short string, view func(console.Console, context.Context) error) *cobra.Command {
		return api.command(&cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}, func(ctx context.Context, c console.Console, _ []string) error {
			return view(c, ctx)
		})
	}
	ofPeer := func(use, short string, view func(console.Console, context.Context, string) error) *cobra.Command {
		return api.command(&cobra.Command{Use: use + " PEER", Short: short, Args: cobra.ExactArgs(1)}, func(ctx context.Context, c console.Console, args []string) error {
			return view(c, ctx, args[0])
		})
	}
	show.AddCommand(
		plain("ports", "List the ports, their state, and their wanted, installed and measured load", console.Console.ShowPorts),
		plain("lags", "List the bundles, and why any member is idle", console.Console.ShowLAGs),
		plain("vlans", "List the VLANs' ports, and those that are blocked for a loop", console.Console.ShowVLANs),
		plain("macs", "List the MACs that the VLANs have learned", console.Console.ShowMACs),
		plain("acls", "List the ACLs' rules, and what each has matched", console.Console.ShowACLs),
		plain("lldp", "List who is at the other end of each port", console.Console.ShowLLDP),
		plain("sources", "List the other routing daemons whose routes are taken", console.Console.ShowSources),
		plain("neighbors", "List the hosts and routers on the ports", console.Console.ShowNeighbors),
		plain("peers", "List the BGP sessions", console.Console.ShowPeers),
		plain("bfd", "List the BFD sessions", console.Console.ShowBFD),
		plain("groups", "List the next-hop groups in the switch", console.Console.ShowGroups),
		plain("resources", "List the use of each table, against the budget", console.Console.ShowResources),
		plain("counters", "List the packets and bytes that each port has received and sent", console.Console.ShowCounters),
		plain("drops", "List the packets that the switch has dropped, by reason", console.Console.ShowDrops),
		ofPeer("received", "List a peer's routes as it sent them, and why any is not used", console.Console.ShowReceived),
		ofPeer("accepted", "List a peer's routes that passed the import policy, as that left them", console.Console.ShowAccepted),
		ofPeer("advertised", "List the routes that a peer is sent", console.Console.ShowAdvertised),
		newShowRoutesCommand(&api),
		newShowFlowCommand(&api),
		newShowEventsCommand(&api),
	)
	return show
}

func newShowRoutesCommand(api *apiFlags) *cobra.Command {
	var degraded bool
	cmd := &cobra.Command{
		Use:   "routes [PREFIX | ADDRESS]",
		Short: "List the routes, or explain one: each path, why it is or is not used, and its share",
		Example: `  headgate show routes
  headgate show routes 10.1.0.0/24    exactly this prefix
  headgate show routes 10.1.0.7       the route that packets to this address take
  headgate show routes --degraded`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := api.console(cmd)
			switch {
			case err != nil:
				return err
			case degraded && len(args) > 0:
				return badInputf("--degraded lists all degraded routes; it takes no prefix")
			case degraded:
				return c.ShowDegraded(cmd.Context())
			case len(args) == 0:
				return c.ShowRoutes(cmd.Context())
			}
			return withRoute(cmd.Context(), args[0], c.ShowPrefix, c.ShowAddress)
		},
	}
	cmd.Flags().BoolVar(&degraded, "degraded", false, "list only routes that are degraded or wait for room, worst first")
	return cmd
}

// withRoute runs the view that suits an argument.
func withRoute(ctx context.Context, arg string, byPrefix func(context.Context, netip.Prefix) error, byAddress func(context.Context, netip.Addr) error) error {
	if address, err := netip.ParseAddr(arg); err == nil {
		return byAddress(ctx, address)
	}
	prefix, err := netip.ParsePrefix(arg)
	if err != nil {
		return badInputf("%q is not a prefix or an address, such as 10.1.0.0/24 or 10.1.0.7", arg)
	}
	if prefix != prefix.Masked() {
		return badInputf("%s has host bits set; did you mean %s, or the address %s?", prefix, prefix.Masked(), prefix.Addr())
	}
	return byPrefix(ctx, prefix)
}
