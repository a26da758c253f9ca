package main

import (
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/fleet/console"
)

func (f *fleetFlags) apply() *cobra.Command {
	var (
		r               console.Request
		require, expect []string
		detach          bool
	)
	cmd := f.command("apply PLAN", "Check a plan, rehearse it on the live fabric, and roll it out wave by wave", cobra.ExactArgs(1),
		func(cmd *cobra.Command, c console.Console, args []string) error {
			loaded, err := console.LoadPlan(args[0])
			if err != nil {
				return badInput(err)
			}
			r.Plan, r.Source, r.Files = loaded.Plan, loaded.Source, loaded.Files
			if r.Gate.InStep == 0 || r.Gate.Timeout == 0 {
				return badInputf("--in-step and --timeout must be above 0")
			}
			if r.Require, err = routeChecks("require", require); err != nil {
				return err
			}
			if r.Expect, err = routeChecks("expect", expect); err != nil {
				return err
			}
			return c.Apply(cmd.Context(), r, !detach)
		})
	cmd.Long = `Check a plan, rehearse it on the live fabric, and roll it out wave by wave.

PLAN is a scenario, or an intent, which is compiled first. The rollout pauses at
each step that is for people, such as cabling. Where a check fails it rolls back,
and the exit code is 1. Ctrl-C ends only this command.`
	cmd.Example = `  headgate fleet apply examples/fleet/plan.yaml
  headgate fleet apply plan.yaml --require 'ssw-*,0.0.0.0/0,4' --in-step 95% --soak 1m
  headgate fleet apply plan.yaml --removal`
	flags, gate := cmd.Flags(), &r.Gate
	gate.InStep = 1
	flags.BoolVar(&r.Removal, "removal", false, "run the plan's removal in place of its steps")
	flags.BoolVar(&r.CheckOnly, "dry-run", false, "stop after the preconditions and the rehearsal, and change nothing")
	flags.BoolVar(&r.NoRehearsal, "no-rehearsal", false, "skip the rehearsal, and the checks of routes that come from it")
	flags.IntVar(&r.Orders, "orders", 0, "how many orders the rehearsal tries (default: the planner's)")
	flags.BoolVar(&r.Stepwise, "stepwise", false, "pause before every wave")
	flags.StringArrayVar(&require, "require", nil, "before the first wave, have `SWITCH,PREFIX,N`: at least N next hops, or with 0 no route (repeatable)")
	flags.StringArrayVar(&expect, "expect", nil, "after the last wave, have `SWITCH,PREFIX,N` (repeatable)")
	flags.Var((*fraction)(&gate.InStep), "in-step", "the share of a wave's switches that must have it")
	flags.DurationVar((*time.Duration)(&gate.Timeout), "timeout", 2*time.Minute, "how long a wave may take")
	flags.DurationVar((*time.Duration)(&gate.Soak), "soak", 2*time.Second, "how long a wave's checks must go on holding")
	flags.Var((*fraction)(&gate.MaxLoss), "max-loss", "the share of the packets by which drops may rise during a soak; 100% is any (default: 0.1%)")
	flags.Var((*fraction)(&gate.MaxLoad), "max-load", "the share of its speed that a wave may bring a port to; 100% is any (default: 90%)")
	flags.IntVar(&gate.MaxDegraded, "max-degraded", 0, "how many more degraded routes a wave may leave on a switch")
	flags.IntVar(&gate.MaxVanished, "max-vanished", 0, "how many prefixes a wave may take away, beyond those that the plan accounts for")
	flags.IntVar(&gate.MaxUnreachable, "max-unreachable", 0, "how many switches of the fleet may be unexpectedly unreachable at the start")
	flags.StringVar(&gate.MinVersion, "min-version", "", "the oldest agent `version` that may take part")
	flags.BoolVar(&detach, "detach", false, "do not follow its progress")
	return cmd
}

func routeChecks(flag string, texts []string) (checks []console.RouteCheck, err error) {
	for _, text := range texts {
		parts := append(strings.Split(text, ","), "", "")
		prefix, prefixErr := netip.ParsePrefix(parts[1])
		hops, hopsErr := strconv.ParseUint(parts[2], 10, 16)
		if prefixErr != nil || hopsErr != nil || strings.Count(text, ",") != 2 {
			return nil, badInputf("--%s %q: not SWITCH,PREFIX,N, such as 'ssw-*,0.0.0.0/0,4'", flag, text)
		}
		checks = append(checks, console.RouteCheck{Devices: parts[0], Prefix: prefix, NextHops: uint16(hops)})
	}
	return checks, nil
}

func (f *fleetFlags) steer(command console.Command, short string) *cobra.Command {
	var detach bool
	cmd := f.command(string(command)+" [ROLLOUT]", short, cobra.MaximumNArgs(1), func(cmd *cobra.Command, c console.Console, args []string) error {
		return c.Steer(cmd.Context(), append(args, "")[0], command, !detach)
	})
	if command == "resume" || command == "rollback" {
		cmd.Flags().BoolVar(&detach, "detach", false, "do not follow its progress")
	}
	return cmd
}

func (f *fleetFlags) diff() *cobra.Command {
	var removal bool
	cmd := f.command("diff [PLAN]", "List what the switches lack of their intent, or what a plan would change in it", cobra.MaximumNArgs(1),
		func(cmd *cobra.Command, c console.Console, args []string) error {
			if len(args) == 0 {
				return c.Diff(cmd.Context(), nil)
			}
			r, err := console.LoadPlan(args[0])
			if r.Removal = removal; err != nil {
				return badInput(err)
			}
			return c.Diff(cmd.Context(), &r)
		})
	cmd.Flags().BoolVar(&removal, "removal", false, "of the plan's removal, in place of its steps")
	return cmd
}
