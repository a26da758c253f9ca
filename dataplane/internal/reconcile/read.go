package reconcile

import (
	"context"
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// Contents is what was read from a switch.
type Contents struct {
	budget.Snapshot
	groups, sets selectorState
}

// Adopt makes the reconciler's books those of the switch, and returns the budget's part.
func (r *Reconciler) Adopt(c *Contents) budget.Snapshot {
	r.groups.selectorState, r.sets.selectorState, r.pending, r.drifted = c.groups, c.sets, nil, false
	return c.Snapshot
}

// Read reads every table that the reconciler writes, but for the interfaces.
func (r *Reconciler) Read(ctx context.Context) (*Contents, error) {
	c := &Contents{Snapshot: budget.NewSnapshot()}
	var err error
	if c.groups, err = r.groups.read(ctx, c.Groups); err != nil {
		return nil, err
	}
	if c.sets, err = r.sets.read(ctx, c.SliceSets); err != nil {
		return nil, err
	}
	err = r.readTable(ctx, r.nextHops, func(e *p4rt.TableEntry) {
		args := r.setNextHop.arguments(e.GetAction().GetAction())
		h := fib.NextHop{Port: fib.Port(p4rt.Uint(args(0))), Label: fib.Label(p4rt.Uint(args(2)))}
		p4rt.Pad(h.MAC[:], args(1))
		c.NextHops[idOf(e)] = h
	})
	if err != nil {
		return nil, err
	}
	err = r.readTable(ctx, r.classes, func(e *p4rt.TableEntry) { c.Classes[idOf(e)] = r.via.of(e.GetAction().GetAction()) })
	if err != nil {
		return nil, err
	}
	for _, t := range r.routes {
		err := r.readTable(ctx, t.object, func(e *p4rt.TableEntry) {
			// No packet looks for table 0 among the DSCP tables.
			if k := t.keyOf(e); t.dscp == (k.Table != 0) {
				c.Routes = append(c.Routes, budget.RouteState{Key: k, Via: r.via.of(e.GetAction().GetAction())})
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return c, r.readLabels(ctx, c)
}

func (r *Reconciler) readLabels(ctx context.Context, c *Contents) error {
	err := r.readTable(ctx, r.localLabels, func(e *p4rt.TableEntry) {
		c.Routes = append(c.Routes, budget.RouteState{Key: fib.Key{Use: fib.End, Label: fib.Label(idOf(e))}, Via: budget.Via{Kind: budget.ViaLocal}})
	})
	if err != nil {
		return err
	}
	return r.readTable(ctx, r.labels, func(e *p4rt.TableEntry) {
		k := fib.Key{Use: fib.Start}
		for _, m := range e.GetMatch() {
			if value := p4rt.Uint(m.GetExact().GetValue()); m.GetFieldId() == r.labels.parts[0] {
				k.Label = fib.Label(value)
			} else if value == 1 {
				k.Use = fib.Transit
			}
		}
		c.Routes = append(c.Routes, budget.RouteState{Key: k, Via: r.labelVia.of(e.GetAction().GetAction())})
	})
}

func (r *Reconciler) readTable(ctx context.Context, table object, visit func(*p4rt.TableEntry)) error {
	return r.target.Read(ctx, []*p4rt.Entity{entity(&p4rt.TableEntry{TableId: table.id})}, func(e *p4rt.Entity) {
		if entry := e.GetTableEntry(); entry != nil && !entry.GetIsDefaultAction() {
			visit(entry)
		}
	})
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

func (v *viaActions) of(a *p4rt.Action) budget.Via {
	for kind, o := range v {
		if o.id != 0 && o.id == a.GetActionId() {
			args := o.arguments(a)
			return budget.Via{Kind: budget.ViaKind(kind), ID: budget.ID(p4rt.Uint(args(0))), Out: fib.Label(p4rt.Uint(args(1)))}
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
