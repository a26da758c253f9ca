package main

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

// recipeFlags default to the experiment of the paper on virtual slicing.
func recipeFlags(f *pflag.FlagSet) *te.Recipe {
	r := &te.Recipe{Load: 0.4}
	f.IntVar(&r.Blocks, "blocks", 64, "how many blocks the generated mesh has")
	f.IntSliceVar(&r.Radixes, "radix", []int{256, 512}, "the `numbers` of ports of a block, taken in turn")
	f.StringVar(&r.Cabling, "cabling", "even", "the `rule` for how many links a pair gets: even, proportional or floor")
	f.StringVar((*string)(&r.Pattern), "pattern", string(te.Spikes), "the `kind` of generated demand: uniform, gravity or spikes")
	f.Var((*fraction)(&r.Load), "load", "the part of its capacity that a block sends")
	f.Uint64Var(&r.Seed, "seed", 1, "the seed of all that is random")
	return r
}

func newTECompareCommand() *cobra.Command {
	var (
		o              te.CompareOptions
		recipe         *te.Recipe
		files          workloadFiles
		solver         solverFlags
		chip, htmlPath string
	)
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Set ECMP, physical sharding and virtual slicing side by side",
		Long: `Set ECMP, physical sharding and virtual slicing side by side: the percentiles
of link utilisation, and the transit capacity that sharding loses.

The mesh and its demands are generated, unless --links and --demands give them.`,
		Example: `  headgate te compare --html report.html
  headgate te compare --blocks 96 --slices 4 --fail 25% --stale 20% --hedge 25%`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if o.FailBlock != "" && o.Fail == 0 {
				return badInputf("--fail-block needs --fail, such as --fail 25%%")
			}
			if o.FailShards != 0 && o.Fail == 0 {
				return badInputf("--fail-shards needs --fail, such as --fail 25%%")
			}
			w, err := files.read(*recipe)
			if chip != "" && err == nil {
				o.Chip, err = fib.ChipNamed(chip)
			}
			if err := cmp.Or(solver.check(), err); err != nil {
				return badInput(err)
			}
			o.Gap, o.TimeLimit, o.Hedge, o.Seed = float64(solver.gap), solver.timeLimit, float64(solver.hedge), recipe.Seed
			o.Progress = cmd.ErrOrStderr()
			c, err := te.Compare(cmd.Context(), w, o)
			if err != nil {
				return badInput(err)
			}
			return cmp.Or(answer(cmd, c, c.WriteText), writeFile(htmlPath, c.WriteHTML), noPathError(c.LeftOut()))
		},
	}
	f := cmd.Flags()
	recipe = recipeFlags(f)
	solver.register(f)
	f.StringVar(&files.links, "links", "", linksUsage)
	f.StringVar(&files.demands, "demands", "", demandsUsage)
	f.StringVar(&files.measured, "stale-demands", "", "make the plans for the earlier demands in this `file`")
	f.Var((*fraction)(&recipe.Stale), "stale", "make the plans for demands that are off by up to this much, with other spikes")
	f.IntSliceVar(&o.Partitions, "slices", []int{4, 8}, "the `numbers` of shards and slices to try")
	f.Var((*fraction)(&o.Fail), "fail", "the part of one block's links that are down, such as 25%")
	f.StringVar(&o.FailBlock, "fail-block", "", "the `name` of that block (default: one at random)")
	f.IntVar(&o.FailShards, "fail-shards", 0, "how many shards the failed links are in (default: any)")
	f.StringVar(&o.Leftovers, "leftovers", "balanced", "the `rule` for links that do not divide among the shards: balanced, random or first")
	f.StringVar(&o.ShardTraffic, "shard-traffic", "equal", "the `rule` for a shard's part of each demand: equal or capacity")
	f.StringVar(&chip, "chip", "", "hold the slices to the tables of this `chip`, such as tomahawk3")
	f.StringVar(&htmlPath, "html", "", "also write a report with plots to this `file`")
	registerJSON(f)
	for _, pair := range [][]string{{"links", "blocks"}, {"links", "radix"}, {"links", "cabling"}, {"demands", "pattern"}, {"demands", "load"}, {"stale", "stale-demands"}} {
		cmd.MarkFlagsMutuallyExclusive(pair...)
	}
	return cmd
}

// workloadFiles are each optional.
type workloadFiles struct{ links, demands, measured string }

func (f workloadFiles) read(recipe te.Recipe) (w te.Workload, err error) {
	if f.links != "" {
		w.Links, err = te.ReadLinks(f.links)
	} else if f.demands != "" || f.measured != "" {
		err = badInputf("a file of demands needs --links")
	}
	if f.demands != "" && err == nil {
		w.Demands, err = te.ReadDemands(f.demands)
	}
	if f.measured != "" && err == nil {
		w.Measured, err = te.ReadDemands(f.measured)
	}
	if err != nil {
		return w, err
	}
	return recipe.Complete(w)
}

func newTEGenerateCommand() *cobra.Command {
	var recipe *te.Recipe
	cmd := &cobra.Command{
		Use:   "generate DIR",
		Short: "Write a generated mesh and its demands as links.csv and demands.csv",
		Long: `Write the mesh and the demands that "te compare" generates, as DIR/links.csv
and DIR/demands.csv. It overwrites neither.`,
		Example: `  headgate te generate mesh96 --blocks 96 --pattern gravity`,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			w, err := recipe.Complete(te.Workload{})
			if err != nil {
				return badInput(err)
			}
			linksPath, demandsPath := filepath.Join(args[0], "links.csv"), filepath.Join(args[0], "demands.csv")
			for _, path := range []string{linksPath, demandsPath} {
				if _, err := os.Lstat(path); err == nil {
					return badInputf("%s is there already; remove it, or name another folder", path)
				}
			}
			var links, demands bytes.Buffer
			if err := cmp.Or(w.WriteCSV(&links, &demands), os.MkdirAll(args[0], 0o755)); err != nil {
				return err
			}
			if err := cmp.Or(os.WriteFile(linksPath, links.Bytes(), 0o666), os.WriteFile(demandsPath, demands.Bytes(), 0o666)); err != nil {
				return err
			}
			cmd.PrintErrln("wrote", linksPath, "and", demandsPath)
			return nil
		},
	}
	recipe = recipeFlags(cmd.Flags())
	return cmd
}
