package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/tune"
	"github.com/headgate/headgate/internal/texttable"
)

func newBudgetTuneCommand() *cobra.Command {
	o := tune.Options{MaxError: 0.05}
	var htmlPath string
	var asJSON, withoutRPA bool
	cmd := &cobra.Command{
		Use:   "tune [FILE]",
		Short: "Find the budget that you need, and see what happens with less",
		Long: `Replay route changes through the real budget on a virtual clock, under many
budgets, and recommend the smallest that keeps the error within --max-error.

FILE is an agent's recording, SONiC's sairedis.rec or an MRT file; --storm takes
a built-in storm. A scenario (.yaml) is rehearsed, and gets an answer for each
role of switch.
It exits with 1 if no budget will do.`,
		Example: `  headgate budget tune --storm weights --html report.html
  headgate budget tune state/recording.gz --chip tomahawk3 --max-error 10%
  headgate budget tune examples/scenarios/group-explosion.yaml --without-rpa`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				o.File = args[0]
			}
			if sameFile(htmlPath, o.File) || sameFile(htmlPath, o.Traffic) {
				return badInputf("--html would overwrite the input %s", htmlPath)
			}
			o.Progress = func(r tune.Result) {
				cmd.PrintErrf("replayed %s: worst error %s\n", r.Budget, texttable.Percent(r.WorstError))
			}
			report, met, err := runTuning(cmd.Context(), o, withoutRPA)
			if cmd.Context().Err() != nil {
				return errors.New("interrupted")
			} else if err != nil {
				return badInput(err)
			}
			if err := showTuning(cmd, report, asJSON, htmlPath); err != nil || met {
				return err
			}
			return errors.New("no budget meets --max-error")
		},
	}
	f := cmd.Flags()
	f.StringVar(&o.Storm, "storm", "", "replay a built-in storm: weights or withdrawals")
	f.IntVar(&o.Prefixes, "prefixes", 10_000, "prefixes in the storm")
	f.Uint64Var(&o.Seed, "seed", 1, "seed of the storm's order, or of a scenario's first")
	f.StringVar(&o.Traffic, "traffic", "", "CSV of prefix,mbps to weigh by (default: prefix count)")
	f.IntSliceVar(&o.Groups, "groups", nil, "numbers of groups to try (default: doubling up to the peak demand)")
	f.IntSliceVar(&o.Members, "members", nil, "numbers of slots to try with each (default: no limit)")
	f.IntVar(&o.GroupSize, "group-size", 0, "greatest sum of one group's weights (default: 64, or more if the error needs it)")
	f.StringVar(&o.Chip, "chip", "", "count slots as this chip does, and stay within it; such as tomahawk3")
	f.BoolVar(&o.KeepNextHops, "keep-next-hops", false, "never drop a next hop to lower the error")
	f.Var((*fraction)(&o.MaxError), "max-error", "worst error allowed, as 5% or 0.05")
	f.BoolVar(&o.SettledOnly, "settled", false, "hold only the settled states to --max-error, not the passing ones")
	f.BoolVar(&withoutRPA, "without-rpa", false, "in a scenario, skip the steps that apply or remove an RPA")
	f.StringVar(&htmlPath, "html", "", "also write a report with plots to this file")
	f.BoolVar(&asJSON, "json", false, "answer in JSON")
	return cmd
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

type tuning interface {
	WriteText(io.Writer) error
	WriteHTML(io.Writer) error
}

// runTuning also reports whether there is a budget to recommend.
func runTuning(ctx context.Context, o tune.Options, withoutRPA bool) (_ tuning, met bool, err error) {
	if kind := strings.ToLower(filepath.Ext(o.File)); kind == ".yaml" || kind == ".yml" {
		report, err := tune.RunScenario(ctx, o, withoutRPA)
		return report, err == nil && !slices.ContainsFunc(report.Roles, func(r tune.Role) bool { return r.Recommended == nil }), err
	}
	if withoutRPA {
		return nil, false, errors.New("--without-rpa is for a scenario, whose name ends in .yaml")
	}
	report, err := tune.Run(ctx, o)
	return report, err == nil && report.Recommended != nil, err
}

func showTuning(cmd *cobra.Command, report tuning, asJSON bool, htmlPath string) (err error) {
	if asJSON {
		err = writeJSON(cmd.OutOrStdout(), report)
	} else {
		err = report.WriteText(cmd.OutOrStdout())
	}
	if err == nil && htmlPath != "" {
		var page bytes.Buffer
		if err = report.WriteHTML(&page); err == nil {
			err = os.WriteFile(htmlPath, page.Bytes(), 0o644)
		}
	}
	return err
}

// fraction is a flag that takes 0.05 or 5%.
type fraction float64

func (*fraction) Type() string     { return "fraction" }
func (f *fraction) String() string { return fmt.Sprintf("%g%%", 100*float64(*f)) }

func (f *fraction) Set(text string) error {
	number, percent := strings.CutSuffix(text, "%")
	n, err := strconv.ParseFloat(number, 64)
	switch {
	case err != nil || !(n >= 0):
		return errors.New("write it as 5% or as 0.05")
	case percent:
		n /= 100
	case n > 1:
		return fmt.Errorf("that would be %g%%; for %s%% add the sign", 100*n, number)
	}
	*f = fraction(n)
	return nil
}
