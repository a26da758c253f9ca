package reconcile

import (
	"cmp"
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A selectorSchema is a table of groups and its action selector. Each member
// takes the same action, whose one argument is a next hop's id or a label.
type selectorSchema struct {
	table, action object
	profile       uint32
	// widest is the greatest max_size, on a platform whose groups have one.
	widest      int
	oneShotOnly bool
}

// A selector writes the groups of one action selector.
type selector struct {
	*Reconciler
	selectorSchema
	selectorState
}

func (s selectorSchema) memberAction(id budget.ID) *p4rt.Action {
	return s.action.call(s.action.spell(id))
}

// leadsTo is 0 for an action that is not ours.
func (s selectorSchema) leadsTo(a *p4rt.Action) budget.ID {
	return s.action.parse(s.action.arguments(a)(0))
}

func (s selectorSchema) groupEntry(id budget.ID, action *p4rt.TableAction) *p4rt.Entity {
	return entity(s.table.entry(action, s.table.spell(id)))
}

func (s *selector) actionSet(members []budget.Member) *p4rt.TableAction {
	set := &p4rt.ActionProfileActionSet{}
	for _, m := range members {
		a := &p4rt.ActionProfileAction{Action: s.memberAction(m.NextHop), Weight: int32(m.Weight)}
		if port := s.layout.watch(m.NextHop); port != nil {
			a.WatchKind = &p4rt.ActionProfileAction_WatchPort{WatchPort: port}
		}
		set.ActionProfileActions = append(set.ActionProfileActions, a)
	}
	return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileActionSet{ActionProfileActionSet: set}}
}

func (s selectorSchema) selectorGroup(id budget.ID, maxSize int, slots ...slot) *p4rt.Entity {
	g := &p4rt.ActionProfileGroup{ActionProfileId: s.profile, GroupId: uint32(id), MaxSize: int32(maxSize)}
	for _, m := range slots {
		g.Members = append(g.Members, &p4rt.ActionProfileGroup_Member{MemberId: uint32(m.member), Weight: m.weight})
	}
	return &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: g}}
}

func (s selectorSchema) selectorMember(id memberID, action *p4rt.Action) *p4rt.Entity {
	m := &p4rt.ActionProfileMember{ActionProfileId: s.profile, MemberId: uint32(id), Action: action}
	return &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileMember{ActionProfileMember: m}}
}

// read fills in the groups that the switch holds, and returns what lies below them.
func (s *selector) read(ctx context.Context, from tableReader, groups map[budget.ID]budget.GroupState) (selectorState, error) {
	state, leads := newSelectorState(), map[memberID]budget.ID{}
	if s.table.id == 0 {
		return state, nil
	}
	if err := s.readMembers(ctx, state, leads); err != nil {
		return state, err
	}
	actions := map[budget.ID]*p4rt.TableAction{}
	err := from(s.table, func(e *p4rt.TableEntry) {
		if id := s.table.idOf(e); id != 0 {
			state.hold(id).entry, actions[id] = true, e.GetAction()
		}
	})
	for id, g := range state.held {
		groups[id] = s.groupState(id, g, actions[id], leads)
		g.slots = slices.DeleteFunc(g.slots, func(s slot) bool { return state.members[s.member] == nil })
		state.use(g.slots, 1)
	}
	return state, err
}

func (s selectorState) hold(id budget.ID) *heldGroup {
	if s.held[id] == nil {
		s.held[id] = &heldGroup{}
	}
	return s.held[id]
}

func (s *selector) readMembers(ctx context.Context, state selectorState, leads map[memberID]budget.ID) error {
	if s.oneShotOnly {
		return nil
	}
	err := s.target.Read(ctx, []*p4rt.Entity{s.selectorMember(0, nil), s.selectorGroup(0, 0)}, func(e *p4rt.Entity) {
		if m := e.GetActionProfileMember(); m != nil {
			id := memberID(m.GetMemberId())
			leads[id] = s.leadsTo(m.GetAction())
			state.members[id], state.unused[id] = &member{leadsTo: leads[id]}, true
		} else if found := e.GetActionProfileGroup(); found != nil {
			g := state.hold(budget.ID(found.GetGroupId()))
			g.selector, g.maxSize = true, min(cmp.Or(int(found.GetMaxSize()), s.widest), s.widest)
			for _, m := range found.GetMembers() {
				g.slots = append(g.slots, slot{memberID(m.GetMemberId()), m.GetWeight()})
			}
		}
	})
	// bmv2 refuses to list the members and groups of a selector that holds one-shot sets.
	if status.Code(err) == codes.InvalidArgument {
		return nil
	}
	return err
}

// groupState sums a group's weights by next hop. A group that we would have
// written differently is spoiled, since editing it would not be safe.
func (s *selector) groupState(id budget.ID, g *heldGroup, action *p4rt.TableAction, leads map[memberID]budget.ID) budget.GroupState {
	var members []budget.Member
	set := action.GetActionProfileActionSet()
	for _, a := range set.GetActionProfileActions() {
		members = append(members, budget.Member{NextHop: s.leadsTo(a.GetAction()), Weight: uint32(a.GetWeight())})
	}
	for _, slot := range g.slots {
		members = append(members, budget.Member{NextHop: leads[slot.member], Weight: uint32(slot.weight)})
	}
	members = summed(members)
	slices.SortFunc(g.slots, func(a, b slot) int { return cmp.Compare(a.member, b.member) })
	state, sound := budget.GroupState{Members: members, MaxSize: g.maxSize}, set != nil && !g.selector
	if s.form != fib.OneShot {
		ours := slices.Equal(g.slots, slotsOf(s.form, members)) || asBuckets(id, g.slots, &state, leads)
		sound = ours && g.selector && action.GetActionProfileGroupId() == uint32(id)
	}
	state.Spoiled = !sound
	return state
}

// summed sorts members by next hop, each once.
func summed(members []budget.Member) (out []budget.Member) {
	for _, m := range slices.SortedFunc(slices.Values(members), func(a, b budget.Member) int { return cmp.Compare(a.NextHop, b.NextHop) }) {
		if n := len(out); n > 0 && out[n-1].NextHop == m.NextHop {
			out[n-1].Weight += m.Weight
		} else {
			out = append(out, m)
		}
	}
	return out
}
