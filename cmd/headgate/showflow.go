package main

import (
	"cmp"
	"context"
	"net/netip"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/dataplane/fib"
)

var protocolNumbers = map[string]string{"icmp": "1", "tcp": "6", "udp": "17", "gre": "47", "esp": "50", "icmpv6": "58", "sctp": "132"}

func newShowFlowCommand(api *apiFlags) *cobra.Command {
	var (
		flow     fib.Flow
		protocol string
	)
	cmd := &cobra.Command{
		Use:     "flow SOURCE DESTINATION",
		Short:   "Ask the switch which port a flow leaves by, and through which route, class and group",
		Example: "  headgate show flow 10.1.0.7 10.2.0.9 --protocol udp --source-port 4000 --destination-port 53",
		Args:    cobra.ExactArgs(2),
	}
	flags := cmd.Flags()
	flags.StringVar(&protocol, "protocol", "udp", "the IP `protocol`: tcp, udp, sctp, icmp, icmpv6, gre, esp or a number")
	flags.Uint16Var(&flow.SourcePort, "source-port", 0, "the source port, for TCP, UDP and SCTP")
	flags.Uint16Var(&flow.DestinationPort, "destination-port", 0, "the destination port, for TCP, UDP and SCTP")
	flags.Uint32Var(&flow.Label, "flow-label", 0, "the flow label, for IPv6")
	return api.command(cmd, func(ctx context.Context, c console.Console, args []string) error {
		for i, into := range []*netip.Addr{&flow.Source, &flow.Destination} {
			address, err := netip.ParseAddr(args[i])
			if err != nil || address.Zone() != "" {
				return badInputf("%q is not an address such as 10.1.0.7", args[i])
			}
			*into = address.Unmap()
		}
		number, err := strconv.ParseUint(cmp.Or(protocolNumbers[strings.ToLower(protocol)], protocol), 10, 8)
		switch {
		case err != nil:
			return badInputf("--protocol %q: not a protocol's name, or a number up to 255", protocol)
		case flow.Source.Is4() != flow.Destination.Is4():
			return badInputf("%s and %s are not of one family", flow.Source, flow.Destination)
		case flow.Label >= 1<<20:
			return badInputf("--flow-label %d: it has only 20 bits", flow.Label)
		}
		flow.Protocol = uint8(number)
		return c.ShowFlow(ctx, flow)
	})
}
