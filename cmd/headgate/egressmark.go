package main

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/egress"
	"github.com/headgate/headgate/controlplane/egress/mark"
	"github.com/headgate/headgate/internal/tlsfile"
)

// dscpShares is a flag that may be repeated, or hold a list.
type dscpShares map[uint8]float64

func (dscpShares) Type() string { return "DSCP=share" }

func (s dscpShares) String() string {
	var items []string
	for _, dscp := range slices.Sorted(maps.Keys(s)) {
		items = append(items, fmt.Sprintf("%d=%g", dscp, s[dscp]))
	}
	return strings.Join(items, ",")
}

func (s dscpShares) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		number, amount, paired := strings.Cut(item, "=")
		dscp, err := strconv.ParseUint(strings.TrimSpace(number), 10, 8)
		if err != nil || !paired {
			return errors.New("write a DSCP and its share of the flows, such as 12=1%")
		}
		if _, twice := s[uint8(dscp)]; twice {
			return fmt.Errorf("DSCP %d is given twice", dscp)
		}
		var share fraction
		if err := share.Set(strings.TrimSpace(amount)); err != nil {
			return err
		}
		s[uint8(dscp)] = float64(share)
	}
	return nil
}

func newEgressMarkCommand() *cobra.Command {
	config := mark.Config{Shares: map[uint8]float64{}}
	var security tlsfile.Files
	var printed bool
	controller := hostPortOrOff(egress.DefaultHTTP)
	cmd := &cobra.Command{
		Use:   "mark --interface NAME --dscp DSCP=SHARE",
		Short: "On a server, send a few flows down alternate paths and measure them",
		Long: `Give a DSCP to a share of this server's new TCP flows, and report their round-trip
times and retransmissions to the egress controller, until stopped. As many flows
again are measured unmarked, to compare with, unless DSCP 0 is given a share.

It needs Linux 6.6, and root or CAP_BPF with CAP_NET_ADMIN. However it ends, the
marking ends with it. docs/guides/egress-paths.md is the manual.`,
		Example: "  headgate egress mark --interface eth0 --dscp 12=0.75% --dscp 24=0.25%",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&config.Interfaces, "interface", nil, "the `names` of the interfaces that the flows leave by")
	flags.Var(dscpShares(config.Shares), "dscp", "a DSCP and the share of flows that get it, such as 12=1% (repeatable)")
	flags.Var(&controller, "controller", "the address of the egress controller's HTTP listener, or off")
	flags.DurationVar(&config.Interval, "interval", 10*time.Second, "the time between reports")
	flags.StringVar(&config.Server, "name", "", "this server's `name` in the reports (default: the host's)")
	flags.BoolVar(&printed, "print", false, "also print each measured flow, as a line of JSON")
	registerClientTLS(flags, &security)
	require(cmd, "interface", "dscp")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if config.Logger = newLogger(cmd); printed {
			config.Output = cmd.OutOrStdout()
		}
		if config.Server == "" {
			config.Server, _ = os.Hostname() // a report needs none
		}
		config.TLS, err = security.Client()
		if controller != "" {
			u := url.URL{Scheme: "http", Host: string(controller)}
			if config.TLS != nil {
				u.Scheme = "https"
			}
			config.Controller = u.String()
		}
		if err := errors.Join(err, config.Check()); err != nil {
			return badInput(err)
		}
		marker, err := mark.Attach(config)
		if err != nil {
			return err
		}
		return marker.Run(cmd.Context())
	}
	return cmd
}
