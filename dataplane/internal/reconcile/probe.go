package reconcile

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// FormsInUse lists the forms that the groups in the switch are proof of.
func (c *Contents) FormsInUse() (forms []fib.GroupForm) {
	for id, g := range c.groups.held {
		switch {
		case !g.selector && len(c.Groups[id].Members) > 0:
			forms = append(forms, fib.OneShot)
		case slices.ContainsFunc(g.slots, func(s slot) bool { return s.weight > 1 }):
			forms = append(forms, fib.Weighted)
		case len(g.slots) > 0:
			forms = append(forms, fib.Replicated)
		}
	}
	slices.Sort(forms)
	return slices.Compact(forms)
}

// Probed is what became of a trial group.
type Probed struct {
	Tried, Taken bool
	Evidence     string
}

func freeID[V any](taken map[budget.ID]V, below budget.ID) budget.ID {
	for id := below - 1; ; id-- {
		if _, ok := taken[id]; !ok {
			return id
		}
	}
}

// Probe inserts a group with weights 1 and 3, reads it back, and deletes it again.
func (r *Reconciler) Probe(ctx context.Context, port fib.Port) (Probed, error) {
	found, err := r.Read(ctx)
	if err != nil {
		return Probed{}, err
	}
	r.Adopt(found)
	// What an earlier client left over is not ours to tidy.
	clear(r.groups.unused)
	clear(r.sets.unused)
	maps.DeleteFunc(found.pins.users, func(_ fib.NextHop, users int) bool { return users == 0 })
	clear(found.pins.local)
	clear(found.pins.trapped)
	first := freeID(found.NextHops, 1<<idBits)
	members := []budget.Member{{NextHop: freeID(found.NextHops, first), Weight: 1}, {NextHop: first, Weight: 3}}
	var hops []budget.Op
	for i, m := range members {
		hops = append(hops, budget.Op{Object: budget.NextHop, ID: m.NextHop, NextHop: fib.NextHop{Port: port, MAC: fib.MAC{2, 0xff, 0xff, 0xff, 0xff, byte(i)}}})
	}
	group := []budget.Op{{Object: budget.Group, ID: freeID(found.Groups, 1<<idBits), Members: members}}
	if r.platform == fib.Tofino {
		group[0].MaxSize = 4
	}
	result, err := r.tryGroup(ctx, hops, group)
	for _, ops := range [][]budget.Op{group, hops} {
		for i := range ops {
			ops[i].Verb, ops[i].Outcome = budget.Delete, budget.Done
		}
		if err = errors.Join(err, r.Execute(ctx, ops, math.MaxInt)); slices.ContainsFunc(ops, failed) {
			err = errors.Join(err, errors.New("a trial entry could not be deleted; the agent will delete it when it starts"))
		}
	}
	return result, err
}

func failed(op budget.Op) bool { return op.Outcome != budget.Done }

func (r *Reconciler) tryGroup(ctx context.Context, hops, group []budget.Op) (Probed, error) {
	if err := r.Execute(ctx, hops, math.MaxInt); err != nil || slices.ContainsFunc(hops, failed) {
		return Probed{Evidence: "the next hops for a trial group were refused"}, err
	}
	if err := r.Execute(ctx, group, math.MaxInt); err != nil || group[0].Outcome == budget.Full {
		return Probed{Evidence: "there was no room for a trial group"}, err
	} else if failed(group[0]) {
		return Probed{Tried: true, Evidence: "a trial group was refused"}, nil
	}
	found, err := r.Read(ctx)
	if err != nil {
		return Probed{}, err
	}
	if got := found.Groups[group[0].ID]; got.Spoiled || !slices.Equal(got.Members, group[0].Members) {
		return Probed{Tried: true, Evidence: "a trial group was taken, but read back otherwise"}, nil
	}
	return Probed{Tried: true, Taken: true, Evidence: "a trial group was taken and read back"}, nil
}
