package reconcile_test

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// full is how each platform says that a table is.
var full = map[fib.Platform]codes.Code{fib.V1Model: codes.Unknown, fib.Tofino: codes.OutOfRange, fib.PINS: codes.ResourceExhausted}

func (w *world) Read(_ context.Context, patterns []*p4rt.Entity, visit func(*p4rt.Entity)) error {
	all := w.tables.All()
	for _, pattern := range patterns {
		want, _ := w.tables.Place(pattern)
		if w.pins() && want != "" {
			return status.Error(codes.Unimplemented, "PINS reads only everything")
		}
		for _, e := range all {
			if table, _ := w.tables.Place(e); table == want || w.pins() {
				visit(e)
			}
		}
	}
	return nil
}

func (w *world) Write(_ context.Context, updates []*p4rt.Update) ([]error, error) {
	outcomes := slices.Repeat([]error{status.Error(codes.Aborted, "not attempted")}, len(updates))
	for _, i := range w.rng.Perm(len(updates)) {
		u := proto.CloneOf(updates[i])
		w.checkEdit(u)
		w.last = append(w.last[max(0, len(w.last)-20):], u)
		if w.updates++; w.fails(u) {
			outcomes[i] = status.Error([]codes.Code{full[w.cfg.Profile.Platform], codes.Internal}[w.rng.IntN(2)], "a fault")
			w.halfApply(u)
		} else if outcomes[i] = w.applyWithin(u); outcomes[i] != nil && w.failRate == 0 && w.holds == (mirror.Use{}) {
			w.t.Fatalf("the switch refused %v: %v", u, outcomes[i])
		}
		w.checkBounded()
		w.checkSafe(u)
		if w.watch != nil {
			w.watch()
		}
		if w.afterUpdate != nil {
			w.afterUpdate(u)
		}
		if outcomes[i] != nil {
			if w.refused++; w.pins() {
				break
			}
		}
	}
	return outcomes, nil
}

func (w *world) fails(u *p4rt.Update) bool {
	table, _ := w.tables.Place(u.GetEntity())
	return w.failRate > 0 && (w.failOnly == nil || slices.Contains(w.failOnly, table)) && w.rng.Float64() < w.failRate
}

// halfApply does what bmv2 can: a refused group is left empty, or half changed.
func (w *world) halfApply(u *p4rt.Update) {
	g := u.GetEntity().GetActionProfileGroup()
	if g == nil || u.GetType() == p4rt.Update_DELETE || w.rng.IntN(2) == 0 {
		return
	}
	half := &p4rt.ActionProfileGroup{ActionProfileId: g.GetActionProfileId(), GroupId: g.GetGroupId(), MaxSize: g.GetMaxSize()}
	if u.GetType() == p4rt.Update_MODIFY {
		half = g
	}
	_ = w.applyWithin(&p4rt.Update{Type: u.GetType(), Entity: &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: half}}})
}

func (w *world) applyWithin(u *p4rt.Update) error {
	undo := &p4rt.Update{Type: p4rt.Update_MODIFY, Entity: w.tables.Stored(u.GetEntity())}
	if undo.Entity == nil {
		undo.Type, undo.Entity = p4rt.Update_DELETE, u.GetEntity()
	}
	if err := w.tables.Apply(u); err != nil {
		return err
	}
	if over := exceeded(mirror.Use{}, w.tables.Use(), w.holds); over != "" {
		_ = w.tables.Apply(undo)
		return status.Error(codes.ResourceExhausted, over)
	}
	if _, isRoute := w.tables.RouteKey(u.GetEntity()); isRoute && u.GetType() == p4rt.Update_DELETE {
		w.routeDeletes++
	}
	return nil
}

// exceeded names a count that has risen, to above its limit.
func exceeded(before, after, limit mirror.Use) string {
	counts := func(u mirror.Use) []int { return []int{u.Groups, u.Slots, u.Members, u.Classes, u.NextHops, u.Routes} }
	for i, n := range counts(after) {
		if most := counts(limit)[i]; most > 0 && n > most && n > counts(before)[i] {
			return fmt.Sprintf("%+v is above %+v", after, limit)
		}
	}
	return ""
}

// checkBounded allows use to be above a budget that was lowered, but not to rise there.
func (w *world) checkBounded() {
	b := w.cfg.Budget
	if w.overdrawn && w.use.Slots > b.Members {
		b.Members = 0
	}
	if over := exceeded(w.use, w.tables.Use(), mirror.Use{Groups: b.Groups, Slots: b.Members, Members: b.Members, Classes: b.Classes}); over != "" {
		w.t.Fatalf("over budget: %s", over)
	}
	w.use = w.tables.Use()
}

func weightsOf(e *p4rt.Entity) map[string]int {
	out := map[string]int{}
	for _, m := range e.GetActionProfileGroup().GetMembers() {
		out[fmt.Sprint(m.GetMemberId())] += int(m.GetWeight())
	}
	for _, a := range e.GetTableEntry().GetAction().GetActionProfileActionSet().GetActionProfileActions() {
		out[string(a.GetAction().GetParams()[0].GetValue())] += int(a.GetWeight())
	}
	return out
}

// checkEdit holds a group's write to what the profile and the group size allow.
func (w *world) checkEdit(u *p4rt.Update) {
	after, size := weightsOf(u.GetEntity()), 0
	if len(after) == 0 {
		return
	}
	before := weightsOf(w.tables.Stored(u.GetEntity()))
	adds, removes := false, false
	for m, weight := range after {
		size += weight
		adds = adds || weight > before[m]
		if weight < 1 || weight > 1 && w.cfg.Profile.Form == fib.Replicated {
			w.t.Fatalf("%v has a weight of %d", u, weight)
		}
	}
	for m, weight := range before {
		removes = removes || weight > after[m]
	}
	table, _ := w.tables.Place(u.GetEntity())
	isSet := strings.HasPrefix(table, "slice")
	if size > w.cfg.Budget.GroupSize && adds && !isSet {
		w.t.Fatalf("%v is above the group size", u)
	}
	edits := w.cfg.Profile.Edits
	// A slice set has to be edited in place, whatever the target prefers.
	if isSet && w.cfg.Profile.Form == fib.OneShot {
		edits = fib.AnyEdit
	} else if isSet {
		edits = max(edits, fib.AddOrRemove)
	}
	if u.GetType() == p4rt.Update_MODIFY && (edits == fib.NoEdits || edits == fib.AddOrRemove && adds && removes) {
		w.t.Fatalf("%v is not a safe edit of %v", u, before)
	}
}

func (w *world) checkSafe(u *p4rt.Update) {
	if w.sparse {
		return
	}
	if w.pins() {
		if err := w.tables.Dangling(); err != nil {
			w.t.Fatalf("after %v: %v", u, err)
		}
	}
	keys := w.tables.Routes()
	if k, ok := w.tables.RouteKey(u.GetEntity()); ok {
		keys = []fib.Key{k}
	}
	for _, k := range keys {
		before, now := w.seen[k], w.follow(k)
		want, wanted := w.basis[k]
		if now.Action == fib.Remove && wanted && before.Weights != nil && before.Action != fib.Remove {
			w.t.Fatalf("%v was deleted though it is wanted", k)
		}
		if now.Action != fib.Remove && before.Weights != nil && now.Action != before.Action && now.Action != want.Action && !w.sliceable(now, want) {
			w.t.Fatalf("%v was given action %v, and wants %v", k, now.Action, want.Action)
		}
		if now.Action == fib.Forward && now.Out != before.Out && now.Out != want.OutLabel {
			w.t.Fatalf("%v was given out label %d, and wants %d", k, now.Out, want.OutLabel)
		}
		for h := range now.Weights {
			selected := slices.ContainsFunc(want.Paths, func(p fib.Path) bool { return p.NextHop == h })
			// Undoing a refused edit only takes next hops away, so it passes too.
			if (before.Weights[h] == 0 || before.Out != now.Out) && (!selected || now.Out != want.OutLabel) {
				w.t.Fatalf("%v was put on %v by %v, and wants %v", k, h, u, want.Paths)
			}
		}
		w.seen[k] = now
	}
}
