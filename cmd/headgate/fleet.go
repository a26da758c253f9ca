package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/fleet/console"
	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/rpa"
)

// fleetFlags say how to reach a controller.
type fleetFlags struct {
	controllers hostPorts
	tls         tlsfile.Files
}

// command returns one that runs with a console.
func (f *fleetFlags) command(use, short string, args cobra.PositionalArgs, run func(*cobra.Command, console.Console, []string) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: args, RunE: func(cmd *cobra.Command, args []string) error {
		security, err := f.tls.Client()
		if err != nil {
			return badInput(err)
		}
		return run(cmd, console.Console{Controllers: f.controllers.list, TLS: security, Out: cmd.OutOrStdout(), Progress: cmd.ErrOrStderr(), JSON: wantsJSON(cmd)}, args)
	}}
}

func newFleetCommand() *cobra.Command {
	f := &fleetFlags{controllers: hostPorts{list: []string{defaultController}}}
	cmd := &cobra.Command{
		Use:   "fleet",
		Short: "Roll plans out through a controller, and see how the switches stand",
		Long: `Roll plans out through a controller, and see how the switches stand.

SWITCH is a name, which may have the wildcards * ? and [1-3], or role=ROLE.`,
	}
	flags := cmd.PersistentFlags()
	flags.Var(&f.controllers, "controller", "the controllers' addresses, which are tried in order")
	registerClientTLS(flags, &f.tls)
	registerJSON(flags)
	cmd.AddCommand(
		f.apply(), f.status(), f.diff(), f.log(), f.add(), f.maintenance(), f.state(), f.te(), f.snapshot(),
		f.steer("pause", "Hold a rollout where it is"),
		f.steer("resume", "Let a paused rollout go on"),
		f.steer("rollback", "Undo a rollout, last wave first"),
		f.steer("abandon", "End a rollout where it stands, and undo nothing"),
		f.drain("drain", "Make a last resort of switches, or of a link", true),
		f.drain("undrain", "Put drained switches, or a link, back in service", false),
		f.command("forget SWITCH...", "Take switches out of the fleet; they keep what they have", cobra.MinimumNArgs(1),
			func(cmd *cobra.Command, c console.Console, args []string) error { return c.Forget(cmd.Context(), args) }),
	)
	return cmd
}

func (f *fleetFlags) status() *cobra.Command {
	var all bool
	cmd := f.command("status [ROLLOUT]", "Show the fleet, or one rollout; exit 1 if a switch is unexpectedly unreachable", cobra.MaximumNArgs(1),
		func(cmd *cobra.Command, c console.Console, args []string) error {
			if len(args) == 1 {
				return c.ShowRollout(cmd.Context(), args[0])
			}
			return c.Status(cmd.Context(), all)
		})
	cmd.Flags().BoolVar(&all, "all", false, "also list the switches that are in step")
	return cmd
}

func (f *fleetFlags) snapshot() *cobra.Command {
	var (
		dir    string
		window time.Duration
	)
	cmd := f.command("snapshot -o DIR", "Write the live fabric as a scenario, with its agents' files, RPAs and traffic", cobra.NoArgs,
		func(cmd *cobra.Command, c console.Console, _ []string) error {
			if dir == "" {
				return badInputf("give the folder to write with -o")
			}
			return c.Snapshot(cmd.Context(), dir, window)
		})
	cmd.Flags().StringVarP(&dir, "output", "o", "", "the `folder` to write: a new one, or that of an earlier snapshot")
	cmd.Flags().DurationVar(&window, "window", time.Second, "how long to measure the traffic; 0 leaves it out")
	return cmd
}

func (f *fleetFlags) log() *cobra.Command {
	var (
		device string
		last   uint16
	)
	cmd := f.command("log", "Show who changed what", cobra.NoArgs, func(cmd *cobra.Command, c console.Console, _ []string) error {
		return c.Log(cmd.Context(), device, int(last))
	})
	cmd.Flags().StringVar(&device, "switch", "", "only the changes to the switch of this `name`")
	cmd.Flags().Uint16Var(&last, "last", 50, "how many entries")
	return cmd
}

func (f *fleetFlags) add() *cobra.Command {
	var (
		one              console.Placement
		file, labAddress string
	)
	cmd := f.command("add NAME ADDRESS | --inventory FILE | --lab HOST:PORT", "Put switches in the fleet, by their agents' names and API addresses", cobra.MaximumNArgs(2),
		func(cmd *cobra.Command, c console.Console, args []string) (err error) {
			var devices []console.Placement
			switch {
			case len(args) == 2 && file+labAddress == "":
				one.Name, one.Address = args[0], args[1]
				devices = append(devices, one)
			case len(args) == 0 && file != "":
				devices, err = console.ReadInventory(file)
				err = badInput(err)
			case len(args) == 0 && labAddress != "":
				devices, err = lab.Remote(labAddress).Inventory(cmd.Context())
			default:
				err = badInputf("give a NAME and an ADDRESS, or --inventory, or --lab")
			}
			if err != nil {
				return err
			}
			return c.Add(cmd.Context(), devices)
		})
	cmd.Flags().StringVar(&file, "inventory", "", "add those in "+inventoryUsage)
	cmd.Flags().StringVar(&one.Role, "role", "", "the `role` that role=ROLE selects it by")
	cmd.Flags().Uint8Var(&one.Tier, "tier", 0, "its row on the page, from 1 at the racks")
	addressVar(cmd.Flags(), &labAddress, "lab", "", "add all of the \"headgate lab up\" at this address, such as "+defaultLab)
	cmd.MarkFlagsMutuallyExclusive("inventory", "lab", "role")
	cmd.MarkFlagsMutuallyExclusive("inventory", "lab", "tier")
	return cmd
}

func (f *fleetFlags) maintenance() *cobra.Command {
	var end bool
	cmd := f.command("maintenance SWITCH...", "Expect switches to be unreachable: no alert, and no rollout waits for them", cobra.MinimumNArgs(1),
		func(cmd *cobra.Command, c console.Console, args []string) error {
			return c.SetMaintenance(cmd.Context(), args, !end)
		})
	cmd.Flags().BoolVar(&end, "end", false, "expect them to be there again")
	return cmd
}

func (f *fleetFlags) drain(verb, short string, drained bool) *cobra.Command {
	var timeout time.Duration
	var link, force bool
	cmd := f.command(verb+" SWITCH... | --link NAME PEER", short, cobra.MinimumNArgs(1), func(cmd *cobra.Command, c console.Console, args []string) error {
		c.Force = force
		if !link {
			return c.SetDrained(cmd.Context(), args, drained, timeout)
		} else if len(args) != 2 {
			return badInputf("--link takes the names of its two ends")
		}
		return c.SetLinkDrained(cmd.Context(), args[0], args[1], drained, timeout)
	})
	cmd.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "how long to wait for the agents; 0 only stores the intent")
	cmd.Flags().BoolVar(&link, "link", false, "only the links between the switch NAME and its PEER; PEER#2 is only the second")
	if drained {
		cmd.Flags().BoolVar(&force, "force", false, forceUsage)
	}
	return cmd
}

const forceUsage = "do it even where some traffic would have no way that is in service"

func (f *fleetFlags) state() *cobra.Command {
	var timeout time.Duration
	var force bool
	cmd := f.command("state live|warm|drained SWITCH...", "Put switches in a state of their staged policy", cobra.MinimumNArgs(2),
		func(cmd *cobra.Command, c console.Console, args []string) error {
			var state console.State
			if err := state.UnmarshalText([]byte(args[0])); err != nil {
				return badInput(err)
			}
			c.Force = force
			return c.SetState(cmd.Context(), args[1:], state, timeout)
		})
	cmd.Flags().BoolVar(&force, "force", false, forceUsage)
	cmd.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "how long to wait for the agents; 0 only stores the intent")
	return cmd
}

func (f *fleetFlags) te() *cobra.Command {
	var (
		intent         console.TE
		links, traffic string
		prefixes       []string
		off            bool
	)
	cmd := f.command("te --from SWITCH --to SWITCH | --off", "Keep a Clos fabric's weights balanced as links and switches come and go", cobra.NoArgs,
		func(cmd *cobra.Command, c console.Console, _ []string) (err error) {
			if off {
				return c.SetTE(cmd.Context(), nil, "")
			}
			intent.Destination.Prefixes = make([]rpa.PrefixRange, len(prefixes))
			for i, text := range prefixes {
				if err := intent.Destination.Prefixes[i].UnmarshalText([]byte(text)); err != nil {
					return badInputf("--prefix: %v", err)
				}
			}
			if traffic != "" {
				if intent.Traffic, err = te.ReadTraffic(traffic, nil); err != nil {
					return badInput(err)
				}
			}
			return c.SetTE(cmd.Context(), &intent, links)
		})
	flags := cmd.Flags()
	flags.StringSliceVar(&intent.From, "from", nil, "the `switches` where traffic enters")
	flags.StringSliceVar(&intent.To, "to", nil, "the `switches`, or peers, of the backbone")
	flags.StringVar(&links, "links", "", "take the links' speeds from this CSV `file` of a,b,links,gbps (default: all alike)")
	flags.StringVar(&traffic, "traffic", "", "a CSV `file` of switch,gbps (default: all alike)")
	flags.StringSliceVar(&prefixes, "prefix", nil, "the `prefixes` that the weights govern (default: the default routes)")
	flags.IntVar(&intent.GroupSize, "group-size", 64, groupSizeUsage)
	flags.DurationVar((*time.Duration)(&intent.ExpiresAfter), "expires-after", 10*time.Minute, "how long the weights outlast the controller")
	flags.BoolVar(&off, "off", false, "stop, and take the weights off")
	cmd.MarkFlagsMutuallyExclusive("off", "from")
	return cmd
}
