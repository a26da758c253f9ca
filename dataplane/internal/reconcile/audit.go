package reconcile

import (
	"context"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
	"sync"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/hashindex"
)

// An Audit compares the switch with the record while writes go on, leaving out
// whatever is written between its start and the end of the read.
type Audit struct {
	reconciler *Reconciler
	want       budget.Snapshot
	members    int
	objects    [budget.Route]map[budget.ID]bool
	inPieces   bool

	exempting sync.Mutex
	routes    map[fib.Key]bool

	// got has only the routes that are not as wanted; matched marks those of want that are.
	got     Contents
	matched []bool
}

// NewAudit starts an audit between batches, before the switch is read.
func (r *Reconciler) NewAudit(want budget.Snapshot) *Audit {
	a := &Audit{reconciler: r, want: want, members: len(r.groups.members) + len(r.sets.members), routes: map[fib.Key]bool{}}
	if r.Leftovers() {
		a.members = -1
	}
	for i := range a.objects {
		a.objects[i] = map[budget.ID]bool{}
	}
	return a
}

// Exempt notes a batch that is written during the audit.
func (a *Audit) Exempt(batch []budget.Op) {
	a.exempting.Lock()
	defer a.exempting.Unlock()
	for i := range batch {
		if op := &batch[i]; op.Object == budget.Route {
			a.routes[op.Key] = true
		} else {
			a.objects[op.Object][op.ID] = true
		}
	}
}

// Read reads the switch, and may run beside Exempt. It checks routes off as they
// come, so that a full table is not held twice.
func (a *Audit) Read(ctx context.Context) error {
	var index hashindex.Index
	seed, want := maphash.MakeSeed(), a.want.Routes
	hash := func(k fib.Key) uint32 { return uint32(maphash.Comparable(seed, k)) }
	for i := range want {
		index.Insert(hash(want[i].Key), uint32(i+1))
	}
	a.got, a.matched = Contents{Snapshot: budget.NewSnapshot()}, make([]bool, len(want))
	a.got.found = func(got budget.RouteState) {
		if id := index.Find(hash(got.Key), func(id uint32) bool { return want[id-1] == got }); id != 0 {
			a.matched[id-1] = true
		} else {
			a.got.Routes = append(a.got.Routes, got)
		}
	}
	from, err := a.reconciler.reader(ctx)
	if err != nil {
		return err
	}
	if o, keyed := a.reconciler.layout.(own); keyed && a.inPieces {
		from = a.piecewise(ctx, from, o)
	}
	return a.reconciler.readInto(ctx, from, &a.got)
}

// Drift describes one difference that Read found, or is empty if there is none.
func (a *Audit) Drift() string {
	got := &a.got
	if id, ok := differing(a.want.NextHops, got.NextHops, a.objects[budget.NextHop], equal); ok {
		return fmt.Sprintf("next hop %d", id)
	}
	if id, ok := differing(a.want.Classes, got.Classes, a.objects[budget.Class], equal); ok {
		return fmt.Sprintf("class %d", id)
	}
	sameGroup := func(want, got budget.GroupState) bool {
		return want.Spoiled || !got.Spoiled && slices.Equal(summed(want.Members), got.Members)
	}
	if id, ok := differing(a.want.Groups, got.Groups, a.objects[budget.Group], sameGroup); ok {
		return fmt.Sprintf("group %d", id)
	}
	if id, ok := differing(a.want.SliceSets, got.SliceSets, a.objects[budget.SliceSet], sameGroup); ok {
		return fmt.Sprintf("slice set %d", id)
	}
	if k, ok := a.differingRoute(); ok {
		return "route " + k.String()
	}
	if len(a.objects[budget.Group])+len(a.objects[budget.SliceSet]) == 0 && a.members >= 0 && a.members != len(got.groups.members)+len(got.sets.members) {
		return "the selector's members"
	}
	if len(a.routes) == 0 && a.members >= 0 && !maps.Equal(got.pins.local, got.pins.trapped) {
		return "the traps for its own addresses"
	}
	return ""
}

func equal[V comparable](a, b V) bool { return a == b }

func (a *Audit) differingRoute() (fib.Key, bool) {
	for i, want := range a.want.Routes {
		if !a.matched[i] && !a.routes[want.Key] {
			return want.Key, true
		}
	}
	for _, got := range a.got.Routes {
		if !a.routes[got.Key] {
			return got.Key, true
		}
	}
	return fib.Key{}, false
}

func differing[K comparable, V any](want, got map[K]V, exempt map[K]bool, same func(want, got V) bool) (none K, _ bool) {
	for k, w := range want {
		if g, ok := got[k]; (!ok || !same(w, g)) && !exempt[k] {
			return k, true
		}
	}
	for k := range got {
		if _, ok := want[k]; !ok && !exempt[k] {
			return k, true
		}
	}
	return none, false
}
