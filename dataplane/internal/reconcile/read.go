package reconcile

import (
	"context"

	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// Contents is what was read from a switch.
type Contents struct {
	budget.Snapshot
	groups, sets selectorState
	pins         pinsState
}

// Adopt makes the reconciler's books those of the switch, and returns the budget's part.
func (r *Reconciler) Adopt(c *Contents) budget.Snapshot {
	r.groups.selectorState, r.sets.selectorState, r.pending, r.drifted = c.groups, c.sets, nil, false
	r.layout.adopt(c)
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
	return c, r.layout.read(ctx, c)
}

func (r *Reconciler) readTable(ctx context.Context, table object, visit func(*p4rt.TableEntry)) error {
	return r.target.Read(ctx, []*p4rt.Entity{entity(&p4rt.TableEntry{TableId: table.id})}, func(e *p4rt.Entity) {
		if entry := e.GetTableEntry(); entry != nil && !entry.GetIsDefaultAction() {
			visit(entry)
		}
	})
}

// ClassBytes reads how many bytes each class has forwarded since it was inserted.
func (r *Reconciler) ClassBytes(ctx context.Context) (map[budget.ID]uint64, error) {
	out := map[budget.ID]uint64{}
	if r.counted.id == 0 {
		return out, nil
	}
	all := &p4rt.DirectCounterEntry{TableEntry: &p4rt.TableEntry{TableId: r.counted.id}}
	pattern := &p4rt.Entity{Entity: &p4rt.Entity_DirectCounterEntry{DirectCounterEntry: all}}
	err := r.target.Read(ctx, []*p4rt.Entity{pattern}, func(e *p4rt.Entity) {
		c := e.GetDirectCounterEntry()
		out[r.counted.idOf(c.GetTableEntry())] = uint64(max(0, c.GetData().GetByteCount()))
	})
	delete(out, 0)
	return out, err
}
