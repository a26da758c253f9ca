package reconcile

import (
	"fmt"
	"hash/maphash"
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/hashindex"
)

// An Audit compares the switch with the books while writes go on, leaving out
// whatever is written between its start and the end of the read.
type Audit struct {
	want    budget.Snapshot
	members int
	objects [budget.Route]map[budget.ID]bool
	routes  map[fib.Key]bool
}

// NewAudit starts an audit between batches, before the switch is read.
func (r *Reconciler) NewAudit(want budget.Snapshot) *Audit {
	a := &Audit{want: want, members: len(r.groups.members) + len(r.sets.members), routes: map[fib.Key]bool{}}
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
	for i := range batch {
		if op := &batch[i]; op.Object == budget.Route {
			a.routes[op.Key] = true
		} else {
			a.objects[op.Object][op.ID] = true
		}
	}
}

// Drift describes one difference, or is empty if there is none.
func (a *Audit) Drift(got *Contents) string {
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
	if k, ok := a.differingRoute(got.Routes); ok {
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

// differingRoute indexes what was read, since a map of a full table would take more memory than the table.
func (a *Audit) differingRoute(got []budget.RouteState) (fib.Key, bool) {
	var index hashindex.Index
	seed, matched := maphash.MakeSeed(), make([]bool, len(got))
	hash := func(k fib.Key) uint32 { return uint32(maphash.Comparable(seed, k)) }
	for i := range got {
		index.Insert(hash(got[i].Key), uint32(i+1))
	}
	for _, want := range a.want.Routes {
		if id := index.Find(hash(want.Key), func(id uint32) bool { return got[id-1] == want }); id != 0 {
			matched[id-1] = true
		} else if !a.routes[want.Key] {
			return want.Key, true
		}
	}
	for i := range got {
		if !matched[i] && !a.routes[got[i].Key] {
			return got[i].Key, true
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
