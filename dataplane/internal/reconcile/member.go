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
	// leadsTo is its next hop. Unless it is a bucket's, that is the one that its id stands for, or it is not ours.
	leadsTo budget.ID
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
func (s *selector) insertMembers(op *budget.Op, maxMembers int) (wait bool) {
	for i, slot := range s.slotsFor(op) {
		m := s.members[slot.member]
		// Members that could not be deleted still take their room.
		if m == nil && len(s.members) < maxMembers {
			m = &member{outcome: budget.Refused, leadsTo: leadsTo(op, i, slot)}
			s.members[slot.member], s.unused[slot.member] = m, true
			s.add(p4rt.Update_INSERT, s.selectorMember(slot.member, s.spelling.memberAction(m.leadsTo)), func(err error) {
				m.outcome = s.outcome(budget.Insert, err)
			})
		}
		wait = wait || m != nil && m.outcome != budget.Done
	}
	return wait
}

// leadsTo is where the i'th member of an op's group is to lead.
func leadsTo(op *budget.Op, i int, s slot) budget.ID {
	if op.Buckets != nil {
		return op.Buckets[i]
	}
	return s.member.nextHop()
}

// membersOutcome is Done if all the members are in the switch.
func (s *selector) membersOutcome(op *budget.Op, slots []slot) budget.Outcome {
	for i, slot := range slots {
		if m := s.members[slot.member]; m == nil || m.leadsTo != leadsTo(op, i, slot) {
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
func (s *selector) sweepMembers() {
	for _, id := range slices.Sorted(maps.Keys(s.unused)) {
		s.add(p4rt.Update_DELETE, s.selectorMember(id, nil), func(err error) {
			if absent(err) {
				delete(s.members, id)
				delete(s.unused, id)
			}
		})
	}
}
