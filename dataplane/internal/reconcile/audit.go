package reconcile

import (
	"fmt"
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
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
	if k, ok := differing(byKey(a.want.Routes), byKey(got.Routes), a.routes, equal); ok {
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

func byKey(routes []budget.RouteState) map[fib.Key]budget.Via {
	out := make(map[fib.Key]budget.Via, len(routes))
	for _, r := range routes {
		out[r.Key] = r.Via
	}
	return out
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
