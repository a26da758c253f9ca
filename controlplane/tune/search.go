package tune

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
)

// largestGroupSize is that of the built-in pipeline.
const largestGroupSize = 1024

// marginStep is added for the orders that were not tried, and again for as long as one that was fails.
const marginStep = 0.1

// recommend searches for the fewest groups, then for the fewest members with
// those, and adds a margin. What it recommends was replayed in every order.
func (t *tuner) recommend(ctx context.Context, r *report) {
	roomy := t.widen(ctx, r.Unlimited)
	if !roomy.Meets {
		r.WhyNone = fmt.Sprintf("with a group size of %d, even unlimited room leaves %s", roomy.GroupSize, t.miss(&roomy))
		return
	}
	// One group more than the peak, and its slots, are the reserve.
	least := budget{roomy.PeakGroups + 1, t.chip.Members, roomy.GroupSize, roomy.Resilient}
	if t.Chip != "" {
		whole := t.replay(ctx, t.searched, budget{t.chip.Groups, t.chip.Members, roomy.GroupSize, roomy.Resilient})[0]
		if !whole.Meets {
			r.WhyNone = fmt.Sprintf("all of %s leaves %s", t.Chip, t.miss(&whole))
			return
		}
		least.Groups = min(least.Groups, t.chip.Groups)
	}
	least = t.least(ctx, least, 1, func(b *budget) *int { return &b.Groups })
	if len(t.replayed(least)) == t.searched {
		roomy = t.replay(ctx, t.searched, least)[0]
	}
	_, largest := t.profile.Platform.Block(least.GroupSize)
	largest *= max(1, t.chip.MemberCost)
	least.Members = min(least.Groups*largest, roomy.PeakMembers+largest, cmp.Or(t.chip.Members, math.MaxInt))
	fewest := 1
	if least.Resilient {
		fewest = least.GroupSize
	}
	least = t.least(ctx, least, fewest, func(b *budget) *int { return &b.Members })

	const mostSteps = 16
	b, last := least, outcome{}
	for step := 0; step < mostSteps && ctx.Err() == nil; step++ {
		if step > 0 || t.ordersDiffer(r.Unlimited.budget) && least.Groups > 1 {
			b = t.enlarge(b)
		}
		last = t.replay(ctx, len(t.orders), b)[0]
		if last.Meets {
			r.Recommended = &last
			r.Margin = &margin{least, t.searched, len(t.orders), float64(b.Groups)/float64(least.Groups) - 1, float64(b.Members)/float64(least.Members) - 1}
			return
		}
	}
	r.WhyNone = fmt.Sprintf("with %s, some order still leaves %s", b, t.miss(&last))
}

// widen makes the groups of an unlimited budget resilient or larger, for as long as that may help.
func (t *tuner) widen(ctx context.Context, roomy outcome) outcome {
	for !roomy.Meets && ctx.Err() == nil {
		b := roomy.budget
		switch {
		case !b.Resilient && b.GroupSize > 1 && t.movesTooMany(&roomy) && t.profile.CheckResilient() == nil:
			b.Resilient = true
		case t.GroupSize == 0 && t.chip.GroupSize == 0 && b.GroupSize < largestGroupSize:
			b.GroupSize *= 2
		default:
			return roomy
		}
		roomy = t.replay(ctx, t.searched, b)[0]
	}
	return roomy
}

// ordersDiffer says that an order which was not tried may need more than those that were.
func (t *tuner) ordersDiffer(unlimited budget) bool {
	const enoughToTell = 4
	if t.searched < enoughToTell {
		return len(t.orders) > 1
	}
	first, _ := t.known(trial{unlimited, 0})
	return slices.ContainsFunc(t.replayed(unlimited), func(o outcome) bool {
		return o.PeakGroups != first.PeakGroups || o.PeakMembers != first.PeakMembers || o.PeakWantedGroups != first.PeakWantedGroups
	})
}

// replayed lists the searched orders' outcomes that are known.
func (t *tuner) replayed(b budget) (all []outcome) {
	for order := range t.searched {
		if o, known := t.known(trial{b, order}); known {
			all = append(all, o)
		}
	}
	return all
}

func (t *tuner) enlarge(b budget) budget {
	more := func(n, most int) int {
		return min(int(math.Ceil(float64(n)*(1+marginStep)-1e-9)), cmp.Or(most, math.MaxInt))
	}
	groups := more(b.Groups, t.chip.Groups)
	// Each group that is added has slots to fill it.
	b.Members = min(max(more(b.Members, 0), b.Members*groups/b.Groups), cmp.Or(t.chip.Members, math.MaxInt))
	b.Groups = groups
	return b
}

// meets stops at the first aim that any searched order misses.
func (t *tuner) meets(ctx context.Context, b budget) bool {
	ctx, miss := context.WithCancel(ctx)
	defer miss()
	pool := newPool()
	for order := 0; order < t.searched && ctx.Err() == nil; order++ {
		pool.Go(func() error {
			if !t.once(ctx, trial{b, order}, true).Meets {
				miss()
			}
			return nil
		})
	}
	_ = pool.Wait() // no replay fails
	return ctx.Err() == nil
}

// least bisects one size of a budget that is large enough: to within 2%, 5% where a margin is to be added, or 10% of a large input.
func (t *tuner) least(ctx context.Context, enough budget, fewest int, size func(*budget) *int) budget {
	with := func(n int) budget {
		b := enough
		*size(&b) = n
		return b
	}
	low, high := fewest-1, *size(&enough) // low is the greatest that is known to fail
	for n := fewest; n < high; n *= 2 {
		switch swept := t.replayed(with(n)); {
		case slices.ContainsFunc(swept, func(o outcome) bool { return !o.Meets }):
			low = n
		case len(swept) == t.searched:
			high = n
		}
	}
	parts := 50
	if t.orders[0].paths > largeInput {
		parts = 10
	} else if len(t.orders) > 1 {
		parts = 20
	}
	near := func() int { return max(1, high/parts) }
	// Often nothing short of the peak demand will do, which one replay shows.
	for tries := []int{high - near()}; high-low > near() && ctx.Err() == nil; tries = t.between(low, high) {
		met := make([]bool, len(tries))
		var all sync.WaitGroup
		for i, n := range tries {
			all.Go(func() { met[i] = t.meets(ctx, with(n)) })
		}
		all.Wait()
		for i := len(tries) - 1; i >= 0 && tries[i] > low; i-- {
			if met[i] {
				high = tries[i]
			} else {
				low = tries[i]
			}
		}
	}
	return with(high)
}

// between lists the sizes to try next: two, where a single order would leave a core idle.
func (t *tuner) between(low, high int) []int {
	if third := (high - low) / 3; t.searched == 1 && third > 0 {
		return []int{low + third, high - third}
	}
	return []int{(low + high) / 2}
}
