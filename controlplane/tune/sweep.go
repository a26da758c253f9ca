package tune

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

type tuner struct {
	Options
	orders []*trace
	// searched is how many of the orders the sweep and the search use. The others only test the answer.
	searched int
	profile  fib.Profile
	chip     fib.Chip

	mu      sync.Mutex
	results map[trial]outcome
}

type trial struct {
	budget
	order int
}

func (t *tuner) known(r trial) (outcome, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	o, known := t.results[r]
	return o, known
}

// once plays a trial, unless it has been played to its end.
func (t *tuner) once(ctx context.Context, r trial, hasty bool) outcome {
	o, known := t.known(r)
	if known {
		return o
	}
	t.progress.working("replaying " + r.String())
	o = t.play(ctx, t.orders[r.order], r.budget, hasty)
	if r.order == 0 && !hasty && ctx.Err() == nil {
		t.progress.say(fmt.Sprintf("replayed %s: worst error %s", r.budget, texttable.Percent(o.WorstError)))
	}
	if ctx.Err() == nil && (o.Meets || !hasty) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.results[r] = o
	}
	return o
}

func newPool() *errgroup.Group {
	pool := new(errgroup.Group)
	pool.SetLimit(min(runtime.GOMAXPROCS(0), 8))
	return pool
}

// replay returns each budget's worst over so many orders.
func (t *tuner) replay(ctx context.Context, orders int, budgets ...budget) []outcome {
	all := make([]outcome, len(budgets)*orders)
	pool := newPool()
	for i := range all {
		pool.Go(func() error {
			all[i] = t.once(ctx, trial{budgets[i/orders], i % orders}, false)
			return nil
		})
	}
	_ = pool.Wait() // no replay fails
	var worst []outcome
	for same := range slices.Chunk(all, orders) {
		r := same[0]
		for _, o := range same[1:] {
			r.worsen(o)
		}
		worst = append(worst, r)
	}
	return worst
}

// largeInput is the number of paths in all changes from which the sweep takes longer steps.
const largeInput = 4_000_000

// sweep replays the roomy budget, which has no limits, and then those that were asked for.
func (t *tuner) sweep(ctx context.Context, roomy budget) (unlimited outcome, _ []outcome) {
	sized := func(groups, members int) budget { return budget{groups, members, roomy.GroupSize, roomy.Resilient} }
	groups, members := t.Groups, t.Members
	if members == nil {
		members = []int{t.chip.Members}
	}
	// The first budget keeps a second core busy while the peak demand is found.
	first := sized(1, members[0])
	if len(groups) > 0 {
		first.Groups = groups[0]
	}
	unlimited = t.replay(ctx, t.searched, roomy, first)[0]
	step := 2
	if t.orders[0].paths > largeInput {
		step = 4
	}
	for n := 1; t.Groups == nil; n *= step {
		groups = append(groups, n)
		if n > unlimited.PeakGroups || step > 2 && n*step > unlimited.PeakGroups || t.Chip != "" && step*n >= t.chip.Groups {
			break
		}
	}
	var budgets []budget
	for _, g := range groups {
		for _, m := range members {
			budgets = append(budgets, sized(g, m))
		}
	}
	if t.Chip != "" {
		budgets = append(budgets, sized(t.chip.Groups, t.chip.Members))
	}
	slices.SortFunc(budgets, func(a, b budget) int { return cmp.Or(a.Groups-b.Groups, a.Members-b.Members) })
	return unlimited, t.replay(ctx, t.searched, slices.Compact(budgets)...)
}
