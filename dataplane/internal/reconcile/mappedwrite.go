package reconcile

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
)

func (m *mapped) write(op *budget.Op) {
	switch {
	case op.Object == budget.Route:
		m.writeRoute(op)
	case op.Object != budget.NextHop:
		op.Outcome = budget.Refused
	case op.Verb == budget.Insert:
		m.insertNextHop(op)
	default:
		m.removeNextHop(op.ID, m.known.hops[op.ID], func(err error) { op.Outcome = m.outcome(budget.Delete, err) })
	}
}

// put writes entities one after another, whether or not they are there, and stops at a failure.
func (m *mapped) put(entities []*p4rt.Entity, then func(error)) {
	m.putBy(p4rt.Update_INSERT, entities, then)
}

// putBy tries that verb first.
func (m *mapped) putBy(verb p4rt.Update_Type, entities []*p4rt.Entity, then func(error)) {
	if len(entities) == 0 {
		then(nil)
		return
	}
	next := func(err error) {
		if err != nil {
			then(err)
		} else {
			m.putBy(verb, entities[1:], then)
		}
	}
	m.add(verb, entities[0], func(err error) {
		switch status.Code(err) {
		case codes.AlreadyExists:
			m.add(p4rt.Update_MODIFY, entities[0], next)
		case codes.NotFound:
			m.add(p4rt.Update_INSERT, entities[0], next)
		default:
			next(err)
		}
	})
}

// remove is the reverse of put.
func (m *mapped) remove(entities []*p4rt.Entity, then func(error)) {
	if len(entities) == 0 {
		then(nil)
		return
	}
	last := entities[len(entities)-1]
	if e := last.GetTableEntry(); e != nil {
		last = entity(keyOf(e))
	}
	m.add(p4rt.Update_DELETE, last, func(err error) {
		if absent(err) {
			m.remove(entities[:len(entities)-1], then)
		} else {
			then(err)
		}
	})
}

func toMember(id memberID) *p4rt.TableAction {
	return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileMemberId{ActionProfileMemberId: uint32(id)}}
}

func (m *mapped) soloEntities(id budget.ID, v p4map.Values) (entities []*p4rt.Entity) {
	if !m.solo {
		return nil
	}
	action, to := m.Groups.Member.Encode(v), toMember(soloMember(id))
	if m.Groups.Form == fib.OneShot {
		set := &p4rt.ActionProfileActionSet{ActionProfileActions: []*p4rt.ActionProfileAction{{Action: action, Weight: 1}}}
		to = &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileActionSet{ActionProfileActionSet: set}}
	} else {
		entities = append(entities, m.groupSelector.selectorMember(soloMember(id), action))
	}
	if m.hasGroupTable() {
		entities = append(entities, m.groupEntry(m.soloKey(id), to))
	}
	return entities
}

func (m *mapped) insertNextHop(op *budget.Op) {
	v := m.known.values(op.ID, op.NextHop)
	var own, shared []*p4rt.Entity
	for _, r := range m.NextHops {
		if _, found := m.heir(r, v); found {
			shared = append(shared, entity(r.Encode(v)))
		} else {
			own = append(own, entity(r.Encode(v)))
		}
	}
	// It is known at once, so that a next hop which leaves in this batch spares an entry that the two share.
	m.change(func() { m.known.hops[op.ID] = op.NextHop })
	done := func(err error) {
		if op.Outcome = m.outcome(budget.Insert, err); err != nil {
			m.removeNextHop(op.ID, op.NextHop, func(err error) {
				m.drifted = m.drifted || err != nil
				m.change(func() { delete(m.known.hops, op.ID) })
			})
		}
	}
	m.put(append(own, m.soloEntities(op.ID, v)...), func(err error) {
		if err != nil {
			done(err)
		} else {
			m.putBy(p4rt.Update_MODIFY, shared, done)
		}
	})
}

// removeNextHop gives an entry that is shared, as one keyed on a MAC may be, to a next hop that stays.
func (m *mapped) removeNextHop(id budget.ID, h fib.NextHop, then func(error)) {
	m.change(func() { delete(m.known.hops, id) })
	v := m.known.values(id, h)
	var own, shared []*p4rt.Entity
	for _, r := range m.NextHops {
		if heir, found := m.heir(r, v); found {
			shared = append(shared, entity(r.Encode(heir)))
		} else {
			own = append(own, entity(r.Encode(v)))
		}
	}
	m.remove(append(own, m.soloEntities(id, v)...), func(err error) {
		if err == nil {
			m.putBy(p4rt.Update_MODIFY, shared, func(err error) { m.drifted = m.drifted || err != nil })
		} else {
			m.change(func() { m.known.hops[id] = h })
		}
		then(err)
	})
}

func (m *mapped) heir(r p4map.Rule, leaving p4map.Values) (_ p4map.Values, found bool) {
	if r.Key.Has(p4map.NextHop) {
		return leaving, false
	}
	key, _ := r.Key.Only(leaving)
	for _, id := range slices.Sorted(maps.Keys(m.known.hops)) {
		v := m.known.values(id, m.known.hops[id])
		if other, _ := r.Key.Only(v); other == key && m.known.hops[id].Port <= fib.MaxPort {
			return v, true
		}
	}
	return leaving, false
}

func (m *mapped) routeAction(t *p4map.Routes, via budget.Via) *p4rt.TableAction {
	switch {
	case via.Kind == budget.ViaGroup && t.Indirect:
		return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileGroupId{ActionProfileGroupId: uint32(via.ID)}}
	case via.Kind == budget.ViaGroup:
		return direct(t.Group.Encode(groupValues(via.ID)))
	case via.Kind == budget.ViaLocal && t.CPU != nil && t.Indirect:
		return toMember(puntCopy)
	case via.Kind == budget.ViaLocal && t.CPU != nil:
		return direct(t.CPU.Encode(p4map.Values{}))
	case t.Indirect:
		return toMember(soloMember(via.ID)) // that of next hop 0 drops
	case via.Kind != budget.ViaNextHop:
		return direct(t.Drop.Encode(p4map.Values{}))
	case t.NextHop == nil:
		return direct(t.Group.Encode(groupValues(m.soloKey(via.ID))))
	}
	return direct(t.NextHop.Encode(m.known.values(via.ID, m.known.hops[via.ID])))
}

func (m *mapped) writeRoute(op *budget.Op) {
	prefix, t := op.Key.Prefix, m.routesFor(op.Key.Prefix)
	if t == nil {
		op.Outcome = budget.Refused
		return
	}
	u := m.routeUpdates.lend(op, t.Table, t.PrefixField, func() *p4rt.TableAction { return m.routeAction(t, op.Via) })
	if t.Constant() {
		fixed := t.Encode(p4map.Values{})
		u.entry.Match, u.entry.Priority = append(fixed.Match, u.entry.Match...), fixed.Priority
	}
	isLocal := op.Verb != budget.Delete && op.Via.Kind == budget.ViaLocal
	if t.CPU != nil || !isLocal && !m.known.local[prefix] {
		m.pending = append(m.pending, step{update: &u.update, op: op})
		return
	}
	// Without an action for the CPU, the route drops and a trap takes its packets.
	write := m.remove
	if isLocal {
		write = m.put
	}
	write(m.trapsFor(prefix), func(err error) {
		if err != nil {
			op.Outcome = budget.Refused
			return
		}
		m.add(u.update.GetType(), &u.entity, func(err error) {
			if op.Outcome = m.outcome(op.Verb, err); op.Outcome != budget.Done {
				return
			}
			m.change(func() {
				if m.known.local[prefix] = true; !isLocal {
					delete(m.known.local, prefix)
				}
			})
		})
	})
}

func (m *mapped) setUp(ctx context.Context, from tableReader, s Setup, note func(string) func(error)) error {
	macs, wanted := map[fib.Port]fib.MAC{}, map[uint32]map[string]*p4rt.TableEntry{}
	for _, r := range slices.Concat(m.Ports, m.Fixed) {
		wanted[r.Key.Table] = map[string]*p4rt.TableEntry{}
	}
	want := func(e *p4rt.TableEntry) { wanted[e.GetTableId()][spellKey(e)] = e }
	for _, i := range s.Interfaces {
		macs[i.Port] = i.MAC
	}
	// A next hop may hold its port's old MAC, and an audit replaces it.
	m.drifted = m.drifted || m.known.macs != nil && !maps.Equal(macs, m.known.macs)
	m.change(func() { m.known.macs = macs })
	for _, i := range s.Interfaces {
		for _, r := range m.Ports {
			want(r.Encode(m.known.values(0, fib.NextHop{Port: i.Port})))
		}
	}
	for _, r := range m.Fixed {
		want(r.Encode(p4map.Values{}))
	}
	for _, table := range slices.Sorted(maps.Keys(wanted)) {
		ours := func(e *p4rt.TableEntry) bool {
			return wanted[table][spellKey(e)] != nil || slices.ContainsFunc(m.Ports, func(r p4map.Rule) bool { return fits(r, e) })
		}
		what := "an entry of " + p4map.ShortName(m.tables[table].GetPreamble())
		if err := m.match(from, object{id: table}, slices.Collect(maps.Values(wanted[table])), ours, note(what)); err != nil {
			return err
		}
	}
	return m.setUpMembers(ctx, note("the selector's members that drop and punt"))
}

func fits(r p4map.Rule, e *p4rt.TableEntry) bool {
	_, key := r.Key.Decode(e)
	_, action := r.Call.Decode(e.GetAction().GetAction())
	return key && action
}

func (m *mapped) setUpMembers(ctx context.Context, then func(error)) error {
	t := cmp.Or(m.Routes[0], m.Routes[1])
	if !t.Indirect {
		return nil
	}
	missing := map[memberID]*p4map.Call{soloCopy: t.Drop, puntCopy: t.CPU}
	err := m.target.Read(ctx, []*p4rt.Entity{m.groupSelector.selectorMember(0, nil)}, func(e *p4rt.Entity) {
		id := memberID(e.GetActionProfileMember().GetMemberId())
		if _, there := missing[id].Decode(e.GetActionProfileMember().GetAction()); there {
			delete(missing, id)
		}
	})
	for id, call := range missing {
		if call != nil && err == nil {
			m.put([]*p4rt.Entity{m.groupSelector.selectorMember(id, call.Encode(p4map.Values{}))}, then)
		}
	}
	return err
}
