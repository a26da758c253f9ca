package reconcile

import (
	"context"
	"errors"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

func counterCell(id uint32, index int64) *p4rt.Entity {
	return &p4rt.Entity{Entity: &p4rt.Entity_CounterEntry{CounterEntry: &p4rt.CounterEntry{CounterId: id, Index: &p4rt.Index{Index: index}}}}
}

// PortCounters reads those of the ports. It may run beside a reconciler.
func (s *Schema) PortCounters(ctx context.Context, target Target, ports []fib.Port) (map[fib.Port]fib.PortCounters, error) {
	if s.arrivals == 0 || s.departures == 0 {
		return nil, errors.New("the pipeline has no port counters")
	}
	var cells []*p4rt.Entity
	for _, p := range ports {
		for _, id := range []uint32{s.arrivals, s.departures} {
			cells = append(cells, counterCell(id, int64(p)))
		}
	}
	all := map[fib.Port]fib.PortCounters{}
	err := target.Read(ctx, cells, func(e *p4rt.Entity) {
		cell := e.GetCounterEntry()
		port, packets, bytes := fib.Port(cell.GetIndex().GetIndex()), uint64(cell.GetData().GetPacketCount()), uint64(cell.GetData().GetByteCount())
		c := all[port]
		if cell.GetCounterId() == s.arrivals {
			c.InPackets, c.InBytes = packets, bytes
		} else {
			c.OutPackets, c.OutBytes = packets, bytes
		}
		all[port] = c
	})
	return all, err
}

// Drops reads the counts of dropped packets. It may run beside a reconciler.
func (s *Schema) Drops(ctx context.Context, target Target) ([]fib.Drops, error) {
	if s.drops == 0 {
		return nil, errors.New("the pipeline has no drop counters")
	}
	var cells []*p4rt.Entity
	var all []fib.Drops
	for i, reason := range fib.DropReasons()[:min(len(fib.DropReasons()), s.dropReasons)] {
		cells, all = append(cells, counterCell(s.drops, int64(i))), append(all, fib.Drops{Reason: reason})
	}
	err := target.Read(ctx, cells, func(e *p4rt.Entity) {
		cell := e.GetCounterEntry()
		if i := uint64(cell.GetIndex().GetIndex()); i < uint64(len(all)) {
			all[i].Packets, all[i].Bytes = uint64(cell.GetData().GetPacketCount()), uint64(cell.GetData().GetByteCount())
		}
	})
	return all, err
}

// SliceBytes reads what has been sent to each of some slice sets. It may run beside a reconciler.
func (s *Schema) SliceBytes(ctx context.Context, target Target, sets []fib.SliceSetID) (map[fib.SliceSetID]uint64, error) {
	if s.sliceSets == 0 {
		return nil, errors.New("the pipeline does not count the slices' traffic")
	}
	var cells []*p4rt.Entity
	for _, id := range sets {
		cells = append(cells, counterCell(s.sliceSets, int64(id)))
	}
	all := map[fib.SliceSetID]uint64{}
	return all, target.Read(ctx, cells, func(e *p4rt.Entity) {
		cell := e.GetCounterEntry()
		all[fib.SliceSetID(cell.GetIndex().GetIndex())] = uint64(cell.GetData().GetByteCount())
	})
}

// Probes says that the pipeline answers probes.
func (s *Schema) Probes() bool { return s.probes != 0 }
