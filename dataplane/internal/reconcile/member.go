package reconcile

import (
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A memberID is a next hop's id and, below it, which copy of that next hop
// this is. So groups share members, and a restart needs no record of them.
type memberID uint32

const copyBits = 12

func (m memberID) nextHop() budget.ID { return budget.ID(m >> copyBits) }

type member struct {
	groups int
	// foreign members do not lead to the next hop that their id stands for.
	foreign bool
	// outcome is Done once the member is in the switch.
	outcome budget.Outcome
}

type slot struct {
	member memberID
	weight int32
}

// selectorState is what the switch holds below the level that the budget sees.
type selectorState struct {
	members map[memberID]*member
	unused  map[memberID]bool
	held    map[budget.ID]*heldGroup
}

func newSelectorState() selectorState {
	return selectorState{members: map[memberID]*member{}, unused: map[memberID]bool{}, held: map[budget.ID]*heldGroup{}}
}

func slotsOf(form fib.GroupForm, members []budget.Member) (slots []slot) {
	for _, m := range members {
		first := memberID(m.NextHop) << copyBits
		switch form {
		case fib.Weighted:
			slots = append(slots, slot{first, int32(m.Weight)})
		case fib.Replicated:
			for i := range memberID(m.Weight) {
				slots = append(slots, slot{first + i, 1})
			}
		case fib.OneShot:
		}
	}
	return slots
}

// insertMembers starts to insert the members that a group needs, and says
// whether it must wait for any.
func (r *Reconciler) insertMembers(op *budget.Op, maxMembers int) (wait bool) {
	for _, s := range slotsOf(r.form, op.Members) {
		m := r.members[s.member]
		// Members that could not be deleted still take their room.
		if m == nil && len(r.members) < maxMembers {
			m = &member{outcome: budget.Refused}
			r.members[s.member], r.unused[s.member] = m, true
			r.add(p4rt.Update_INSERT, r.selectorMember(s.member, r.toNextHop(s.member.nextHop())), func(err error) {
				m.outcome = r.outcome(budget.Insert, err)
			})
		}
		wait = wait || m != nil && m.outcome != budget.Done
	}
	return wait
}

// membersOutcome is Done if all the members are in the switch.
func (r *Reconciler) membersOutcome(slots []slot) budget.Outcome {
	for _, s := range slots {
		if m := r.members[s.member]; m == nil || m.foreign {
			return budget.Refused
		} else if m.outcome != budget.Done {
			return m.outcome
		}
	}
	return budget.Done
}

func (s selectorState) use(slots []slot, by int) {
	for _, slot := range slots {
		m := s.members[slot.member]
		if m == nil {
			continue
		}
		if m.groups += by; m.groups == 0 {
			s.unused[slot.member] = true
		} else {
			delete(s.unused, slot.member)
		}
	}
}

// sweepMembers deletes the members that no group holds. One whose insertion
// failed is deleted too, in case it half took effect.
func (r *Reconciler) sweepMembers() {
	for _, id := range slices.Sorted(maps.Keys(r.unused)) {
		r.add(p4rt.Update_DELETE, r.selectorMember(id, nil), func(err error) {
			if absent(err) {
				delete(r.members, id)
				delete(r.unused, id)
			}
		})
	}
}

// Leftovers says that executing an empty batch would have something to delete.
func (r *Reconciler) Leftovers() bool { return len(r.unused) > 0 }
