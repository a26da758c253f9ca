package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

type fitAnswer struct {
	Groups     []fitGroup `json:"groups"`
	Slots      int        `json:"slots"`
	WorstError float64    `json:"worst_error"`
	MeanError  float64    `json:"mean_error"`
}

type fitGroup struct {
	Name    string   `json:"name"`
	Weights []uint32 `json:"weights"`
	Slots   int      `json:"slots"`
	Error   float64  `json:"error"`
}

func newBudgetFitCommand() *cobra.Command {
	var limits dataplane.FitLimits
	var chipName, start string
	cmd := &cobra.Command{
		Use:   "fit FILE",
		Short: "Reduce weights to fit a number of slots, with the least worst error",
		Long: `Reduce the weights of many groups so that they fit a table of slots. The worst
oversubscription of any next hop is the least possible, and the slots that are
left go to the groups with the most traffic.

FILE (or - for standard input) holds
  {"groups": [{"name": "g1", "weights": [3, 5, 9], "traffic": 40}]}
where traffic is optional. In the answer, a weight of 0 drops that next hop.`,
		Example: "  headgate budget fit examples/groups.json --members 24 --group-size 16",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := completeFitLimits(cmd, &limits, chipName); err != nil {
				return badInput(err)
			}
			fit, err := fitFile(cmd.InOrStdin(), args[0], start, limits)
			if err != nil {
				return badInput(err)
			}
			return answer(cmd, fit, func(w io.Writer) error { return fit.print(w, limits.Members) })
		},
	}
	f := cmd.Flags()
	f.IntVar(&limits.Members, "members", 0, "the slots that all groups may take together")
	f.IntVar(&limits.GroupSize, "group-size", fib.DefaultBudget().GroupSize, groupSizeUsage)
	f.IntVar(&limits.MemberCost, "member-cost", 0, "the slots that each next hop of a weighted group costs (default: its weight)")
	f.StringVar(&chipName, "chip", "", "take the sizes and the way of counting from this `chip`, such as tomahawk4")
	f.BoolVar(&limits.KeepNextHops, "keep-next-hops", false, keepUsage)
	f.StringVar(&start, "start", "", "start from the earlier --json answer in this `file`, and leave its groups as they are where that is nearly as good")
	registerJSON(f)
	return cmd
}

func completeFitLimits(cmd *cobra.Command, limits *dataplane.FitLimits, chipName string) error {
	given := cmd.Flags().Changed
	if chipName != "" {
		chip, err := fib.ChipNamed(chipName)
		if err != nil {
			return err
		}
		limits.Platform = chip.Platform
		if !given("members") {
			limits.Members = chip.Members
		}
		if !given("group-size") {
			limits.GroupSize = cmp.Or(chip.GroupSize, limits.GroupSize)
		}
		if !given("member-cost") {
			limits.MemberCost = chip.MemberCost
		}
	}
	switch {
	case limits.Members < 1:
		return fmt.Errorf("give --members, a number of slots from 1 up, or --chip; --members is %d", limits.Members)
	case limits.GroupSize < 1 || limits.GroupSize > 1<<24:
		return fmt.Errorf("--group-size is %d; it runs from 1 to %d", limits.GroupSize, 1<<24)
	case limits.MemberCost < 0 || limits.MemberCost > 1024:
		return fmt.Errorf("--member-cost is %d; it runs from 0 to 1024", limits.MemberCost)
	}
	return nil
}

// fitInput also has the keys that an answer adds, so that one can be read back.
type fitInput struct {
	Groups []struct {
		Name    string    `yaml:"name"`
		Weights []float64 `yaml:"weights,required"`
		Traffic float64   `yaml:"traffic"`
		Slots   float64   `yaml:"slots"`
		Error   float64   `yaml:"error"`
	} `yaml:"groups,required"`
	Slots      float64 `yaml:"slots"`
	WorstError float64 `yaml:"worst_error"`
	MeanError  float64 `yaml:"mean_error"`
}

func (in *fitInput) read(stdin io.Reader, path string) (*yamlfile.File, error) {
	if path != "-" {
		return yamlfile.LoadData(path, in)
	}
	data, err := textfile.ReadAll(path, stdin, yamlfile.MaxDataBytes)
	if err != nil {
		return nil, err
	}
	return yamlfile.DecodeData(path, data, in)
}

// currentWeights reads an earlier answer, by the groups' names.
func currentWeights(stdin io.Reader, path string) (map[string][]uint32, error) {
	var in fitInput
	file, err := in.read(stdin, path)
	if err != nil {
		return nil, err
	}
	current := map[string][]uint32{}
	for i, g := range in.Groups {
		if current[g.Name] != nil {
			file.Faultf(problem.Item("groups", i), "two groups are named %q, and --start goes by name", g.Name)
		}
		for _, w := range g.Weights {
			if w < 0 || w > math.MaxInt32 || w != math.Trunc(w) {
				file.Faultf(problem.Item("groups", i), "%v is not a whole weight, so this is not an earlier answer", w)
			}
			current[g.Name] = append(current[g.Name], uint32(w))
		}
	}
	return current, file.Err()
}

func fitFile(stdin io.Reader, path, start string, limits dataplane.FitLimits) (fitAnswer, error) {
	var in fitInput
	file, err := in.read(stdin, path)
	var current map[string][]uint32
	if err == nil && start != "" {
		current, err = currentWeights(stdin, start)
	}
	if err != nil {
		return fitAnswer{}, err
	}
	groups := in.Groups
	wanted := make([]dataplane.WantedGroup, len(groups))
	var traffic float64
	for i, g := range groups {
		wanted[i] = dataplane.WantedGroup{Weights: g.Weights, Traffic: cmp.Or(g.Traffic, 1)}
		if traffic += wanted[i].Traffic; len(current[g.Name]) == len(g.Weights) {
			wanted[i].Current = current[g.Name]
		}
		if err := wanted[i].Validate(); err != nil {
			file.Faultf(problem.Item("groups", i), "group %q: %v", g.Name, err)
		}
	}
	if err := file.Err(); err != nil {
		return fitAnswer{}, err
	}
	fitted, err := dataplane.Fit(wanted, limits)
	if err != nil {
		return fitAnswer{}, fmt.Errorf("%s: %w", path, err)
	}
	answer := fitAnswer{Groups: make([]fitGroup, len(groups))}
	for i, g := range fitted {
		answer.Groups[i] = fitGroup{Name: groups[i].Name, Weights: g.Weights, Slots: g.Slots, Error: g.Error}
		answer.Slots += g.Slots
		answer.WorstError = max(answer.WorstError, g.Error)
		answer.MeanError += g.Error * wanted[i].Traffic / traffic
	}
	return answer, nil
}

func (a fitAnswer) print(w io.Writer, members int) error {
	table := texttable.New("GROUP", ">SLOTS", ">ERROR", "WEIGHTS")
	for _, g := range a.Groups {
		table.Add(g.Name, g.Slots, texttable.Percent(g.Error), strings.Trim(fmt.Sprint(g.Weights), "[]"))
	}
	if err := table.Print(w); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\n%d of %s; worst error %s, weighed by traffic %s\n",
		a.Slots, texttable.Count(members, "slot"), texttable.Percent(a.WorstError), texttable.Percent(a.MeanError))
	return err
}
