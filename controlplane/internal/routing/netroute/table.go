package netroute

import (
	"cmp"
	"fmt"
	"net/netip"
	"reflect"
	"slices"

	"github.com/headgate/headgate/internal/prefixmap"
)

// The limits of a table.
const (
	MaxRoutes  = 4_000_000
	MaxObjects = 1_000_000
)

// Table is what one sender has said. It is for one goroutine at a time.
type Table struct {
	// Doubtful says that the kernel has told only a part of a change, so that its table must be read again.
	Doubtful bool
	// Messages counts those about routes and next hops.
	Messages uint64
	lingering

	number     uint32
	fromKernel bool
	// epoch counts the replays. What is from an earlier one is stale.
	epoch  uint32
	routes prefixmap.Map[entry]
	// shadowed has the kernel's routes of a higher metric, the best first.
	shadowed map[netip.Prefix][]entry
	objects  map[uint32]object
	ways     map[string]*way
	// numbered has the ways that routes have, by their ids.
	numbered []*way
	free     []wayID
	// changed has the prefixes to pass on, and rework says that ways may lead elsewhere than they did.
	changed prefixmap.Map[struct{}]
	rework  bool
	stale   int
	// passedOver counts the messages that are about no prefix of ours.
	passedOver map[Cause]uint64
	examples   map[Cause]netip.Prefix

	pending []pendingMessage
	key     []byte
}

// An entry holds no pointer, for the collector's sake.
type entry struct {
	way             wayID
	priority, epoch uint32
	protocol        uint8
}

// NewFPM returns a table for zebra's default VRF.
func NewFPM() *Table {
	return &Table{
		number: MainTable, shadowed: map[netip.Prefix][]entry{}, objects: map[uint32]object{}, ways: map[string]*way{},
		passedOver: map[Cause]uint64{}, examples: map[Cause]netip.Prefix{},
	}
}

// NewKernel returns one for a table of the kernel's.
func NewKernel(number uint32) *Table {
	t := NewFPM()
	t.number, t.fromKernel = number, true
	return t
}

type pendingMessage struct {
	kind, flags uint16
	route       routeMessage
	id          uint32
	object      object
}

// Take takes netlink messages: all, or after an error none.
func (t *Table) Take(data []byte) error {
	t.pending = t.pending[:0]
	for len(data) > 0 {
		if len(data) < headerLen || order.Uint32(data) < headerLen || uint64(order.Uint32(data)) > uint64(len(data)) {
			return fmt.Errorf("a netlink message does not fit in the %d bytes that are left", len(data))
		}
		n := int(order.Uint32(data))
		t.pending = slices.Grow(t.pending, 1)[:len(t.pending)+1]
		m, err := &t.pending[len(t.pending)-1], error(nil)
		switch m.kind, m.flags = order.Uint16(data[4:]), order.Uint16(data[6:]); m.kind {
		case newRoute, deleteRoute:
			err = m.route.read(data[headerLen:n])
		case newObject, deleteObject:
			m.id, m.object, err = readObject(data[headerLen:n])
		}
		if err != nil {
			return err
		}
		data = data[min(len(data), align(n)):]
	}
	if t.routes.Len()+len(t.shadowed) > MaxRoutes || len(t.objects) > MaxObjects {
		return fmt.Errorf("there are more than %d routes, or %d next-hop objects", MaxRoutes, MaxObjects)
	}
	for i := range t.pending {
		t.apply(&t.pending[i])
	}
	return nil
}

func (t *Table) apply(m *pendingMessage) {
	switch m.kind {
	case newRoute, deleteRoute:
		t.applyRoute(m)
	case newObject:
		old, had := t.objects[m.id]
		t.objects[m.id], t.rework = m.object, t.rework || had && !reflect.DeepEqual(old, m.object) || !had && t.awaitsObjects()
	case deleteObject:
		// The kernel removes its routes without a word, and zebra has moved them before.
		delete(t.objects, m.id)
		t.Doubtful = t.Doubtful || t.fromKernel
	case newNeighbor, deleteNeighbor:
		t.passedOver[EVPN]++
		return
	default:
		return
	}
	t.Messages++
}

func (t *Table) applyRoute(p *pendingMessage) {
	m := &p.route
	if cmp.Or(m.table, MainTable) != t.number {
		if m.cause = OtherVRF; t.fromKernel || m.connected {
			return
		}
	} else if m.prefix.IsValid() {
		t.changeRoute(p)
		return
	}
	if p.kind == newRoute {
		t.passedOver[m.cause]++
		t.examples[m.cause] = m.prefix
	}
}

func (t *Table) changeRoute(p *pendingMessage) {
	m := &p.route
	if t.lingers(p) {
		return
	}
	if !t.fromKernel {
		m.priority = 0 // zebra sends only the best
	}
	var room [2]entry
	all := room[:0]
	if best, ok := t.routes.Get(m.prefix); ok {
		all = append(append(all, best), t.shadowed[m.prefix]...)
	}
	at, found := slices.BinarySearchFunc(all, m.priority, func(e entry, priority uint32) int { return cmp.Compare(e.priority, priority) })
	if found {
		// The kernel adds and deletes the next hops of an IPv6 route one at a time, and keeps routes of one metric side by side.
		partly := p.kind == newRoute && p.flags&flagReplace == 0 || p.kind == deleteRoute && m.object == 0 && len(m.hops) < len(t.numbered[all[at].way].hops)
		if t.fromKernel && all[at].epoch == t.epoch && partly {
			t.Doubtful = true
			return
		}
		t.release(all[at])
		all = slices.Delete(all, at, at+1)
	}
	if o := t.objects[m.object]; m.protocol == protocolKernel && len(o.hops) == 1 && !o.hops[0].Gateway.IsValid() {
		m.connected = true
	}
	if p.kind == newRoute && !m.connected {
		all = slices.Insert(all, at, entry{t.wayFor(m), m.priority, t.epoch, m.protocol})
	} else if !found {
		return
	}
	t.store(m.prefix, all)
}

func (t *Table) store(prefix netip.Prefix, all []entry) {
	t.changed.Set(prefix, struct{}{})
	if len(all) > 1 {
		t.shadowed[prefix] = append([]entry(nil), all[1:]...)
	} else {
		delete(t.shadowed, prefix)
	}
	if len(all) > 0 {
		t.routes.Set(prefix, all[0])
	} else {
		t.routes.Delete(prefix)
	}
}

func (t *Table) release(e entry) {
	if e.epoch != t.epoch {
		t.stale--
	}
	w := t.numbered[e.way]
	w.users--
	if w.users == 0 {
		delete(t.ways, w.key)
		t.numbered[e.way], t.free = nil, append(t.free, e.way)
	}
}

// Replay says that the sender begins again. Its routes are stale until it repeats them. They keep
// their next hops meanwhile, since the ids of objects may now mean others.
func (t *Table) Replay() {
	t.epoch, t.stale, t.Doubtful = t.epoch+1, t.routes.Len(), false
	for _, list := range t.shadowed {
		t.stale += len(list)
	}
	clear(t.objects)
}

// Sweep removes the stale routes, and returns how many.
func (t *Table) Sweep() int {
	swept := t.stale
	for prefix, best := range t.routes.All() {
		if t.stale == 0 {
			break
		}
		if best.epoch == t.epoch && t.shadowed[prefix] == nil {
			continue
		}
		t.store(prefix, slices.DeleteFunc(append([]entry{best}, t.shadowed[prefix]...), func(e entry) bool {
			if e.epoch != t.epoch {
				t.release(e)
			}
			return e.epoch != t.epoch
		}))
	}
	return swept
}

// Len counts the routes, and those of them that are stale.
func (t *Table) Len() (routes, stale int) { return t.routes.Len(), t.stale }

// Protocol is the number that the sender gave for a route's origin.
func (t *Table) Protocol(prefix netip.Prefix) (protocol uint8, known bool) {
	e, known := t.routes.Get(prefix)
	return e.protocol, known
}
