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

// largestGroupSize is that of the built-in pipeline.
const largestGroupSize = 1024

type tuner struct {
	Options
	trace   *trace
	profile fib.Profile
	chip    fib.Chip

	mu      sync.Mutex
	results map[budget]outcome
}

// replay runs each budget once.
func (t *tuner) replay(ctx context.Context, b budget) outcome {
	t.mu.Lock()
	r, known := t.results[b]
	t.mu.Unlock()
	if known {
		return r
	}
	r = t.play(ctx, b)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.results[b] = r; t.Progress != nil && ctx.Err() == nil {
		fmt.Fprintf(t.Progress, "replayed %s: worst error %s\n", r.budget, texttable.Percent(r.WorstError))
	}
	return r
}

func (t *tuner) sweep(ctx context.Context, unlimited outcome) []outcome {
	groups, members := t.Groups, t.Members
	for n := 1; t.Groups == nil; n *= 2 {
		if groups = append(groups, n); n > unlimited.PeakGroups || t.Chip != "" && 2*n >= t.chip.Groups {
			break
		}
	}
	if members == nil {
		members = []int{t.chip.Members}
	}
	var budgets []budget
	for _, g := range groups {
		for _, m := range members {
			budgets = append(budgets, budget{g, m, unlimited.GroupSize})
		}
	}
	if t.Chip != "" {
		budgets = append(budgets, budget{t.chip.Groups, t.chip.Members, unlimited.GroupSize})
	}
	slices.SortFunc(budgets, func(a, b budget) int { return cmp.Or(a.Groups-b.Groups, a.Members-b.Members) })
	budgets = slices.Compact(budgets)

	results := make([]outcome, len(budgets))
	var pool errgroup.Group
	pool.SetLimit(min(runtime.GOMAXPROCS(0), 8))
	for i, b := range budgets {
		pool.Go(func() error {
			results[i] = t.replay(ctx, b)
			return nil
		})
	}
	_ = pool.Wait() // no replay fails
	return results
}

// recommend searches for the fewest groups, and then for the fewest members
// with those. What it returns was itself replayed.
func (t *tuner) recommend(ctx context.Context, roomy outcome) (_ *outcome, whyNone string) {
	for !roomy.Meets && t.GroupSize == 0 && t.chip.GroupSize == 0 && roomy.GroupSize < largestGroupSize {
		roomy = t.replay(ctx, budget{GroupSize: 2 * roomy.GroupSize})
	}
	size := roomy.GroupSize
	if !roomy.Meets {
		return nil, fmt.Sprintf("with a group size of %d, even unlimited room leaves an error of %s", size, t.judged(roomy))
	}
	// One group more than the peak, and its slots, are the reserve.
	best := t.replay(ctx, budget{cmp.Or(t.chip.Groups, roomy.PeakGroups+1), t.chip.Members, size})
	if !best.Meets && t.Chip != "" {
		return nil, fmt.Sprintf("all of %s leaves an error of %s", t.Chip, t.judged(best))
	} else if !best.Meets {
		return nil, "no budget up to the peak demand met it"
	}
	best = t.least(ctx, best, func(b *budget) *int { return &b.Groups })
	_, largest := t.profile.Platform.Block(size)
	for _, members := range []int{best.Members, best.Groups * largest * max(1, t.chip.MemberCost), best.PeakMembers + largest} {
		if members == 0 || best.Members > 0 && members >= best.Members {
			continue
		}
		if r := t.replay(ctx, budget{best.Groups, members, size}); r.Meets {
			best = r
		}
	}
	best = t.least(ctx, best, func(b *budget) *int { return &b.Members })
	return &best, ""
}

func (t *tuner) judged(r outcome) string {
	if t.SettledOnly {
		return texttable.Percent(r.SettledError)
	}
	return texttable.Percent(r.WorstError)
}

// least bisects one size of a budget that meets the error allowed, to within 2%.
func (t *tuner) least(ctx context.Context, best outcome, size func(*budget) *int) outcome {
	with := func(n int) budget {
		b := best.budget
		*size(&b) = n
		return b
	}
	low := 0 // the greatest that is known to fail
	for n := 1; n < *size(&best.budget); n *= 2 {
		if r, known := t.results[with(n)]; known && r.Meets {
			best = r
		} else if known {
			low = n
		}
	}
	for high := *size(&best.budget); high-low > max(1, high/50) && ctx.Err() == nil; {
		try := (low + high) / 2
		if r := t.replay(ctx, with(try)); r.Meets {
			best, high = r, try
		} else {
			low = try
		}
	}
	return best
}
