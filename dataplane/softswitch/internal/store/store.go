// Package store holds a pipeline's P4Runtime entities: it checks each update
// against the P4Info and the capacities, applies it to the engine, and reads
// it back. Section numbers are those of the P4Runtime specification.
package store

import (
	"fmt"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// Options are the target's capacities and habits. A capacity of 0, or one
// above the P4Info's, leaves the P4Info's.
type Options struct {
	Groups, Members, GroupSize int // for each selector
	Tables                     map[string]int

	// Blocks makes a group take a block for its max_size, whatever it holds.
	Blocks bool
	// BetweenSteps makes a group change slot by slot, and is called between slots.
	BetweenSteps func()
}

// Store is the forwarding state of one pipeline. Reads and packets may come at
// any time, but Apply is for one goroutine at a time.
type Store struct {
	Pipeline *engine.Pipeline
	Catalog  *p4rt.Catalog
	options  Options

	tables    map[uint32]*table
	selectors map[uint32]*selector
	counters  map[uint32][]engine.Counter
	meters    map[uint32][]engine.Meter

	// mu keeps reads and updates apart, so that a long read holds up no packet.
	mu sync.RWMutex
}

// New loads a pipeline and checks that the P4Info describes it.
func New(info *p4rt.P4Info, deviceConfig []byte, options Options) (*Store, error) {
	pipeline, err := engine.Load(deviceConfig)
	if err != nil {
		return nil, err
	}
	s := &Store{
		Pipeline: pipeline, Catalog: p4rt.NewCatalog(info), options: options,
		tables: map[uint32]*table{}, selectors: map[uint32]*selector{},
	}
	if err := s.bind(info); err != nil {
		return nil, fmt.Errorf("the P4Info does not match the device config: %w", err)
	}
	for name, size := range options.Tables {
		t := s.tables[s.Catalog.Tables[name].GetPreamble().GetId()]
		if t == nil {
			return nil, fmt.Errorf("the switch has a capacity set for table %q, which this pipeline lacks", name)
		}
		t.capacity = Limit(t.capacity, size)
	}
	return s, nil
}

// Limit returns the lesser of two capacities, where 0 is no limit.
func Limit(a, b int) int {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

// Apply carries out one update, and returns a gRPC status error if it is refused.
// A refused update changes nothing.
func (s *Store) Apply(u *p4rt.Update) error {
	kind := u.GetType()
	if kind != p4rt.Update_INSERT && kind != p4rt.Update_MODIFY && kind != p4rt.Update_DELETE {
		return invalid("the update's type is %v", kind)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e := u.GetEntity().GetEntity().(type) {
	case *p4rt.Entity_TableEntry:
		return s.writeEntry(kind, e.TableEntry)
	case *p4rt.Entity_ActionProfileMember:
		return s.writeMember(kind, e.ActionProfileMember)
	case *p4rt.Entity_ActionProfileGroup:
		return s.writeGroup(kind, e.ActionProfileGroup)
	case *p4rt.Entity_CounterEntry:
		return s.writeCounter(kind, e.CounterEntry)
	case *p4rt.Entity_DirectCounterEntry:
		return s.writeDirectCounter(kind, e.DirectCounterEntry)
	case *p4rt.Entity_MeterEntry:
		return s.writeMeter(kind, e.MeterEntry)
	case *p4rt.Entity_PacketReplicationEngineEntry:
		return s.writeReplicas(kind, e.PacketReplicationEngineEntry)
	}
	return unknownEntity(u.GetEntity())
}

// Read passes emit each entity that the filter selects (section 13). It holds
// no lock while it calls emit, which may wait for a slow client.
func (s *Store) Read(filter *p4rt.Entity, emit func(*p4rt.Entity)) error {
	switch e := filter.GetEntity().(type) {
	case *p4rt.Entity_TableEntry:
		return s.readEntries(e.TableEntry, emit)
	case *p4rt.Entity_ActionProfileMember:
		return s.readMembers(e.ActionProfileMember, emit)
	case *p4rt.Entity_ActionProfileGroup:
		return s.readGroups(e.ActionProfileGroup, emit)
	case *p4rt.Entity_CounterEntry:
		return s.readCounters(e.CounterEntry, emit)
	case *p4rt.Entity_DirectCounterEntry:
		return s.readDirectCounters(e.DirectCounterEntry, emit)
	case *p4rt.Entity_MeterEntry:
		return s.readMeters(e.MeterEntry, emit)
	case *p4rt.Entity_PacketReplicationEngineEntry:
		return s.readReplicas(e.PacketReplicationEngineEntry, emit)
	}
	return unknownEntity(filter)
}

func unknownEntity(e *p4rt.Entity) error {
	if len(e.ProtoReflect().GetUnknown()) > 0 {
		return status.Error(codes.Unimplemented, "externs, direct meters, value sets, registers and digests are not supported")
	}
	return invalid("the entity is empty")
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

func exhausted(format string, args ...any) error {
	return status.Errorf(codes.ResourceExhausted, format, args...)
}

// expect checks that what an update names is absent for an INSERT, and present otherwise.
func expect(kind p4rt.Update_Type, present bool, what string) error {
	switch {
	case kind == p4rt.Update_INSERT && present:
		return status.Errorf(codes.AlreadyExists, "the %s exists already", what)
	case kind != p4rt.Update_INSERT && !present:
		return status.Errorf(codes.NotFound, "the %s does not exist", what)
	}
	return nil
}

// byID returns the object with that id.
func byID[T any](objects map[uint32]T, id uint32, what string) (T, error) {
	o, ok := objects[id]
	if !ok {
		return o, invalid("the P4Info has no %s with the id %d", what, id)
	}
	return o, nil
}

// wildcard returns the object with that id, or all of them for 0.
func wildcard[T any](objects map[uint32]T, id uint32, what string) (map[uint32]T, error) {
	if id == 0 {
		return objects, nil
	}
	o, err := byID(objects, id, what)
	if err != nil {
		return nil, err
	}
	return map[uint32]T{id: o}, nil
}
