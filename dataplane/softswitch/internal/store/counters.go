package store

import (
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

func counterData(c *engine.Counter) *p4rt.CounterData {
	return &p4rt.CounterData{ByteCount: c.Bytes.Load(), PacketCount: c.Packets.Load()}
}

func setCounter(c *engine.Counter, data *p4rt.CounterData) {
	c.Bytes.Store(data.GetByteCount())
	c.Packets.Store(data.GetPacketCount())
}

// visitCells visits the cells that an id and an index select. For a read, 0 is every array.
func visitCells[Cell any](arrays map[uint32][]Cell, id uint32, index *p4rt.Index, visit func(id uint32, index *p4rt.Index, cell *Cell)) error {
	if id == 0 && index != nil {
		return invalid("an index needs the id of its counter or meter")
	}
	selected, err := wildcard(arrays, id, "counter or meter")
	for id, cells := range selected {
		switch i := index.GetIndex(); {
		case index == nil:
			for i := range cells {
				visit(id, &p4rt.Index{Index: int64(i)}, &cells[i])
			}
		case i < 0:
			return invalid("the index is %d", i)
		case i >= int64(len(cells)):
			return status.Errorf(codes.OutOfRange, "the index is %d, and there are %d cells", i, len(cells))
		default:
			visit(id, index, &cells[i])
		}
	}
	return err
}

func modifiesOne(kind p4rt.Update_Type, id uint32) error {
	if kind != p4rt.Update_MODIFY || id == 0 {
		return invalid("counters and meters can only be modified, and by their id")
	}
	return nil
}

// writeCounter follows section 9.3.2.
func (s *Store) writeCounter(kind p4rt.Update_Type, in *p4rt.CounterEntry) error {
	if err := modifiesOne(kind, in.GetCounterId()); err != nil {
		return err
	}
	return visitCells(s.counters, in.GetCounterId(), in.GetIndex(), func(_ uint32, _ *p4rt.Index, c *engine.Counter) {
		setCounter(c, in.GetData())
	})
}

func (s *Store) readCounters(filter *p4rt.CounterEntry, emit func(*p4rt.Entity)) error {
	return visitCells(s.counters, filter.GetCounterId(), filter.GetIndex(), func(id uint32, index *p4rt.Index, c *engine.Counter) {
		emit(&p4rt.Entity{Entity: &p4rt.Entity_CounterEntry{CounterEntry: &p4rt.CounterEntry{CounterId: id, Index: index, Data: counterData(c)}}})
	})
}

func (s *Store) countedTable(id uint32) (*table, error) {
	t, err := byID(s.tables, id, "table")
	if err == nil && !t.Counted {
		err = invalid("%s has no direct counter", t.name)
	}
	return t, err
}

var errDefaultCounter = status.Error(codes.Unimplemented, "default entries are not counted")

// writeDirectCounter follows section 9.3.1.
func (s *Store) writeDirectCounter(kind p4rt.Update_Type, in *p4rt.DirectCounterEntry) error {
	id := in.GetTableEntry().GetTableId()
	if err := modifiesOne(kind, id); err != nil {
		return err
	}
	if in.GetTableEntry().GetIsDefaultAction() {
		return errDefaultCounter
	}
	t, err := s.countedTable(id)
	if err != nil {
		return err
	}
	key, err := t.decodeKey(in.GetTableEntry())
	if err != nil {
		return err
	}
	entry := t.Get(key)
	if err := expect(kind, entry != nil, "entry"); err != nil {
		return err
	}
	setCounter(entry.Counter, in.GetData())
	return nil
}

func (s *Store) readDirectCounters(in *p4rt.DirectCounterEntry, emit func(*p4rt.Entity)) error {
	filter := in.GetTableEntry()
	if filter.GetIsDefaultAction() {
		return errDefaultCounter
	}
	if filter.GetTableId() != 0 || len(filter.GetMatch()) > 0 {
		if _, err := s.countedTable(filter.GetTableId()); err != nil {
			return err
		}
	}
	for id, t := range only(s.tables, filter.GetTableId()) {
		if !t.Counted {
			continue
		}
		entries, err := s.find(&p4rt.TableEntry{TableId: id, Match: filter.GetMatch(), Priority: filter.GetPriority()})
		if err != nil {
			return err
		}
		if len(entries) == 0 && len(filter.GetMatch()) > 0 {
			return status.Error(codes.NotFound, "the entry does not exist")
		}
		for _, f := range entries {
			out := &p4rt.DirectCounterEntry{TableEntry: t.encodeKey(f.key), Data: counterData(f.entry.Counter)}
			emit(&p4rt.Entity{Entity: &p4rt.Entity_DirectCounterEntry{DirectCounterEntry: out}})
		}
	}
	return nil
}

// writeMeter follows section 9.4.2.
func (s *Store) writeMeter(kind p4rt.Update_Type, in *p4rt.MeterEntry) error {
	if err := modifiesOne(kind, in.GetMeterId()); err != nil {
		return err
	}
	rates, err := decodeRates(in.GetConfig())
	if err != nil {
		return err
	}
	return visitCells(s.meters, in.GetMeterId(), in.GetIndex(), func(_ uint32, _ *p4rt.Index, m *engine.Meter) { m.Set(rates) })
}

func (s *Store) readMeters(filter *p4rt.MeterEntry, emit func(*p4rt.Entity)) error {
	return visitCells(s.meters, filter.GetMeterId(), filter.GetIndex(), func(id uint32, index *p4rt.Index, m *engine.Meter) {
		out := &p4rt.MeterEntry{MeterId: id, Index: index, Config: encodeRates(m.Rates())}
		emit(&p4rt.Entity{Entity: &p4rt.Entity_MeterEntry{MeterEntry: out}})
	})
}

func decodeRates(c *p4rt.MeterConfig) (rates *engine.Rates, err error) {
	if min(c.GetCir(), c.GetCburst(), c.GetPburst()) < 0 || c.GetPir() < c.GetCir() {
		err = invalid("a meter takes no negative value, and no peak rate under its committed one")
	} else if c != nil {
		rates = &engine.Rates{Committed: c.GetCir(), CommittedBurst: c.GetCburst(), Peak: c.GetPir(), PeakBurst: c.GetPburst()}
	}
	return rates, err
}

func encodeRates(r *engine.Rates) *p4rt.MeterConfig {
	if r == nil {
		return nil
	}
	return &p4rt.MeterConfig{Cir: r.Committed, Cburst: r.CommittedBurst, Pir: r.Peak, Pburst: r.PeakBurst}
}
