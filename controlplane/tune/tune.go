// Package tune answers "what budget do I need, and what happens with less?" by
// replaying route changes through the real budget on a virtual clock.
package tune

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// Options says what to replay, and against which budgets.
type Options struct {
	// File is an agent's recording, a sairedis one or an MRT file. Storm names a built-in storm
	// instead, of Prefixes prefixes.
	File, Storm string
	Prefixes    int
	Seed        uint64
	// Traffic, if set, is a CSV file of prefix,mbps.
	Traffic string

	// Groups and Members are the budgets to try: each of the one with each of
	// the other. Without Groups, they double up to the peak demand; without
	// Members, slots are no limit.
	Groups, Members []int
	// GroupSize, if 0, is the chip's or the default, and may be raised to meet MaxError.
	GroupSize int
	// Chip, if set, is tried too, sets how slots are counted, and bounds the recommendation.
	Chip string
	// Profile names a target profile. By default it is the chip's, the recording's, or bmv2.
	Profile      string
	KeepNextHops bool
	// MaxError is the worst error, as a fraction, that the recommendation may have.
	MaxError float64
	// SettledOnly holds only the settled states to MaxError, not the passing ones.
	SettledOnly bool

	// WithoutRPA skips a scenario's steps that apply or remove an RPA.
	WithoutRPA bool
	// Progress, if set, gets a line after each replay.
	Progress io.Writer

	// quiet is a scenario's, or nil for the default.
	quiet *time.Duration
}

func (o Options) validate() error {
	switch {
	case (o.File == "") == (o.Storm == ""):
		return errors.New("give either a file or a storm to replay")
	case !(o.MaxError >= 0 && o.MaxError <= 1000):
		return fmt.Errorf("the error allowed is %v; it is a fraction from 0 up, such as 0.05", o.MaxError)
	case o.GroupSize < 0 || o.GroupSize > largestGroupSize:
		return fmt.Errorf("the group size is %d; it runs from 1 to %d", o.GroupSize, largestGroupSize)
	case slices.ContainsFunc(slices.Concat(o.Groups, o.Members), func(n int) bool { return n < 1 }):
		return errors.New("a budget to try has at least 1 group and 1 member")
	}
	return nil
}

// Report is the answer. It marshals as that of "headgate budget tune --json".
type Report interface {
	WriteText(io.Writer) error
	WriteHTML(io.Writer) error
	// Met reports whether there is a budget to recommend: in a scenario, for every role.
	Met() bool
}

// Run replays the input many times. A File that ends in .yaml is a scenario. Unless
// ctx ends, an error is the fault of the options or of a file that they name.
func Run(ctx context.Context, o Options) (r Report, err error) {
	switch kind := strings.ToLower(filepath.Ext(o.File)); {
	case kind == ".yaml" || kind == ".yml":
		r, err = runScenario(ctx, o)
	case o.WithoutRPA:
		err = errors.New("--without-rpa is for a scenario, whose name ends in .yaml")
	default:
		r, err = runTrace(ctx, o)
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

func runTrace(ctx context.Context, o Options) (*report, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	return tuneOn(ctx, o, func() (*trace, error) { return load(ctx, o) })
}

func tuneOn(ctx context.Context, o Options, read func() (*trace, error)) (*report, error) {
	t := &tuner{Options: o, results: map[budget]outcome{}}
	var err error
	t.chip, t.profile, err = o.target("")
	if err == nil {
		t.trace, err = read()
	}
	if err == nil {
		t.chip, t.profile, err = o.target(t.trace.profile)
	}
	if err == nil {
		err = t.trace.check(t.profile)
	}
	if err != nil {
		return nil, err
	}
	r := &report{Input: t.trace.input, Chip: o.Chip, Profile: t.profile.Name, MaxError: o.MaxError, SettledOnly: o.SettledOnly, KeepNextHops: o.KeepNextHops, quiet: o.quiet}
	size := cmp.Or(o.GroupSize, t.chip.GroupSize, fib.DefaultBudget().GroupSize)
	r.Unlimited = t.replay(ctx, budget{GroupSize: size})
	r.Budgets = t.sweep(ctx, r.Unlimited)
	r.Recommended, r.WhyNone = t.recommend(ctx, r.Unlimited)
	return r, ctx.Err()
}

// target returns the chip, if there is one, and the profile to replay with.
func (o Options) target(recorded string) (chip fib.Chip, profile fib.Profile, err error) {
	if o.Chip != "" {
		chip, err = fib.ChipNamed(o.Chip)
	}
	if err != nil {
		return chip, profile, err
	}
	chips := map[fib.Platform]string{fib.Tofino: "tofino", fib.PINS: "pins"}
	profile, err = fib.ProfileNamed(cmp.Or(o.Profile, chips[chip.Platform], recorded, "bmv2"))
	profile.MemberCost = chip.MemberCost
	return chip, profile, err
}

// report is the answer. Errors are fractions: 0.05 is 5%.
type report struct {
	Input        input   `json:"input"`
	Chip         string  `json:"chip,omitempty"`
	Profile      string  `json:"profile"`
	MaxError     float64 `json:"max_error"`
	SettledOnly  bool    `json:"settled_only"`
	KeepNextHops bool    `json:"keep_next_hops"`
	// Unlimited is the replay with no limit but the group size, and so shows the peak demand.
	Unlimited outcome   `json:"unlimited"`
	Budgets   []outcome `json:"budgets"`
	// Recommended is the smallest budget found that meets MaxError. If nil, WhyNone says why.
	Recommended *outcome `json:"recommended"`
	WhyNone     string   `json:"why_none,omitempty"`

	quiet *time.Duration
}

func (r *report) Met() bool { return r.Recommended != nil }

// input describes what was replayed.
type input struct {
	Name     string  `json:"name"`
	Prefixes int     `json:"prefixes"`
	Changes  int     `json:"changes"`
	Seconds  float64 `json:"seconds"`
	// Flows counts the prefixes with traffic. With none, each prefix counts alike.
	Flows int      `json:"flows"`
	Notes []string `json:"notes,omitempty"`
}

// budget is the sizes of a budget. 0 is no limit.
type budget struct {
	Groups    int `json:"groups"`
	Members   int `json:"members"`
	GroupSize int `json:"group_size"`
}

func (b budget) String() string {
	return fmt.Sprintf("groups %s, members %s, group-size %d", limit(b.Groups), limit(b.Members), b.GroupSize)
}

// outcome is what became of the input under one budget.
type outcome struct {
	budget
	// PeakWantedGroups counts distinct requests, those that pass before they are written too.
	PeakWantedGroups int `json:"peak_wanted_groups"`
	PeakGroups       int `json:"peak_groups"`
	PeakMembers      int `json:"peak_members"`
	// WorstError is that of any prefix at any time, and SettledError the same in settled states.
	WorstError   float64 `json:"worst_error"`
	SettledError float64 `json:"settled_error"`
	// WeightedError is the mean over the traffic, at its worst moment.
	WeightedError float64 `json:"weighted_error"`
	// DegradedSeconds is how long some prefix was above the error allowed.
	DegradedSeconds float64 `json:"degraded_seconds"`
	// Writes counts P4Runtime updates.
	Writes uint64 `json:"writes"`
	Meets  bool   `json:"meets"`

	timeline []moment
}
