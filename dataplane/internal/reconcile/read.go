package reconcile

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// Contents is what was read from a switch.
type Contents struct {
	budget.Snapshot
	selector selectorState
}

// Adopt makes the reconciler's books those of the switch, and returns the budget's part.
func (r *Reconciler) Adopt(c *Contents) budget.Snapshot {
	r.selectorState, r.pending, r.drifted = c.selector, nil, false
	return c.Snapshot
}

// Read reads every table that the reconciler writes, but for the interfaces.
func (r *Reconciler) Read(ctx context.Context) (*Contents, error) {
	c := &Contents{Snapshot: budget.NewSnapshot(), selector: newSelectorState()}
	if err := r.readGroups(ctx, c); err != nil {
		return nil, err
	}
	err := r.readTable(ctx, r.nextHops, func(e *p4rt.TableEntry) {
		args := r.setNextHop.arguments(e.GetAction().GetAction())
		h := fib.NextHop{Port: fib.Port(p4rt.Uint(args(0))), Label: fib.Label(p4rt.Uint(args(2)))}
		p4rt.Pad(h.MAC[:], args(1))
		c.NextHops[idOf(e)] = h
	})
	if err != nil {
		return nil, err
	}
	err = r.readTable(ctx, r.classes, func(e *p4rt.TableEntry) { c.Classes[idOf(e)] = r.viaOf(e.GetAction().GetAction()) })
	if err != nil {
		return nil, err
	}
	for _, t := range r.routes {
		err := r.readTable(ctx, t.object, func(e *p4rt.TableEntry) {
			// No packet looks for table 0 among the DSCP tables.
			if k := t.keyOf(e); t.dscp == (k.Table != 0) {
				c.Routes = append(c.Routes, budget.RouteState{Key: k, Via: r.viaOf(e.GetAction().GetAction())})
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (r *Reconciler) readTable(ctx context.Context, table object, visit func(*p4rt.TableEntry)) error {
	return r.target.Read(ctx, []*p4rt.Entity{entity(&p4rt.TableEntry{TableId: table.id})}, func(e *p4rt.Entity) {
		if entry := e.GetTableEntry(); entry != nil && !entry.GetIsDefaultAction() {
			visit(entry)
		}
	})
}

func (r *Reconciler) readGroups(ctx context.Context, c *Contents) error {
	leads := map[memberID]budget.ID{}
	held := func(id budget.ID) *heldGroup {
		if c.selector.held[id] == nil {
			c.selector.held[id] = &heldGroup{}
		}
		return c.selector.held[id]
	}
	err := r.target.Read(ctx, []*p4rt.Entity{r.selectorMember(0, nil), r.selectorGroup(0, nil)}, func(e *p4rt.Entity) {
		if m := e.GetActionProfileMember(); m != nil {
			id := memberID(m.GetMemberId())
			leads[id] = r.viaOf(m.GetAction()).ID
			c.selector.members[id], c.selector.unused[id] = &member{foreign: leads[id] != id.nextHop()}, true
		} else if found := e.GetActionProfileGroup(); found != nil {
			g := held(budget.ID(found.GetGroupId()))
			g.selector = true
			for _, m := range found.GetMembers() {
				g.slots = append(g.slots, slot{memberID(m.GetMemberId()), m.GetWeight()})
			}
		}
	})
	// bmv2 refuses to list the members and groups of a selector that holds one-shot sets.
	if err != nil && status.Code(err) != codes.InvalidArgument {
		return err
	}
	actions := map[budget.ID]*p4rt.TableAction{}
	err = r.readTable(ctx, r.groups, func(e *p4rt.TableEntry) {
		held(idOf(e)).entry, actions[idOf(e)] = true, e.GetAction()
	})
	for id, g := range c.selector.held {
		c.Groups[id] = r.groupState(id, g, actions[id], leads)
		g.slots = slices.DeleteFunc(g.slots, func(s slot) bool { return c.selector.members[s.member] == nil })
		c.selector.use(g.slots, 1)
	}
	return err
}

// groupState sums a group's weights by next hop. A group that we would have
// written differently is spoiled, since editing it would not be safe.
func (r *Reconciler) groupState(id budget.ID, g *heldGroup, action *p4rt.TableAction, leads map[memberID]budget.ID) budget.GroupState {
	var members []budget.Member
	set := action.GetActionProfileActionSet()
	for _, a := range set.GetActionProfileActions() {
		members = append(members, budget.Member{NextHop: r.viaOf(a.GetAction()).ID, Weight: uint32(a.GetWeight())})
	}
	for _, s := range g.slots {
		members = append(members, budget.Member{NextHop: leads[s.member], Weight: uint32(s.weight)})
	}
	members = summed(members)
	slices.SortFunc(g.slots, func(a, b slot) int { return cmp.Compare(a.member, b.member) })
	sound := set != nil && !g.selector
	if r.form != fib.OneShot {
		sound = g.selector && action.GetActionProfileGroupId() == uint32(id) && slices.Equal(g.slots, slotsOf(r.form, members))
	}
	return budget.GroupState{Members: members, Spoiled: !sound}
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

// arguments looks up an action's arguments in the order that the schema names them.
func (o object) arguments(a *p4rt.Action) func(int) []byte {
	return func(i int) []byte {
		for _, p := range a.GetParams() {
			if a.GetActionId() == o.id && i < len(o.parts) && p.GetParamId() == o.parts[i] {
				return p.GetValue()
			}
		}
		return nil
	}
}

func (s *Schema) viaOf(a *p4rt.Action) budget.Via {
	for kind := budget.ViaNextHop; kind <= budget.ViaLocal; kind++ {
		if o := s.via[kind]; o.id == a.GetActionId() {
			return budget.Via{Kind: kind, ID: budget.ID(p4rt.Uint(o.arguments(a)(0)))}
		}
	}
	return budget.Via{}
}

// idOf is the key of a table that is keyed on an id.
func idOf(e *p4rt.TableEntry) (id budget.ID) {
	for _, m := range e.GetMatch() {
		id = budget.ID(p4rt.Uint(m.GetExact().GetValue()))
	}
	return id
}

func (t routeTable) keyOf(e *p4rt.TableEntry) (k fib.Key) {
	var buf [16]byte
	raw, bits := buf[:], 0
	if !t.v6 {
		raw = buf[:4]
	}
	for _, m := range e.GetMatch() {
		if lpm := m.GetLpm(); lpm != nil {
			p4rt.Pad(raw, lpm.GetValue())
			bits = int(lpm.GetPrefixLen())
		} else {
			k.Table = fib.Table(p4rt.Uint(m.GetExact().GetValue()))
		}
	}
	addr, _ := netip.AddrFromSlice(raw)
	k.Prefix = netip.PrefixFrom(addr, bits)
	return k
}

// ClassBytes reads how many bytes each class has forwarded since it was inserted.
func (r *Reconciler) ClassBytes(ctx context.Context) (map[budget.ID]uint64, error) {
	all := &p4rt.DirectCounterEntry{TableEntry: &p4rt.TableEntry{TableId: r.classes.id}}
	pattern := &p4rt.Entity{Entity: &p4rt.Entity_DirectCounterEntry{DirectCounterEntry: all}}
	out := map[budget.ID]uint64{}
	err := r.target.Read(ctx, []*p4rt.Entity{pattern}, func(e *p4rt.Entity) {
		c := e.GetDirectCounterEntry()
		out[idOf(c.GetTableEntry())] = uint64(max(0, c.GetData().GetByteCount()))
	})
	delete(out, 0)
	return out, err
}
