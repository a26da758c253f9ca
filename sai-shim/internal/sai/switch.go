package sai

import (
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Plane takes the forwarding state that the objects amount to.
type Plane interface {
	Apply(routes []fib.Route)
	SetInterfaces(interfaces []fib.Interface)
	// Capacity is how much of a resource there is, used or not.
	Capacity(name fib.ResourceName) int
}

// Target is a [Plane] with a switch behind it, whose answers can be waited for.
type Target interface {
	Plane
	// Await waits until each key has entered or left the switch, or until
	// giveUp says so. It returns those that have not.
	Await(wanted []fib.Presence, giveUp func() bool) (pending []fib.Presence)
	// Free is how much of a resource the switch has left.
	Free(name fib.ResourceName) int
}

// Config describes a switch.
type Config struct {
	// Ports are there from the start, and down.
	Ports []fib.Port
	// GroupSize is the budget's.
	GroupSize int
	// Strict refuses the groups and members that a chip of the budget's size would.
	Strict bool
}

// Switch holds all the objects. It is for one goroutine at a time.
type Switch struct {
	cfg   Config
	plane Plane

	objects           map[ID]*object
	serial            ID
	self, router, cpu *object
	ports             []*object
	entries           map[entryKey]*entry
	located           map[fib.MAC][]*object

	used     map[fib.ResourceName]int
	nextHops int
	// capacities holds what the plane has said since the last flush.
	capacities map[fib.ResourceName]int
	// shown holds the size of each table that has refused an entry. The plane
	// forgets such a limit in order to try it again, and availability must not.
	shown map[fib.ResourceName]int
	// added is the entry that the last call put in a table, if any.
	added *entry

	// These wait for the next flush.
	stale           []*object
	dirty           []*entry
	interfacesStale bool
	interfaces      []fib.Interface
}

// defaultMAC is the switch's until it is given one.
var defaultMAC = fib.MAC{2, 0, 0, 0, 0, 1}

// New returns a switch with its default virtual router and its ports.
func New(plane Plane, cfg Config) *Switch {
	s := &Switch{
		cfg: cfg, plane: plane, objects: map[ID]*object{}, entries: map[entryKey]*entry{}, located: map[fib.MAC][]*object{},
		used: map[fib.ResourceName]int{}, capacities: map[fib.ResourceName]int{}, shown: map[fib.ResourceName]int{},
	}
	s.self = s.add(Key{Type: TypeSwitch}, []Attribute{{SwitchMAC, Value{MAC: defaultMAC}}})
	s.router = s.add(Key{Type: TypeRouter}, nil)
	s.cpu = s.add(Key{Type: TypePort}, []Attribute{With(PortAdminUp, 1)})
	s.touch(s.cpu)
	for _, port := range cfg.Ports {
		s.ports = append(s.ports, s.add(Key{Type: TypePort}, []Attribute{{PortLanes, Value{List: []uint64{uint64(port)}}}}))
	}
	return s
}

// ID is the switch's own id.
func (s *Switch) ID() ID { return s.self.ID }

// Router is the id of the default virtual router.
func (s *Switch) Router() ID { return s.router.ID }

// CPUPort is the id of the CPU's port.
func (s *Switch) CPUPort() ID { return s.cpu.ID }

// TypeOf is the type of an object, or 0 where there is none with that id.
func (s *Switch) TypeOf(id ID) Type {
	if o := s.objects[id]; o != nil {
		return o.Type
	}
	return 0
}

// Do carries out a call. The plane learns of it at the next [Switch.Flush].
func (s *Switch) Do(c *Call) {
	if s.added = nil; c.Fault != nil {
		return
	}
	if c.Fault = Check(c); c.Fault == nil && c.Op != Get {
		c.Fault = s.checkNames(c)
	}
	switch {
	case c.Fault != nil:
	case c.Key.Type == TypeRoute || c.Key.Type == TypeInSegment:
		c.Fault = s.doEntry(c)
	case c.Op == Create:
		c.Fault = s.create(c)
	default:
		c.Fault = s.doObject(c)
	}
}

// Mode says what a run of calls does after one has failed.
type Mode uint8

// SAI's two bulk error modes.
const (
	StopOnError Mode = iota
	IgnoreErrors
)

var notExecuted = &Fault{Code: NotExecuted, Cause: "an earlier call of the bulk failed"}

// An addition is a create that takes room in one of the switch's tables.
type addition struct {
	call int
	key  fib.Key
}

// Run carries out calls of one operation as a single change. On a [Target], it
// returns once the entries that they add or remove are written. A switch may
// hold less than it says, so only its answer shows that an entry has room.
func (s *Switch) Run(calls []Call, mode Mode) {
	additions := make([]addition, 0, len(calls))
	stopped := false
	for i := range calls {
		c := &calls[i]
		if stopped {
			c.Fault = notExecuted
			continue
		}
		if s.Do(c); s.added != nil && c.Op == Create {
			additions = append(additions, addition{i, s.added.place()})
		}
		stopped = c.Fault != nil && mode == StopOnError
	}
	moved := s.Flush()
	for target, ok := s.plane.(Target); ok && len(moved) > 0; {
		pending := target.Await(moved, s.overfull)
		if len(pending) == 0 || !s.takeBack(calls, additions, pending, mode) {
			break
		}
		moved = s.Flush()
		gone := keysOf(moved)
		moved = append(moved, slices.DeleteFunc(pending, func(p fib.Presence) bool { return gone[p.Key] })...)
	}
	maps.DeleteFunc(s.shown, func(table fib.ResourceName, size int) bool { return s.used[table] > size })
}

func keysOf(list []fib.Presence) map[fib.Key]bool {
	keys := map[fib.Key]bool{}
	for _, p := range list {
		keys[p.Key] = true
	}
	return keys
}

// takeBack undoes the creates that the switch would not take. Where a table is
// full those are the last ones, in whatever order the switch tried them.
func (s *Switch) takeBack(calls []Call, additions []addition, pending []fib.Presence, mode Mode) (undone bool) {
	undo := func(c *Call, why *Fault) {
		if c.Fault == nil {
			s.Do(&Call{Op: Remove, Key: c.Key})
		}
		c.Fault, undone = why, true
	}
	var stuck map[fib.Key]bool
	if !s.overfull() {
		stuck = keysOf(pending)
	}
	first := len(calls)
	for _, a := range slices.Backward(additions) {
		switch c, table := &calls[a.call], tableOf(a.key); {
		case c.Fault != nil:
			continue
		case s.left(table) < 0:
			s.shown[table] = s.capacity(table)
			undo(c, s.full(table))
		case c.Key.Type == TypeNeighbor && s.left(fib.NextHops) < 0:
			s.shown[fib.NextHops] = s.capacity(fib.NextHops)
			undo(c, s.full(fib.NextHops))
		case stuck[a.key]:
			undo(c, Faultf(InsufficientResources, "the target does not take the entry"))
		default:
			continue
		}
		first = a.call
	}
	for i := first + 1; i < len(calls) && mode == StopOnError; i++ {
		undo(&calls[i], notExecuted)
	}
	return undone
}
