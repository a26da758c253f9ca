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
	spelling groupSpelling
}

func newSelector(r *Reconciler, s selectorSchema) selector {
	return selector{r, s, newSelectorState(), s}
}

// A groupSpelling is how a pipeline has members, and the entries that lead to groups.
type groupSpelling interface {
	memberAction(budget.ID) *p4rt.Action
	groupEntry(budget.ID, *p4rt.TableAction) *p4rt.Entity
	// hasGroupTable is false where routes point at the selector.
	hasGroupTable() bool
}

// A groupReading is the reverse.
type groupReading interface {
	// member has the id 0 in a one-shot set. It leads to 0 if its action is not ours.
	member(memberID, *p4rt.Action) (leadsTo budget.ID, ofGroups bool)
	groups(tableReader, func(budget.ID, *p4rt.TableAction)) error
}

func (selectorSchema) hasGroupTable() bool { return true }

func (s selectorSchema) groups(from tableReader, visit func(budget.ID, *p4rt.TableAction)) error {
	return from(s.table, func(e *p4rt.TableEntry) {
		if id := s.table.idOf(e); id != 0 {
			visit(id, e.GetAction())
		}
	})
}

func (s selectorSchema) memberAction(id budget.ID) *p4rt.Action {
	return s.action.call(s.action.spell(id))
}

func (s selectorSchema) member(_ memberID, a *p4rt.Action) (leadsTo budget.ID, ofGroups bool) {
	return s.action.parse(s.action.arguments(a)(0)), true
}

func (s selectorSchema) groupEntry(id budget.ID, action *p4rt.TableAction) *p4rt.Entity {
	return entity(s.table.entry(action, s.table.spell(id)))
}

func (s *selector) actionSet(members []budget.Member) *p4rt.TableAction {
	set := &p4rt.ActionProfileActionSet{}
	for _, m := range members {
		a := &p4rt.ActionProfileAction{Action: s.spelling.memberAction(m.NextHop), Weight: int32(m.Weight)}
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
func (s *selector) read(ctx context.Context, from tableReader, how groupReading, groups map[budget.ID]budget.GroupState) (selectorState, error) {
	state, leads := newSelectorState(), map[memberID]budget.ID{}
	if s.profile == 0 {
		return state, nil
	}
	if err := s.readMembers(ctx, how, state, leads); err != nil {
		return state, err
	}
	actions := map[budget.ID]*p4rt.TableAction{}
	err := how.groups(from, func(id budget.ID, action *p4rt.TableAction) { state.hold(id).entry, actions[id] = true, action })
	for id, g := range state.held {
		groups[id] = s.groupState(how, id, g, actions[id], leads)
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

func (s *selector) readMembers(ctx context.Context, how groupReading, state selectorState, leads map[memberID]budget.ID) error {
	if s.oneShotOnly {
		return nil
	}
	err := s.target.Read(ctx, []*p4rt.Entity{s.selectorMember(0, nil), s.selectorGroup(0, 0)}, func(e *p4rt.Entity) {
		if m := e.GetActionProfileMember(); m != nil {
			id := memberID(m.GetMemberId())
			if leadsTo, ofGroups := how.member(id, m.GetAction()); ofGroups {
				leads[id], state.members[id], state.unused[id] = leadsTo, &member{leadsTo: leadsTo}, true
			}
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
func (s *selector) groupState(how groupReading, id budget.ID, g *heldGroup, action *p4rt.TableAction, leads map[memberID]budget.ID) budget.GroupState {
	var members []budget.Member
	set := action.GetActionProfileActionSet()
	for _, a := range set.GetActionProfileActions() {
		leadsTo, _ := how.member(0, a.GetAction())
		members = append(members, budget.Member{NextHop: leadsTo, Weight: uint32(a.GetWeight())})
	}
	for _, slot := range g.slots {
		members = append(members, budget.Member{NextHop: leads[slot.member], Weight: uint32(slot.weight)})
	}
	members = summed(members)
	slices.SortFunc(g.slots, func(a, b slot) int { return cmp.Compare(a.member, b.member) })
	state, sound := budget.GroupState{Members: members, MaxSize: g.maxSize}, set != nil && !g.selector
	if s.form != fib.OneShot {
		ours := slices.Equal(g.slots, slotsOf(s.form, members)) || asBuckets(id, g.slots, &state, leads)
		sound = ours && g.selector && (action.GetActionProfileGroupId() == uint32(id) || !s.spelling.hasGroupTable())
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
