package reconcile

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
)

// A mappedReading pieces next hops together from the actions that lead to them, and the entries that those lead to.
type mappedReading struct {
	*mappedTables
	known mappedState
	into  *Contents
	// entries has, for each rule of next hops, the values of an entry's action by those of its key.
	entries []map[p4map.Values]p4map.Values
	// soloParts counts what was found of each next hop's member and its entry among the groups.
	soloParts map[budget.ID]int
	// found has all the values of each next hop, and byAction the ids of those that actions do not name.
	found    map[budget.ID]p4map.Values
	byAction map[p4map.Values]budget.ID
	trapped  map[netip.Addr]int
}

// unsoundPort is one that no route can want, so that a next hop with it is replaced.
const unsoundPort = fib.MaxPort + 1

func (m *mapped) read(ctx context.Context, from tableReader, c *Contents) (err error) {
	x := &mappedReading{
		mappedTables: m.mappedTables, known: m.copyKnown(), into: c, soloParts: map[budget.ID]int{},
		found: map[budget.ID]p4map.Values{}, byAction: map[p4map.Values]budget.ID{}, trapped: map[netip.Addr]int{},
	}
	c.local, c.groups, c.sets = map[netip.Prefix]bool{}, newSelectorState(), newSelectorState()
	if err := errors.Join(x.readEntries(from), x.readTraps(from)); err != nil {
		return err
	}
	if m.Groups != nil {
		if c.groups, err = m.groups.read(ctx, from, x, c.Groups); err != nil {
			return err
		}
	}
	for family, t := range m.Routes {
		if t != nil {
			err = errors.Join(err, x.readRoutes(from, t, family == 1))
		}
	}
	x.addUnused()
	return err
}

func (x *mappedReading) readEntries(from tableReader) (err error) {
	for _, r := range x.NextHops {
		entries := map[p4map.Values]p4map.Values{}
		x.entries = append(x.entries, entries)
		err = errors.Join(err, from(object{id: r.Key.Table}, func(e *p4rt.TableEntry) {
			key, keyFits := r.Key.Decode(e)
			if action, actionFits := r.Call.Decode(e.GetAction().GetAction()); keyFits && actionFits {
				entries[key] = action
			}
		}))
	}
	return err
}

func (x *mappedReading) readTraps(from tableReader) (err error) {
	for _, r := range x.Traps {
		err = errors.Join(err, from(object{id: r.Key.Table}, func(e *p4rt.TableEntry) {
			if v, _ := r.Key.Decode(e); fits(r, e) {
				raw := make([]byte, r.Key.Bits(p4map.Address)/8)
				p4rt.Pad(raw, []byte(v[p4map.Address]))
				address, _ := netip.AddrFromSlice(raw)
				x.trapped[address]++
			}
		}))
	}
	return err
}

func idIn(v p4map.Values, of p4map.Var) budget.ID { return budget.ID(p4rt.Uint([]byte(v[of]))) }

func hopIn(v p4map.Values) fib.NextHop {
	h := fib.NextHop{Port: fib.Port(min(p4rt.Uint([]byte(v[p4map.Port])), uint64(unsoundPort)))}
	p4rt.Pad(h.MAC[:], []byte(v[p4map.MAC]))
	return h
}

// follow adds what the entries of next hops say, and reports whether they make a whole one.
func (x *mappedReading) follow(v *p4map.Values) (sound bool) {
	for range len(x.NextHops) + 1 {
		sound = true
		for i, r := range x.NextHops {
			key, _ := r.Key.Only(*v)
			action, found := x.entries[i][key]
			sound = found && (v.Merge(action) || x.isAnothers(r, key, action)) && sound
		}
		if own := x.known.values(0, hopIn(*v))[p4map.RouterMAC]; v[p4map.Port] != "" && v[p4map.RouterMAC] == "" {
			v[p4map.RouterMAC] = own
		} else if v[p4map.RouterMAC] != own {
			sound = false
		}
	}
	return sound && v[p4map.Port] != "" && v[p4map.MAC] != ""
}

// isAnothers says that a shared entry was last written for another next hop.
func (x *mappedReading) isAnothers(r p4map.Rule, key, action p4map.Values) bool {
	for id, h := range x.known.hops {
		if v := x.known.values(id, h); !r.Key.Has(p4map.NextHop) && v.Merge(key) && v.Merge(action) {
			return true
		}
	}
	return false
}

// named returns the id, unless an action does not agree with what was found under it.
func (x *mappedReading) named(id budget.ID, v p4map.Values) budget.ID {
	if id == 0 || id > x.lastID {
		return 0
	}
	if whole, seen := x.found[id]; seen && whole.Merge(v) {
		return id
	} else if seen {
		return 0
	}
	v[p4map.NextHop] = numeral(id)
	if h, isKnown := x.known.hops[id]; isKnown && h.Port != unsoundPort {
		if whole := x.known.values(id, h); whole.Merge(v) {
			v = whole
		}
	}
	sound := x.follow(&v)
	h := hopIn(v)
	if !sound {
		h.Port = unsoundPort
	}
	x.found[id], x.into.NextHops[id] = v, h
	return id
}

// hopOf returns the next hop that an action leads to. Where the action has no id, the hint is one, or 0.
func (x *mappedReading) hopOf(call *p4map.Call, a *p4rt.Action, hint budget.ID) budget.ID {
	v, ok := call.Decode(a)
	switch {
	case !ok:
		return 0
	case call.Has(p4map.NextHop):
		return x.named(idIn(v, p4map.NextHop), v)
	case hint != 0:
		return x.named(hint, v)
	}
	id, seen := x.byAction[v]
	if !seen {
		id = x.unnamed(v)
		x.byAction[v] = id
	}
	return id
}

// unnamed finds a next hop by its port and MAC, or gives it an id. An audit gives none, as the record has them all.
func (x *mappedReading) unnamed(action p4map.Values) budget.ID {
	v := action
	if !x.follow(&v) {
		return 0
	}
	for _, hops := range []map[budget.ID]fib.NextHop{x.known.hops, x.into.NextHops} {
		for _, id := range slices.Sorted(maps.Keys(hops)) {
			if hops[id] == hopIn(v) {
				return x.named(id, action)
			}
		}
	}
	for id := x.lastID; id > 0 && !x.into.auditing; id-- {
		if _, known := x.known.hops[id]; !known && x.found[id] == (p4map.Values{}) {
			return x.named(id, action)
		}
	}
	return 0
}

// addUnused adds the next hops that nothing leads to, and spoils those that a single route could not use.
func (x *mappedReading) addUnused() {
	for _, entries := range x.entries {
		for key := range entries {
			x.named(idIn(key, p4map.NextHop), p4map.Values{})
		}
	}
	for id := range x.known.hops {
		x.named(id, p4map.Values{})
	}
	parts := 1
	if x.hasGroupTable() && x.Groups.Form != fib.OneShot {
		parts++
	}
	for id, h := range x.into.NextHops {
		if x.solo && x.soloParts[id] != parts {
			x.into.NextHops[id] = fib.NextHop{Port: unsoundPort, MAC: h.MAC}
		}
	}
}

func (x *mappedReading) member(id memberID, a *p4rt.Action) (leadsTo budget.ID, ofGroups bool) {
	if !x.solo || id&soloCopy < puntCopy {
		return x.hopOf(x.Groups.Member, a, id.nextHop()), true
	}
	if id.nextHop() != 0 && x.hopOf(x.Groups.Member, a, id.nextHop()) == id.nextHop() {
		x.soloParts[id.nextHop()]++
	}
	return 0, false
}

func (x *mappedReading) groups(from tableReader, visit func(budget.ID, *p4rt.TableAction)) error {
	if !x.hasGroupTable() {
		return nil
	}
	// One-shot sets name no next hops, so the single ones, which do, come first.
	later := map[budget.ID]*p4rt.TableAction{}
	err := from(object{id: x.Groups.Key.Table}, func(e *p4rt.TableEntry) {
		v, ours := x.Groups.Key.Decode(e)
		switch id := idIn(v, p4map.Group); {
		case !ours || id == 0:
		case id <= x.lastID:
			later[id] = e.GetAction()
		case x.solo && id > x.soloKey(0) && id <= x.soloKey(x.lastID):
			x.readSolo(id-x.soloKey(0), e.GetAction())
		}
	})
	for id, action := range later {
		visit(id, action)
	}
	return err
}

func (x *mappedReading) readSolo(id budget.ID, a *p4rt.TableAction) {
	set := a.GetActionProfileActionSet().GetActionProfileActions()
	if memberID(a.GetActionProfileMemberId()) == soloMember(id) || len(set) == 1 && x.hopOf(x.Groups.Member, set[0].GetAction(), id) == id {
		x.soloParts[id]++
	}
	x.named(id, p4map.Values{})
}

func (x *mappedReading) readRoutes(from tableReader, t *p4map.Routes, v6 bool) error {
	return from(object{id: t.Table}, func(e *p4rt.TableEntry) {
		if _, ours := t.Decode(e); !ours {
			return
		}
		r := budget.RouteState{Key: fib.Key{Prefix: routeTable{v6: v6}.prefixOf(e)}, Via: x.viaOf(t, e.GetAction())}
		if p := r.Key.Prefix; r.Via.Kind == budget.ViaDrop && t.CPU == nil {
			if traps := len(x.trapsFor(p)); traps == 0 && x.known.local[p] || traps > 0 && x.trapped[p.Addr()] == traps {
				r.Via.Kind, x.into.local[p] = budget.ViaLocal, true
			}
		}
		x.into.found(r)
	})
}

func (x *mappedReading) viaOf(t *p4map.Routes, action *p4rt.TableAction) budget.Via {
	a, member := action.GetAction(), memberID(action.GetActionProfileMemberId())
	_, drops := t.Drop.Decode(a)
	_, punts := t.CPU.Decode(a)
	v, _ := t.Group.Decode(a)
	group := idIn(v, p4map.Group) + budget.ID(action.GetActionProfileGroupId())
	var hop budget.ID
	switch {
	case drops || member == soloCopy:
		return budget.Via{Kind: budget.ViaDrop}
	case punts || member == puntCopy:
		return budget.Via{Kind: budget.ViaLocal}
	case group != 0 && group <= x.lastID:
		return budget.Via{Kind: budget.ViaGroup, ID: group}
	case group != 0 && t.NextHop == nil:
		hop = x.named(group-x.soloKey(0), p4map.Values{})
	case member&soloCopy == soloCopy:
		hop = member.nextHop()
	default:
		hop = x.hopOf(t.NextHop, a, 0)
	}
	if hop == 0 {
		return budget.Via{}
	}
	return budget.Via{Kind: budget.ViaNextHop, ID: hop}
}
