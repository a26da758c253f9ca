package store

import (
	"cmp"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// selectorFor returns the selector that a write to a member or group with that id names.
func (s *Store) selectorFor(profile, id uint32) (*selector, error) {
	sel, err := byID(s.selectors, profile, "action selector")
	if err != nil {
		return nil, err
	}
	if id == 0 {
		return nil, invalid("0 is not an id for a member or a group")
	}
	return sel, sel.manual()
}

// writeMember follows section 9.2.1.
func (s *Store) writeMember(kind p4rt.Update_Type, in *p4rt.ActionProfileMember) error {
	id := in.GetMemberId()
	sel, err := s.selectorFor(in.GetActionProfileId(), id)
	if err != nil {
		return err
	}
	m := sel.members[id]
	if err := expect(kind, m != nil, "member"); err != nil {
		return err
	}
	if kind == p4rt.Update_DELETE {
		if m.users > 0 {
			return status.Errorf(codes.FailedPrecondition, "member %d is in use", id)
		}
		delete(sel.members, id)
		return nil
	}
	call, err := sel.table.decodeCall(in.GetAction())
	switch most := sel.options.Members; {
	case err != nil:
		return err
	case m != nil:
		s.Pipeline.Change(func() { m.Call = call })
	case most > 0 && len(sel.members) >= most:
		return exhausted("%s is full, with %d members", sel.name, most)
	default:
		sel.members[id] = &member{Member: engine.Member{ID: id, Call: call}}
	}
	return nil
}

// writeGroup follows section 9.2.2.
func (s *Store) writeGroup(kind p4rt.Update_Type, in *p4rt.ActionProfileGroup) error {
	id := in.GetGroupId()
	sel, err := s.selectorFor(in.GetActionProfileId(), id)
	if err != nil {
		return err
	}
	g := sel.groups[id]
	if err := expect(kind, g != nil, "group"); err != nil {
		return err
	}
	if kind == p4rt.Update_DELETE {
		if g.users > 0 {
			return status.Errorf(codes.FailedPrecondition, "group %d is in use", id)
		}
		s.fill(sel, g, nil)
		sel.removeGroup(g)
		return nil
	}

	if g != nil && in.GetMaxSize() != g.maxSize {
		return invalid("max_size cannot change from %d to %d", g.maxSize, in.GetMaxSize())
	}
	next, err := sel.decodeGroup(in)
	if err != nil {
		return err
	}
	if g == nil {
		g, err = sel.addGroup(id, in.GetMaxSize(), next.Slots())
	} else if err = sel.room(0, g.growth(g.Slots(), next.Slots())); err == nil {
		s.passThroughSteps(sel, g, next.Choices())
	}
	if err == nil {
		s.fill(sel, g, next.Choices())
	}
	return err
}

// addGroup makes an empty group, if it has room for so many slots.
func (sel *selector) addGroup(id uint32, maxSize int32, slots int) (*group, error) {
	g := &group{Group: engine.Group{ID: id}, maxSize: maxSize}
	if sel.blocks != nil {
		g.reserved = blockFor(int(maxSize))
	}
	if err := sel.room(1, cmp.Or(g.reserved, slots)); err != nil {
		return nil, err
	}
	if g.reserved > 0 {
		at, ok := sel.blocks.take(g.reserved)
		if !ok {
			return nil, exhausted("%s has no block of %d entries free, for a max_size of %d", sel.name, g.reserved, maxSize)
		}
		g.at = at
	}
	sel.groups[id] = g
	sel.take(1, g.reserved)
	return g, nil
}

func (sel *selector) removeGroup(g *group) {
	if g.reserved > 0 {
		sel.blocks.give(g.at, g.reserved)
	}
	sel.take(-1, -g.reserved)
	delete(sel.groups, g.ID)
}

// growth is what a change of its slots takes from the selector.
func (g *group) growth(from, to int) int {
	if g.reserved > 0 {
		return 0
	}
	return to - from
}

// decodeGroup returns the group's contents in the order of the members' ids.
func (sel *selector) decodeGroup(in *p4rt.ActionProfileGroup) (*engine.Group, error) {
	if most := sel.info.GetMaxGroupSize(); in.GetMaxSize() < 0 || (most > 0 && in.GetMaxSize() > most) {
		return nil, invalid("max_size is %d, and the P4Info allows %d", in.GetMaxSize(), most)
	}
	choices := make([]engine.Choice, len(in.GetMembers()))
	for i, place := range in.GetMembers() {
		m, err := sel.member(place.GetMemberId())
		if err != nil {
			return nil, err
		}
		if choices[i], err = sel.decodeChoice(&m.Member, place); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(choices, byMember)
	for i := 1; i < len(choices); i++ {
		if choices[i].Member == choices[i-1].Member {
			return nil, invalid("member %d stands twice in the group; give it a weight", choices[i].Member.ID)
		}
	}
	g := new(engine.Group)
	g.Set(choices)
	return g, sel.fits(g.Slots(), int(in.GetMaxSize()))
}

func byMember(a, b engine.Choice) int { return cmp.Compare(a.Member.ID, b.Member.ID) }

// fill replaces a group's contents at once.
func (s *Store) fill(sel *selector, g *group, choices []engine.Choice) {
	before := g.Slots()
	for _, c := range g.Choices() {
		sel.members[c.Member.ID].users--
	}
	for _, c := range choices {
		sel.members[c.Member.ID].users++
	}
	s.Pipeline.Change(func() { g.Set(choices) })
	sel.take(0, g.growth(before, g.Slots()))
}

// passThroughSteps shows each state on the way to the wanted one, a slot at a
// time. Slots go before any come, which is the worst that a target may do.
func (s *Store) passThroughSteps(sel *selector, g *group, wanted []engine.Choice) {
	if s.options.BetweenSteps == nil {
		return
	}
	current, changed := slices.Clone(g.Choices()), false
	step := func(c *engine.Choice, by int) {
		if changed {
			s.fill(sel, g, slices.DeleteFunc(slices.Clone(current), func(c engine.Choice) bool { return c.Weight == 0 }))
			s.mu.Unlock() // the hook may read
			defer s.mu.Lock()
			s.options.BetweenSteps()
		}
		c.Weight, changed = c.Weight+by, true
	}
	for i := range current {
		keep := 0
		if at, ok := slices.BinarySearchFunc(wanted, current[i], byMember); ok {
			keep = wanted[at].Weight
		}
		for current[i].Weight > keep {
			step(&current[i], -1)
		}
	}
	for _, w := range wanted {
		at, ok := slices.BinarySearchFunc(current, w, byMember)
		if !ok {
			current = slices.Insert(current, at, engine.Choice{Member: w.Member, Watches: w.Watches, Port: w.Port})
		}
		for current[at].Weight < w.Weight {
			step(&current[at], +1)
		}
	}
}

// readSelectors emits what list returns for each selector that the ids select.
func (s *Store) readSelectors(profile, id uint32, emit func(*p4rt.Entity), list func(*selector) []*p4rt.Entity) error {
	if profile == 0 && id != 0 {
		return invalid("the id of a member or a group needs the id of its selector")
	}
	selectors, err := wildcard(s.selectors, profile, "action selector")
	for _, sel := range selectors {
		s.mu.RLock()
		entities := list(sel)
		s.mu.RUnlock()
		for _, e := range entities {
			emit(e)
		}
	}
	return err
}

// only returns the object with that id, if there is one, or all of them for 0.
func only[T any](objects map[uint32]T, id uint32) map[uint32]T {
	selected, _ := wildcard(objects, id, "")
	return selected
}

func (s *Store) readMembers(filter *p4rt.ActionProfileMember, emit func(*p4rt.Entity)) error {
	return s.readSelectors(filter.GetActionProfileId(), filter.GetMemberId(), emit, func(sel *selector) (all []*p4rt.Entity) {
		for id, m := range only(sel.members, filter.GetMemberId()) {
			out := &p4rt.ActionProfileMember{ActionProfileId: sel.info.GetPreamble().GetId(), MemberId: id, Action: sel.table.encodeCall(m.Call)}
			all = append(all, &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileMember{ActionProfileMember: out}})
		}
		return all
	})
}

func (s *Store) readGroups(filter *p4rt.ActionProfileGroup, emit func(*p4rt.Entity)) error {
	return s.readSelectors(filter.GetActionProfileId(), filter.GetGroupId(), emit, func(sel *selector) (all []*p4rt.Entity) {
		for id, g := range only(sel.groups, filter.GetGroupId()) {
			out := &p4rt.ActionProfileGroup{ActionProfileId: sel.info.GetPreamble().GetId(), GroupId: id, MaxSize: g.maxSize}
			for _, c := range g.Choices() {
				place := &p4rt.ActionProfileGroup_Member{MemberId: c.Member.ID, Weight: int32(c.Weight)}
				if c.Watches {
					place.WatchKind = &p4rt.ActionProfileGroup_Member_WatchPort{WatchPort: p4rt.Bytes(uint64(c.Port))}
				}
				out.Members = append(out.Members, place)
			}
			all = append(all, &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: out}})
		}
		return all
	})
}
