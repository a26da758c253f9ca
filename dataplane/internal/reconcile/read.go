package reconcile

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// Contents is what was read from a switch.
type Contents struct {
	budget.Snapshot
	groups, sets selectorState
	pins         pinsState
	// local has the routes to the CPU that a user's program holds as drops.
	local    map[netip.Prefix]bool
	auditing bool
	// found takes each route as it is read.
	found func(budget.RouteState)
}

// Adopt makes the reconciler's record that of the switch, and returns the budget's part.
func (r *Reconciler) Adopt(c *Contents) budget.Snapshot {
	r.groups.selectorState, r.sets.selectorState, r.pending, r.drifted = c.groups, c.sets, nil, false
	r.layout.adopt(c)
	return c.Snapshot
}

// Read reads every table that the reconciler writes, but for the interfaces.
func (r *Reconciler) Read(ctx context.Context) (*Contents, error) {
	c := &Contents{Snapshot: budget.NewSnapshot()}
	c.found = func(route budget.RouteState) { c.Routes = append(c.Routes, route) }
	from, err := r.reader(ctx)
	if err != nil {
		return nil, err
	}
	return c, r.layout.read(ctx, from, c)
}

func (r *Reconciler) readSelectors(ctx context.Context, from tableReader, c *Contents) (err error) {
	if c.groups, err = r.groups.read(ctx, from, r.groupSelector, c.Groups); err != nil {
		return err
	}
	c.sets, err = r.sets.read(ctx, from, r.sliceSelector, c.SliceSets)
	return err
}

// A tableReader visits the entries of a table.
type tableReader func(table object, visit func(*p4rt.TableEntry)) error

// reader asks for each table in turn. PINS answers only a Read of all at once.
func (r *Reconciler) reader(ctx context.Context) (tableReader, error) {
	if r.platform != fib.PINS {
		return func(table object, visit func(*p4rt.TableEntry)) error {
			return r.readEntries(ctx, &p4rt.TableEntry{TableId: table.id}, visit)
		}, nil
	}
	all := map[uint32][]*p4rt.TableEntry{}
	everything := &p4rt.TableEntry{}
	if r.pins.ports == portNumbers {
		// PINS gives an entry's meter unasked, but bmv2 does not.
		everything.MeterConfig = &p4rt.MeterConfig{}
	}
	err := r.readEntries(ctx, everything, func(e *p4rt.TableEntry) { all[e.GetTableId()] = append(all[e.GetTableId()], e) })
	return func(table object, visit func(*p4rt.TableEntry)) error {
		for _, e := range all[table.id] {
			visit(e)
		}
		return nil
	}, err
}

func (r *Reconciler) readEntries(ctx context.Context, pattern *p4rt.TableEntry, visit func(*p4rt.TableEntry)) error {
	return r.target.Read(ctx, []*p4rt.Entity{entity(pattern)}, func(e *p4rt.Entity) {
		if entry := e.GetTableEntry(); entry != nil && !entry.GetIsDefaultAction() {
			visit(entry)
		}
	})
}

// ClassBytes reads how many bytes each class has forwarded since it was inserted.
// Where the classes are many, it may leave out some while others are being deleted.
func (r *Reconciler) ClassBytes(ctx context.Context, classes []budget.ID) (_ map[budget.ID]uint64, err error) {
	out := make(map[budget.ID]uint64, len(classes))
	if r.counted.id == 0 {
		return out, nil
	}
	// The counters come with the entries, since Stratum reads direct counters only one by one.
	counter, note := &p4rt.CounterData{}, func(e *p4rt.TableEntry) {
		if id := r.counted.idOf(e); id != 0 {
			out[id] = uint64(max(0, e.GetCounterData().GetByteCount()))
		}
	}
	if len(classes) <= pieceEntries {
		return out, r.readEntries(ctx, &p4rt.TableEntry{TableId: r.counted.id, CounterData: counter}, note)
	}
	for piece := range slices.Chunk(classes, pieceEntries) {
		err = cmp.Or(r.readClasses(ctx, piece, counter, note), err)
	}
	// Stratum fails the piece of a class that has just gone. A fault that lasts fails them all.
	if len(out) > 0 {
		err = nil
	}
	return out, err
}
