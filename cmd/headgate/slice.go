package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/slicing"
	"github.com/headgate/headgate/internal/tlsfile"
)

// fabricFlags say which fabric, and how to reach its agents.
type fabricFlags struct {
	path string
	tls  tlsfile.Files
}

func (f *fabricFlags) load() (*slicing.Fabric, error) {
	security, err := f.tls.Client()
	if err != nil {
		return nil, badInput(err)
	}
	fabric, err := slicing.Load(f.path, security)
	return fabric, badInput(err)
}

// onSlice makes a command whose one argument names a slice.
func (f *fabricFlags) onSlice(cmd *cobra.Command, run func(slicing.Slice, string) error) *cobra.Command {
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		fabric, err := f.load()
		if err != nil {
			return err
		}
		slice, err := fabric.Slice(args[0])
		if err != nil {
			return badInput(err)
		}
		return run(slice, args[0])
	}
	return cmd
}

func newSliceCommand() *cobra.Command {
	var fabric fabricFlags
	cmd := &cobra.Command{
		Use:   "slice",
		Short: "Run, watch, change and evict the virtual slices of a fabric",
		Long: `A virtual slice is one of several independent controllers of a spine-free fabric.
It routes its share of the flows, on its own labels, within its own quota of each
switch's tables. docs/guides/slices.md is the manual.`,
	}
	cmd.PersistentFlags().StringVar(&fabric.path, "fabric", "fabric.yaml", "the fabric `file`, which the agents have too")
	registerClientTLS(cmd.PersistentFlags(), &fabric.tls)
	cmd.AddCommand(newSliceRunCommand(&fabric), newSliceStatusCommand(&fabric), newSlicePageCommand(&fabric), newSliceTryCommand(&fabric),
		newSliceEvictCommand(&fabric, true, "evict NAME", "Have every switch stop hashing flows to a slice"),
		newSliceEvictCommand(&fabric, false, "restore NAME", "Take an eviction back; the slice returns once it is healthy"))
	return cmd
}

// measuredHedge suits the public traces, whose next matrix differs much from the last.
const measuredHedge = 0.25

func newSliceRunCommand(fabric *fabricFlags) *cobra.Command {
	var options slicing.RunOptions
	cmd := &cobra.Command{
		Use:   "run NAME",
		Short: "Be one slice's controller",
		Long: `Be one slice's controller, until stopped. It learns the links from the agents, and
the traffic from their counters or from a file, and plans again when either changes.
Stopping it leaves its labels in place; the switches drop the slice when its
heartbeats have been missed.`,
		Example: "  headgate slice run red --fabric fabric.yaml\n  headgate slice run red --fabric fabric.yaml --demands demands.csv",
	}
	cmd.Flags().StringVar(&options.Demands, "demands", "", demandsUsage+", for the whole fabric (default: what the switches count)")
	cmd.Flags().DurationVar(&options.Window, "window", slicing.DefaultWindow, "plan for the traffic that was counted in this much past time")
	cmd.Flags().Var((*fraction)(&options.Hedge), "hedge", "keep room on each link for a pair to grow by this much, such as 50% (default: 25%, or none with --demands)")
	cmd.MarkFlagsMutuallyExclusive("demands", "window")
	return fabric.onSlice(cmd, func(slice slicing.Slice, _ string) error {
		if options.Window < time.Second || options.Window > 24*time.Hour {
			return badInput(errors.New("--window must be from 1s to 24h"))
		}
		if options.Demands == "" && !cmd.Flags().Changed("hedge") {
			options.Hedge = measuredHedge
		}
		options.Logger = newLogger(cmd)
		return badInput(slice.Run(cmd.Context(), options))
	})
}

type eviction struct {
	Slice   string `json:"slice"`
	Evicted bool   `json:"evicted"`
}

func (e eviction) String() string {
	if e.Evicted {
		return e.Slice + " is evicted on every switch.\n"
	}
	return e.Slice + " is no longer evicted on every switch.\n"
}

func newSliceEvictCommand(fabric *fabricFlags, evicted bool, use, short string) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short}
	registerJSON(cmd.Flags())
	return fabric.onSlice(cmd, func(slice slicing.Slice, name string) error {
		if err := slice.SetEvicted(cmd.Context(), evicted); err != nil {
			return fmt.Errorf("these switches did not change, and any others did:\n%w", err)
		}
		return answerText(cmd, eviction{name, evicted})
	})
}

func newSliceStatusCommand(flags *fabricFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each slice's health and use of its quota; exit 1 unless all are healthy everywhere",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			fabric, err := flags.load()
			if err != nil {
				return err
			}
			report := fabric.Status(cmd.Context())
			err = answer(cmd, report, report.WriteText)
			if err == nil && !report.Healthy {
				err = errors.New("not every slice is healthy on every switch")
			}
			return err
		},
	}
	registerJSON(cmd.Flags())
	return cmd
}
