package reconcile

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
	"sync"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// A Record is the routes that the switch should hold. It may change during an audit.
type Record interface {
	InstalledRoutes(list []budget.RouteState, from budget.Place, n int) ([]budget.RouteState, budget.Place)
	IsInstalled(budget.RouteState) bool
}

// An Audit compares the switch with the record while writes go on, leaving out
// whatever is written between its start and the end of the read. It copies no table of routes.
type Audit struct {
	reconciler *Reconciler
	want       budget.Snapshot
	record     Record
	members    int
	// pieces is nil where every table is read whole.
	pieces *pieces
	seed   maphash.Seed

	exempting sync.Mutex
	objects   [budget.Route]map[budget.ID]bool
	// routes has the hashes of the keys that were written.
	routes map[uint64]bool

	// got has no routes. Of those, wrong is the first that differs, and unread has the ones that no Read can ask for.
	got    Contents
	wrong  *fib.Key
	unread []budget.RouteState
}

// NewAudit starts an audit between batches, before the switch is read. It takes all but the routes from objects.
func (r *Reconciler) NewAudit(objects budget.Snapshot, routes Record) *Audit {
	a := &Audit{
		reconciler: r, want: objects, record: routes, members: len(r.groups.members) + len(r.sets.members),
		seed: maphash.MakeSeed(), routes: map[uint64]bool{},
	}
	if r.Leftovers() {
		a.members = -1
	}
	for i := range a.objects {
		a.objects[i] = map[budget.ID]bool{}
	}
	return a
}

func (a *Audit) hash(k fib.Key) uint64 { return maphash.Comparable(a.seed, k) }

// Exempt notes a batch that is about to be written during the audit.
func (a *Audit) Exempt(batch []budget.Op) {
	a.exempting.Lock()
	defer a.exempting.Unlock()
	for i := range batch {
		if op := &batch[i]; op.Object == budget.Route {
			a.routes[a.hash(op.Key)] = true
		} else {
			a.objects[op.Object][op.ID] = true
		}
	}
}

func (a *Audit) routeWritten(k fib.Key) bool {
	a.exempting.Lock()
	defer a.exempting.Unlock()
	return len(a.routes) > 0 && a.routes[a.hash(k)]
}

func (a *Audit) classWritten(id budget.ID) bool {
	a.exempting.Lock()
	defer a.exempting.Unlock()
	return a.objects[budget.Class][id]
}

// differs is called once both sides have been seen, so that a write which explains the difference is exempt by now.
func (a *Audit) differs(k fib.Key) {
	if a.wrong == nil && !a.routeWritten(k) {
		a.wrong = new(k)
	}
}

// Read reads the switch, and may run beside Exempt.
func (a *Audit) Read(ctx context.Context) error {
	err := a.read(ctx)
	if !errors.Is(err, errByKey) {
		return err
	}
	// Whatever the cause, the whole tables tell it.
	a.pieces, a.unread = nil, nil
	return a.read(ctx)
}

func (a *Audit) read(ctx context.Context) error {
	var seen []uint64
	a.got = Contents{Snapshot: budget.NewSnapshot(), auditing: true, found: func(got budget.RouteState) {
		seen = append(seen, a.hash(got.Key))
		if !a.record.IsInstalled(got) {
			a.differs(got.Key)
		}
	}}
	from, err := a.reconciler.reader(ctx)
	if err != nil {
		return err
	}
	if a.pieces != nil {
		from = a.pieces.reader(ctx, from)
	}
	if err := a.reconciler.layout.read(ctx, from, &a.got); err != nil {
		return err
	}
	slices.Sort(seen)
	return a.walk(ctx, seen)
}

// walk looks for each route of the record: by key, or among those seen in the tables that were read whole.
func (a *Audit) walk(ctx context.Context, seen []uint64) error {
	var piece []budget.RouteState
	for at := budget.FirstPlace; at != 0 && a.wrong == nil; {
		piece, at = a.record.InstalledRoutes(piece[:0], at, pieceEntries)
		byKey := piece[:0]
		for _, r := range piece {
			if a.pieces.takes(r.Key) {
				byKey = append(byKey, r)
			} else if _, found := slices.BinarySearch(seen, a.hash(r.Key)); !found {
				a.differs(r.Key)
			}
		}
		if len(byKey) == 0 {
			continue
		}
		if err := a.pieces.check(ctx, byKey); err != nil {
			return err
		}
	}
	return nil
}

// Rewrites is a batch that writes again, as they should be, the routes that could not be read.
// It is for between the core's batches, and the core is not told of it.
func (a *Audit) Rewrites() (batch []budget.Op) {
	for _, r := range a.unread {
		if r.Via.Kind != budget.ViaUnknown && !a.routeWritten(r.Key) {
			batch = append(batch, budget.Op{Verb: budget.Modify, Object: budget.Route, Key: r.Key, Via: r.Via})
		}
	}
	return batch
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
		return want.Spoiled || !got.Spoiled && slices.Equal(summed(want.Members), got.Members) && slices.Equal(want.Buckets, got.Buckets)
	}
	if id, ok := differing(a.want.Groups, got.Groups, a.objects[budget.Group], sameGroup); ok {
		return fmt.Sprintf("group %d", id)
	}
	if id, ok := differing(a.want.SliceSets, got.SliceSets, a.objects[budget.SliceSet], sameGroup); ok {
		return fmt.Sprintf("slice set %d", id)
	}
	if a.wrong != nil {
		return "route " + a.wrong.String()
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
