package main

import (
	"context"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/agent/console"
)

func newShowEventsCommand(api *apiFlags) *cobra.Command {
	var filter console.EventFilter
	cmd := &cobra.Command{
		Use:   "events [PREFIX | ADDRESS]",
		Short: "List what has lately happened, and why: to peers, ports, settings and prefixes",
		Example: `  headgate show events --peer spine1    why did this peer drop?
  headgate show events 10.1.0.0/24      when did this prefix move?
  headgate show events --follow`,
		Args: cobra.MaximumNArgs(1),
	}
	flags := cmd.Flags()
	flags.StringVar(&filter.Peer, "peer", "", "list only the events of the peer with this `name`")
	flags.Uint16Var(&filter.Last, "last", 50, "list so many moves of prefixes, and so many other events; 0 is all that are kept")
	flags.BoolVar(&filter.Follow, "follow", false, "go on with new events until interrupted; as JSON, each is then a line")
	return api.command(cmd, func(ctx context.Context, c console.Console, args []string) error {
		byPrefix := func(ctx context.Context, prefix netip.Prefix) error {
			filter.Prefix = prefix
			return c.ShowEvents(ctx, filter)
		}
		if len(args) == 0 {
			return c.ShowEvents(ctx, filter)
		}
		return withRoute(ctx, args[0], byPrefix, func(ctx context.Context, a netip.Addr) error { return byPrefix(ctx, netip.PrefixFrom(a, a.BitLen())) })
	})
}
