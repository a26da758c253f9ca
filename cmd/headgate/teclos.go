package main

import (
	"cmp"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/rpa"
)

// closFlags are those of "te clos" that are still text.
type closFlags struct {
	links, topology, traffic, out     string
	drainLinks, prefixes, communities []string
	expires                           string
}

func newTEClosCommand() *cobra.Command {
	var (
		o     te.ClosOptions
		flags closFlags
	)
	cmd := &cobra.Command{
		Use:   "clos (--links FILE | --topology FILE) --from SWITCHES --to SWITCHES",
		Short: "Weigh a Clos fabric's links to the backbone, and write the RPAs",
		Long: `Find the weights with the least maximum link utilisation between a layer of a
Clos fabric and the backbone, and write a route-attribute RPA for each switch.

Switches are selected by name, with * ? and [1-3], or as role=ROLE in a topology.
The exit code is 1 where the drains cut a source off; no RPA is then written.`,
		Example: `  headgate te clos --links examples/te/clos.csv --from 'fadu-*' --to 'eb-*' -o rpas
  headgate te clos --topology fabric.yaml --from role=ssw --to role=backbone \
      --drain fauu-1-1 --drain-link 'fauu-2-1,eb-1' --expires-after 4h -o rpas`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("expires-after") && o.ExpiresAfter <= 0 {
				return badInputf("--expires-after must be above 0, such as 4h")
			}
			fabric, err := flags.read(&o)
			if err := cmp.Or(err, flags.parse(&o)); err != nil {
				return badInput(err)
			}
			plan, err := te.PlanClos(cmd.Context(), fabric, o)
			if err != nil {
				return badInput(err)
			}
			if err := answer(cmd, plan, plan.WriteText); err != nil {
				return err
			}
			if len(plan.NoPath) > 0 {
				return fmt.Errorf("no path to the backbone is left for %s, so no RPA is written", texttable.Plain(strings.Join(plan.NoPath, ", ")))
			}
			return flags.write(cmd, plan)
		},
	}
	f := cmd.Flags()
	f.StringVar(&flags.links, "links", "", linksUsage)
	f.StringVar(&flags.topology, "topology", "", "a lab scenario or containerlab `file`, in place of --links")
	f.StringSliceVar(&o.From, "from", nil, "the `switches` where the traffic enters")
	f.StringSliceVar(&o.To, "to", nil, "the `switches` of the backbone, any of which will take it")
	f.StringVar(&flags.traffic, "traffic", "", "a CSV `file` of switch,gbps (default: the same at each, and half their capacity in all)")
	f.StringSliceVar(&o.Drain, "drain", nil, "the `switches` that are to carry nothing")
	f.StringArrayVar(&flags.drainLinks, "drain-link", nil, "the links that are to carry nothing, as `A,B` or, for the Nth of them, A,B,N (repeatable)")
	f.IntVar(&o.GroupSize, "group-size", 64, groupSizeUsage)
	f.StringVar(&o.Name, "name", "te", "the `name` of the RPAs")
	f.StringSliceVar(&flags.prefixes, "prefix", nil, "the `prefixes` that the weights govern (default: the default routes)")
	f.StringSliceVar(&flags.communities, "community", nil, "the `communities` of the routes that the weights govern")
	f.StringVar(&flags.expires, "expires", "", "the `time` when the RPAs lapse, such as 2030-01-31T18:00:00Z")
	f.DurationVar((*time.Duration)(&o.ExpiresAfter), "expires-after", 0, "how long they last once applied, such as 4h")
	f.StringVarP(&flags.out, "output", "o", "", "write SWITCH.yaml for each switch into this `folder`")
	registerJSON(f)
	cmd.MarkFlagsOneRequired("links", "topology")
	cmd.MarkFlagsMutuallyExclusive("links", "topology")
	cmd.MarkFlagsMutuallyExclusive("expires", "expires-after")
	require(cmd, "from", "to")
	return cmd
}

func (f closFlags) read(o *te.ClosOptions) (fabric te.Fabric, err error) {
	if f.topology != "" {
		fabric, err = te.ReadFabric(f.topology)
	} else {
		fabric.Links, err = te.ReadLinks(f.links)
	}
	if f.traffic != "" && err == nil {
		o.Traffic, err = te.ReadTraffic(f.traffic, fabric.Links)
	}
	return fabric, err
}

func (f closFlags) parse(o *te.ClosOptions) error {
	for _, text := range f.drainLinks {
		drain, ok := parseLinkDrain(text)
		if !ok {
			return fmt.Errorf("--drain-link %q: not A,B or A,B,N", text)
		}
		o.DrainLinks = append(o.DrainLinks, drain)
	}
	for _, text := range f.prefixes {
		var prefixes rpa.PrefixRange
		if err := prefixes.UnmarshalText([]byte(text)); err != nil {
			return fmt.Errorf("--prefix: %w", err)
		}
		o.Destination.Prefixes = append(o.Destination.Prefixes, prefixes)
	}
	for _, text := range f.communities {
		var community rpa.CommunityPattern
		if err := community.UnmarshalText([]byte(text)); err != nil {
			return fmt.Errorf("--community: %w", err)
		}
		o.Destination.Communities = append(o.Destination.Communities, community)
	}
	if f.expires != "" {
		if err := o.Expires.UnmarshalText([]byte(f.expires)); err != nil {
			return fmt.Errorf("--expires: %w", err)
		} else if o.Expires.Before(time.Now()) {
			return fmt.Errorf("--expires: %s has passed, so the RPAs would do nothing", f.expires)
		}
	}
	return nil
}

func parseLinkDrain(text string) (te.LinkDrain, bool) {
	parts := strings.Split(text, ",")
	if len(parts) == 3 {
		n, err := strconv.Atoi(parts[2])
		return te.LinkDrain{A: parts[0], B: parts[1], Parallel: n}, err == nil && n > 0
	}
	return te.LinkDrain{A: parts[0], B: parts[len(parts)-1]}, len(parts) == 2
}

func (f closFlags) write(cmd *cobra.Command, plan *te.ClosPlan) error {
	if f.out == "" {
		return nil
	}
	if slices.ContainsFunc(plan.Switches, func(s te.ClosSwitch) bool {
		return sameFile(f.topology, filepath.Join(f.out, url.PathEscape(s.Name)+".yaml"))
	}) {
		return badInputf("--output would overwrite the input %s", f.topology)
	}
	if err := plan.WriteRPAs(f.out); err != nil {
		return err
	}
	cmd.PrintErrf("wrote %s to %s\n", texttable.Count(len(plan.Switches), "RPA"), f.out)
	return nil
}
