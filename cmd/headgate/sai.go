package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/tlsfile"
	saishim "github.com/headgate/headgate/sai-shim"
)

func newSAICommand() *cobra.Command {
	cmd := &cobra.Command{Use: "sai", Short: "Work with the SAI calls that SONiC has recorded"}
	cmd.AddCommand(newSAIReplayCommand())
	return cmd
}

// replayQuiet stands in for the budget's second, since a replay does not keep the recorded pace.
const replayQuiet = 50 * time.Millisecond

type saiReplayFlags struct {
	saishim.Options
	profile string
	tls     tlsfile.Files
}

func newSAIReplayCommand() *cobra.Command {
	var f saiReplayFlags
	f.Plane.Budget = fib.DefaultBudget()
	f.Plane.Budget.Quiet = replayQuiet
	cmd := &cobra.Command{
		Use:   "replay FILE",
		Short: "Play a sairedis recording onto a switch",
		Long: `Play SONiC's sairedis.rec, plain or gzipped, through the budget onto an embedded
switch, or onto --target. The whole file is checked before a switch is touched,
and a target that has table entries is left alone unless --overwrite is given.

It exits with 1 if a table was too small for something that the recording asks.`,
		Example: `  headgate sai replay /var/log/swss/sairedis.rec
  headgate sai replay sairedis.rec.2.gz --groups 4 --json
  headgate sai replay sairedis.rec --target 127.0.0.1:9559`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runSAIReplay(cmd, args[0], f) },
	}
	flags, budget := cmd.Flags(), &f.Plane.Budget
	flags.SortFlags = false
	flags.IntVar(&budget.Groups, "groups", 0, "the budget of groups (default: all that the target has)")
	flags.IntVar(&budget.Members, "members", 0, "the budget of slots in all groups together (default: all that the target has)")
	flags.IntVar(&budget.GroupSize, "group-size", budget.GroupSize, groupSizeUsage)
	flags.BoolVar(&f.Strict, "strict", false, "refuse groups and members beyond the budget as a chip would, and degrade none")
	registerJSON(flags)
	addressVar(flags, &f.Plane.Address, "target", "", "the address of a P4Runtime switch (default: an embedded one)")
	flags.Uint64Var(&f.Plane.DeviceID, "device-id", 1, deviceIDUsage)
	flags.Uint64Var(&f.Plane.ElectionID, "election-id", 1, "the P4Runtime election `id` of the replay")
	flags.StringVar(&f.profile, "profile", fib.Profiles()[0].Name, "the target's `profile`: bmv2, replicated or one-shot")
	flags.BoolVar(&f.Overwrite, "overwrite", false, "delete the routes and interfaces that the target has")
	flags.BoolVar(&f.Plane.ReplacePipeline, "replace-pipeline", false, "as --overwrite, and wipe a target that runs another pipeline")
	flags.DurationVar(&f.Timeout, "timeout", 10*time.Second, "how long to wait for the target to answer")
	registerClientTLS(flags, &f.tls)
	return cmd
}

func (f *saiReplayFlags) complete() (err error) {
	if f.Timeout <= 0 {
		return errors.New("--timeout must be above 0")
	}
	if f.Plane.Profile, err = fib.ProfileNamed(f.profile); err != nil {
		return err
	}
	if f.Plane.TLS, err = f.tls.Client(); err != nil {
		return err
	}
	return f.Plane.Budget.Validate()
}

func runSAIReplay(cmd *cobra.Command, path string, f saiReplayFlags) error {
	if err := f.complete(); err != nil {
		return badInput(err)
	}
	if f.Plane.Address != "" {
		f.Plane.Logger = newLogger(cmd)
	}
	var report *saishim.Report
	recording, err := saishim.ReadRecording(cmd.Context(), path)
	if err = badInput(err); err == nil {
		report, err = recording.Replay(cmd.Context(), f.Options)
	}
	switch {
	case cmd.Context().Err() != nil:
		return errInterrupted
	case errors.Is(err, saishim.ErrTargetInUse):
		return fmt.Errorf("%w; nothing was written, and --overwrite allows it", err)
	case errors.Is(err, dataplane.ErrForeignPipeline):
		return fmt.Errorf("%w, and --replace-pipeline allows it", err)
	case err != nil:
		return err
	}
	for _, w := range report.Warnings {
		warnf(cmd, "%s:%d: %s", path, w.Line, w)
	}
	err = answer(cmd, report, func(w io.Writer) error { return printSAIReport(w, report) })
	switch {
	case err != nil:
		return err
	case report.Switch.Waiting > 0:
		return fmt.Errorf("the target has no room for %s", texttable.Count(report.Switch.Waiting, "route"))
	case report.TableFull > 0:
		return fmt.Errorf("a full table refused %s", texttable.Count(report.TableFull, "call"))
	}
	return nil
}

func printSAIReport(w io.Writer, r *saishim.Report) error {
	var out strings.Builder
	count, groups, members := texttable.Count, r.Switch.Resource(fib.Groups), r.Switch.Resource(fib.Members)
	fmt.Fprintf(&out, "The recording leaves %s, %s, %s with %s, %s, %s and %s.\n", count(r.Routes, "route"), count(r.NextHops, "next hop"),
		count(r.Groups, "group"), count(r.Members, "member"), count(r.Neighbors, "neighbour"), count(r.Interfaces, "interface"), count(r.InSegments, "in-segment"))
	fmt.Fprintf(&out, "The switch holds %s in %s with %s; at the peak it held %s and %s.\n", count(r.Switch.Routes-r.Switch.Waiting, "route"),
		count(groups.Used, "group"), count(members.Used, "slot"), count(groups.Peak, "group"), count(members.Peak, "slot"))
	fmt.Fprintf(&out, "Degraded: %s, with a worst error of %s.\n", count(r.Switch.Degraded, "route"), texttable.Percent(r.Switch.WorstError))
	if r.NotPlayed+r.Assumed+r.Failed > 0 {
		fmt.Fprintf(&out, "Not played: %s. Assumed: %s. Failed when recorded: %s.\n", count(r.NotPlayed, "object"), count(r.Assumed, "object"), count(r.Failed, "call"))
	}
	if len(r.Skipped) > 0 {
		table := texttable.New("SKIPPED TYPE", ">CALLS")
		for _, name := range slices.Sorted(maps.Keys(r.Skipped)) {
			table.Add(name, r.Skipped[name])
		}
		out.WriteString("\n")
		if err := table.Print(&out); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, out.String())
	return err
}
