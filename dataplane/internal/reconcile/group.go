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
	maxSize         int
}

func (s *selector) setSlots(g *heldGroup, slots []slot) {
	s.use(slots, 1)
	s.use(g.slots, -1)
	g.slots = slots
}

// contents is the entity that holds a group's next hops.
func (s *selector) contents(id budget.ID, members []budget.Member) *p4rt.Entity {
	if s.form == fib.OneShot {
		return s.spelling.groupEntry(id, s.actionSet(members))
	}
	return s.selectorGroup(id, s.held[id].maxSize, slotsOf(s.form, members)...)
}

func (s *selector) writeGroup(op *budget.Op) {
	if op.Verb == budget.Modify && op.Buckets != nil {
		s.moveBuckets(op)
		return
	}
	slots := s.slotsFor(op)
	if op.Outcome = s.membersOutcome(op, slots); op.Outcome != budget.Done {
		return
	}
	if op.Verb == budget.Insert {
		s.insertGroup(op, slots)
	} else {
		s.modifyGroup(op, slots)
	}
}

func (s *selector) insertGroup(op *budget.Op, slots []slot) {
	g := &heldGroup{entry: s.form == fib.OneShot, selector: s.form != fib.OneShot, maxSize: op.MaxSize}
	s.held[op.ID] = g
	s.setSlots(g, slots)
	var then func(error)
	then = func(err error) {
		if op.Outcome = s.outcome(budget.Insert, err); op.Outcome != budget.Done {
			// bmv2 can leave an empty group behind when it refuses one.
			s.deleteGroup(op.ID, func(gone bool) { op.Spoiled = !gone })
		} else if !g.entry && s.spelling.hasGroupTable() {
			g.entry = true
			toGroup := &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileGroupId{ActionProfileGroupId: uint32(op.ID)}}
			s.add(p4rt.Update_INSERT, s.spelling.groupEntry(op.ID, toGroup), then)
		}
	}
	if op.Buckets != nil {
		s.add(p4rt.Update_INSERT, s.selectorGroup(op.ID, g.maxSize, slots...), then)
	} else {
		s.add(p4rt.Update_INSERT, s.contents(op.ID, op.Members), then)
	}
}

// modifyGroup allows for a refused change having been half applied.
func (s *selector) modifyGroup(op *budget.Op, slots []slot) {
	g := s.held[op.ID]
	before := g.slots
	s.setSlots(g, slices.Concat(before, slots))
	s.add(p4rt.Update_MODIFY, s.contents(op.ID, op.Members), func(err error) {
		if op.Outcome = s.outcome(budget.Modify, err); op.Outcome == budget.Done {
			s.setSlots(g, slots)
			return
		}
		if op.Spoiled = true; op.Undo == nil {
			return
		}
		s.add(p4rt.Update_MODIFY, s.contents(op.ID, op.Undo), func(err error) {
			if op.Spoiled = err != nil; err == nil {
				s.setSlots(g, before)
			}
		})
	})
}

// deleteGroup removes whatever there is of a group.
func (s *selector) deleteGroup(id budget.ID, then func(gone bool)) {
	g := s.held[id]
	if g == nil {
		then(true)
		return
	}
	part, e := &g.selector, s.selectorGroup(id, 0)
	if g.entry {
		part, e = &g.entry, s.spelling.groupEntry(id, nil)
	}
	if !*part {
		s.setSlots(g, nil)
		delete(s.held, id)
		then(true)
		return
	}
	s.add(p4rt.Update_DELETE, e, func(err error) {
		if *part = !absent(err); *part {
			then(false)
		} else {
			s.deleteGroup(id, then)
		}
	})
}
