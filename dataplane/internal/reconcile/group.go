package reconcile

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A heldGroup is the parts of a group that may be in the switch: an entry in
// the table of groups and, unless that is a one-shot set, a group of the
// selector with the same id.
type heldGroup struct {
	entry, selector bool
	slots           []slot
}

func (r *Reconciler) groupEntry(id budget.ID, action *p4rt.TableAction) *p4rt.Entity {
	return entity(r.groups.entry(action, number(id)))
}

func (r *Reconciler) setSlots(g *heldGroup, slots []slot) {
	r.use(slots, 1)
	r.use(g.slots, -1)
	g.slots = slots
}

// contents is the entity that holds a group's next hops.
func (r *Reconciler) contents(id budget.ID, members []budget.Member) *p4rt.Entity {
	if r.form == fib.OneShot {
		return r.groupEntry(id, r.actionSet(members))
	}
	return r.selectorGroup(id, slotsOf(r.form, members))
}

func (r *Reconciler) writeGroup(op *budget.Op) {
	slots := slotsOf(r.form, op.Members)
	if op.Outcome = r.membersOutcome(slots); op.Outcome != budget.Done {
		return
	}
	if op.Verb == budget.Insert {
		r.insertGroup(op, slots)
	} else {
		r.modifyGroup(op, slots)
	}
}

func (r *Reconciler) insertGroup(op *budget.Op, slots []slot) {
	g := &heldGroup{entry: r.form == fib.OneShot, selector: r.form != fib.OneShot}
	r.held[op.ID] = g
	r.setSlots(g, slots)
	var then func(error)
	then = func(err error) {
		if op.Outcome = r.outcome(budget.Insert, err); op.Outcome != budget.Done {
			// bmv2 can leave an empty group behind when it refuses one.
			r.deleteGroup(op.ID, func(gone bool) { op.Spoiled = !gone })
		} else if !g.entry {
			g.entry = true
			toGroup := &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileGroupId{ActionProfileGroupId: uint32(op.ID)}}
			r.add(p4rt.Update_INSERT, r.groupEntry(op.ID, toGroup), then)
		}
	}
	r.add(p4rt.Update_INSERT, r.contents(op.ID, op.Members), then)
}

// modifyGroup allows for a refused change having been half applied.
func (r *Reconciler) modifyGroup(op *budget.Op, slots []slot) {
	g := r.held[op.ID]
	before := g.slots
	r.setSlots(g, slices.Concat(before, slots))
	r.add(p4rt.Update_MODIFY, r.contents(op.ID, op.Members), func(err error) {
		if op.Outcome = r.outcome(budget.Modify, err); op.Outcome == budget.Done {
			r.setSlots(g, slots)
			return
		}
		if op.Spoiled = true; op.Undo == nil {
			return
		}
		r.add(p4rt.Update_MODIFY, r.contents(op.ID, op.Undo), func(err error) {
			if op.Spoiled = err != nil; err == nil {
				r.setSlots(g, before)
			}
		})
	})
}

// deleteGroup removes whatever there is of a group.
func (r *Reconciler) deleteGroup(id budget.ID, then func(gone bool)) {
	g := r.held[id]
	if g == nil {
		then(true)
		return
	}
	part, e := &g.entry, r.groupEntry(id, nil)
	if !g.entry {
		part, e = &g.selector, r.selectorGroup(id, nil)
	}
	if !*part {
		r.setSlots(g, nil)
		delete(r.held, id)
		then(true)
		return
	}
	r.add(p4rt.Update_DELETE, e, func(err error) {
		if *part = !absent(err); *part {
			then(false)
		} else {
			r.deleteGroup(id, then)
		}
	})
}
