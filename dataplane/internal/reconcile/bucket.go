package reconcile

import (
	"slices"

	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/weights"
	"github.com/headgate/headgate/internal/p4rt"
)

// A resilient group has a member of its own, of weight 1, for each bucket. The group
// never changes: a bucket moves by a MODIFY of its member, which no packet sees half of.
// bmv2 orders a group by its members' handles, and those rise within one Write, so a
// hash picks the same bucket in every group.

// ownMember marks the id of a bucket's member, which has the group's id where others have a next hop's.
const ownMember memberID = 1 << (copyBits - 1)

func bucketSlots(group budget.ID, buckets int) []slot {
	slots := make([]slot, buckets)
	for i := range slots {
		slots[i] = slot{memberID(group)<<copyBits | ownMember | memberID(i), 1}
	}
	return slots
}

// slotsFor is the members that an op's group is to have.
func (s *selector) slotsFor(op *budget.Op) []slot {
	if op.Buckets != nil {
		return bucketSlots(op.ID, len(op.Buckets))
	}
	return slotsOf(s.form, op.Members)
}

// moveBuckets spoils the group if any bucket is refused, since the others have moved.
func (s *selector) moveBuckets(op *budget.Op) {
	for i, slot := range s.held[op.ID].slots {
		m, to := s.members[slot.member], op.Buckets[i]
		if m.leadsTo == to {
			continue
		}
		s.add(p4rt.Update_MODIFY, s.selectorMember(slot.member, s.spelling.memberAction(to)), func(err error) {
			if outcome := s.outcome(budget.Modify, err); outcome == budget.Done {
				m.leadsTo = to
			} else {
				op.Outcome, op.Spoiled = budget.Refused, true
			}
		})
	}
}

// asBuckets fills in the state of a group that was read, and reports whether it is a sound resilient one.
func asBuckets(id budget.ID, slots []slot, state *budget.GroupState, leads map[memberID]budget.ID) bool {
	if len(slots) == 0 || !slices.Equal(slots, bucketSlots(id, len(slots))) {
		return false
	}
	for _, slot := range slots {
		state.Buckets = append(state.Buckets, leads[slot.member])
	}
	counts := make([]uint32, len(state.Members))
	for i, m := range state.Members {
		counts[i] = m.Weight
	}
	for i, w := range weights.LowestTerms(counts) {
		state.Members[i].Weight = w
	}
	return !slices.Contains(state.Buckets, 0)
}
