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
	"github.com/headgate/headgate/internal/p4files"
)

// Options says what to replay, and against which budgets.
type Options struct {
	// File is an agent's recording, a sairedis one or an MRT file. Storm names a built-in storm
	// instead, of Prefixes prefixes.
	File, Storm string
	Prefixes    int
	Seed        uint64
	// FPM, in their place, is an address at which zebra is listened to, for ListenFor after it has connected.
	FPM       string
	ListenFor time.Duration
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
	Profile string
	// P4Info and Mapping, the files of a user's own program, take the profile's place.
	P4Info, Mapping string
	KeepNextHops    bool
	// MaxError is the worst error, as a fraction, that the recommendation may have. 1000 is no limit.
	MaxError float64
	// MaxLink, unless 0, is the most that a link may have, as a multiple of its wanted load.
	MaxLink float64
	// MaxMoved, unless 0, is how many flows the writes may move in all; 1 is every flow once.
	MaxMoved float64
	// SettledOnly holds only the settled states to MaxError and MaxLink, not the passing ones.
	SettledOnly bool
	// Resilient makes every group resilient. Without it they are only where MaxMoved needs that.
	Resilient bool
	// Orders is how many orders of a storm or a scenario are tried, from Seed on. 0 leaves that to their size.
	Orders int

	// WithoutRPA skips a scenario's steps that apply or remove an RPA.
	WithoutRPA bool
	// Progress, if set, gets a line for each budget, and one every second.
	Progress io.Writer

	// quiet is a scenario's, or nil for the default.
	quiet    *time.Duration
	progress *progress
}

func (o Options) validate() error {
	switch {
	case o.FPM != "" && (o.File+o.Storm != "" || o.ListenFor <= 0):
		return errors.New("listening to FPM takes some time, and no file or storm")
	case o.FPM == "" && (o.File == "") == (o.Storm == ""):
		return errors.New("give either a file or a storm to replay")
	case !(o.MaxError >= 0 && o.MaxError <= anyError):
		return fmt.Errorf("the error allowed is %v; it is a fraction from 0 up, such as 0.05", o.MaxError)
	case o.MaxLink != 0 && !(o.MaxLink >= 1 && o.MaxLink <= 1000):
		return fmt.Errorf("the load allowed on a link is %v; it is a multiple from 1 to 1000, such as 1.15", o.MaxLink)
	case !(o.MaxMoved >= 0 && o.MaxMoved <= 1e6):
		return fmt.Errorf("the flows allowed to move are %v; that is a fraction from 0 up, such as 0.2", o.MaxMoved)
	case o.Orders < 0 || o.Orders > mostOrders:
		return fmt.Errorf("%d orders cannot be tried; from 1 to %d can", o.Orders, mostOrders)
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
	o.progress = startProgress(o.Progress)
	defer o.progress.stop()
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
	if _, _, err := o.target(""); err != nil {
		return nil, err
	}
	orders, err := load(ctx, o)
	if err != nil {
		return nil, err
	}
	return tuneOn(ctx, o, orders)
}

// tuneOn searches on the first half of the orders, and holds its answer against all of them.
func tuneOn(ctx context.Context, o Options, orders []*trace) (*report, error) {
	first := orders[0]
	t := &tuner{Options: o, orders: orders, searched: (len(orders) + 1) / 2, results: map[trial]outcome{}}
	var err error
	t.chip, t.profile, err = o.target(first.profile)
	roomy := budget{GroupSize: cmp.Or(o.GroupSize, t.chip.GroupSize, fib.DefaultBudget().GroupSize), Resilient: o.Resilient}
	for _, members := range append([]int{t.chip.Members}, o.Members...) {
		if err == nil {
			err = t.profile.CheckBudget(t.whole(budget{Members: members, GroupSize: roomy.GroupSize, Resilient: o.Resilient}))
		}
	}
	if err == nil {
		err = first.check(t.profile)
	}
	if err != nil {
		return nil, err
	}
	r := &report{
		Input: first.input, Chip: o.Chip, Profile: t.profile.Name, MaxError: o.MaxError, MaxLink: o.MaxLink, MaxMoved: o.MaxMoved,
		SettledOnly: o.SettledOnly, KeepNextHops: o.KeepNextHops, quiet: o.quiet,
	}
	r.Unlimited, r.Budgets = t.sweep(ctx, roomy)
	t.recommend(ctx, r)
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
	if o.Mapping != "" || o.P4Info != "" {
		p, err := p4files.Files{P4Info: o.P4Info, Mapping: o.Mapping}.Read()
		if err == nil {
			profile, err = p.Profile()
		}
		if err == nil && profile.Lacks&fib.PartGroups != 0 {
			err = fmt.Errorf("%s has no groups, so there is no budget to tune", o.Mapping)
		}
		profile.MemberCost = chip.MemberCost
		return chip, profile, err
	}
	if recorded == "mapped" && o.Profile == "" && o.Chip == "" {
		return chip, profile, errors.New("the recording is from a program with a mapping; give its P4Info and mapping, or a profile")
	}
	chips := map[fib.Platform]string{fib.Tofino: "tofino", fib.PINS: "pins"}
	profile, err = fib.ProfileNamed(cmp.Or(o.Profile, chips[chip.Platform], recorded, "bmv2"))
	profile.MemberCost = chip.MemberCost
	return chip, profile, err
}
