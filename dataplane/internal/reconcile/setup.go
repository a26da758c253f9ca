package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// Setup is the part of the switch that routes do not change.
type Setup struct {
	Interfaces []fib.Interface
	HashSeed   uint32
	DSCPTables map[uint8]fib.Table
	PuntRates  map[fib.PuntReason]int
}

// A punt meter's rate is in packets a second, and its burst is a quarter of a second's.
const (
	defaultPuntRate = 2000
	burstsPerSecond = 4
)

// SetUp writes what differs from the setup. Refusals are returned apart from
// an error, which leaves the outcome unknown.
func (r *Reconciler) SetUp(ctx context.Context, s Setup) (refused, err error) {
	var admitted, sources, tables []*p4rt.TableEntry
	for _, i := range s.Interfaces {
		admitted = append(admitted, r.routerMACs.entry(direct(r.admit.call(number(s.HashSeed))), number(i.Port), macBytes(i.MAC)))
		sources = append(sources, r.portMACs.entry(direct(r.setSourceMAC.call(macBytes(i.MAC))), number(i.Port)))
	}
	for _, dscp := range slices.Sorted(maps.Keys(s.DSCPTables)) {
		tables = append(tables, r.dscpTables.entry(direct(r.setTable.call(number(s.DSCPTables[dscp]))), number(dscp)))
	}
	note := func(what string) func(error) {
		return func(err error) {
			if err != nil {
				refused = errors.Join(refused, fmt.Errorf("the target refused %s: %s", what, status.Convert(err).Message()))
			}
		}
	}
	err = errors.Join(
		r.match(ctx, r.portMACs, sources, note("a port's source address")),
		r.match(ctx, r.routerMACs, admitted, note("a port's router address")),
		r.match(ctx, r.dscpTables, tables, note("a DSCP's table")),
		r.limitPunts(ctx, s.PuntRates, note("the punt meter")),
	)
	if err == nil {
		err = r.finish(ctx)
	}
	return refused, err
}

// match queues the updates that make a table of exact keys hold just these entries.
func (r *Reconciler) match(ctx context.Context, table object, want []*p4rt.TableEntry, then func(error)) error {
	found := map[string]string{}
	wanted := map[string]bool{}
	for _, e := range want {
		wanted[spellKey(e)] = true
	}
	err := r.readTable(ctx, table, func(e *p4rt.TableEntry) {
		if found[spellKey(e)] = spellAction(e); !wanted[spellKey(e)] {
			r.add(p4rt.Update_DELETE, entity(&p4rt.TableEntry{TableId: table.id, Match: e.GetMatch()}), then)
		}
	})
	for _, e := range want {
		if action, ok := found[spellKey(e)]; !ok {
			r.add(p4rt.Update_INSERT, entity(e), then)
		} else if action != spellAction(e) {
			r.add(p4rt.Update_MODIFY, entity(e), then)
		}
	}
	return err
}

// spellKey and spellAction hide the order of fields and any leading zeros.
func spellKey(e *p4rt.TableEntry) string {
	values := map[uint32]uint64{}
	for _, m := range e.GetMatch() {
		values[m.GetFieldId()] = p4rt.Uint(m.GetExact().GetValue())
	}
	return fmt.Sprint(values)
}

func spellAction(e *p4rt.TableEntry) string {
	a, values := e.GetAction().GetAction(), map[uint32]uint64{}
	for _, p := range a.GetParams() {
		values[p.GetParamId()] = p4rt.Uint(p.GetValue())
	}
	return fmt.Sprint(a.GetActionId(), values)
}

func (r *Reconciler) limitPunts(ctx context.Context, rates map[fib.PuntReason]int, then func(error)) error {
	if r.puntMeter == 0 {
		return nil
	}
	meter := func(m *p4rt.MeterEntry) *p4rt.Entity {
		return &p4rt.Entity{Entity: &p4rt.Entity_MeterEntry{MeterEntry: m}}
	}
	return r.target.Read(ctx, []*p4rt.Entity{meter(&p4rt.MeterEntry{MeterId: r.puntMeter})}, func(e *p4rt.Entity) {
		m := e.GetMeterEntry()
		rate := int64(cmp.Or(rates[fib.PuntReason(m.GetIndex().GetIndex())], defaultPuntRate))
		// A target may round a rate to what its meters can do.
		if off := m.GetConfig().GetPir() - rate; m.GetConfig() == nil || max(off, -off) > rate/50 {
			burst := max(1, rate/burstsPerSecond)
			config := &p4rt.MeterConfig{Cir: rate, Cburst: burst, Pir: rate, Pburst: burst}
			r.add(p4rt.Update_MODIFY, meter(&p4rt.MeterEntry{MeterId: r.puntMeter, Index: m.GetIndex(), Config: config}), then)
		}
	})
}
