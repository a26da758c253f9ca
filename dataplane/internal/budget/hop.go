package budget

import (
	"bytes"
	"cmp"
	"encoding/binary"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// A hop is a next hop that is wanted, installed, or both.
type hop struct {
	value  fib.NextHop
	number share.Hop
	hash   uint64
	down   bool
	// released says that held routes keep it only where their owner has asked for it.
	released bool
	demands  int // that hold it

	id      ID // 0 where nothing in the switch names it
	present bool
	uses    int // groups and classes that point at it
	progress
}

// progress is the state of an installed object's writes.
type progress struct {
	busy      uint64 // the round of its last op
	refused   uint64 // it is not tried again until this retry
	idle      bool
	idleSince Time
}

type hopTable struct {
	byValue map[fib.NextHop]*hop
	// recent spares most lookups in byValue, since a port has few next hops.
	recent    [256]*hop
	byNumber  []*hop
	spare     []share.Hop
	ids       idPool
	downHops  map[fib.NextHop]bool
	downPorts map[fib.Port]bool
}

func (t *hopTable) init() {
	t.byValue, t.downHops, t.downPorts = map[fib.NextHop]*hop{}, map[fib.NextHop]bool{}, map[fib.Port]bool{}
}

func (t *hopTable) get(v fib.NextHop) *hop {
	recent := &t.recent[uint8(v.Port)^v.MAC[5]<<3]
	if h := *recent; h != nil && h.value == v {
		return h
	}
	h := t.byValue[v]
	if h == nil {
		h = t.add()
		h.value, h.down = v, t.isDown(v)
		h.hash = mix(mix(uint64(v.Port)<<32|uint64(v.Label)) ^ binary.BigEndian.Uint64(append([]byte{0, 0}, v.MAC[:]...)))
		t.byValue[v] = h
	}
	*recent = h
	return h
}

// add makes a hop that no demand can name.
func (t *hopTable) add() *hop {
	h := &hop{number: share.Hop(len(t.byNumber))}
	if n := len(t.spare); n > 0 {
		h.number, t.spare = t.spare[n-1], t.spare[:n-1]
		t.byNumber[h.number] = h
	} else {
		t.byNumber = append(t.byNumber, h)
	}
	return h
}

func (t *hopTable) forget(h *hop) {
	if t.byValue[h.value] == h {
		delete(t.byValue, h.value)
	}
	clear(t.recent[:])
	t.ids.free(h.id)
	t.byNumber[h.number] = nil
	t.spare = append(t.spare, h.number)
}

func (c *Core) hopUp(n share.Hop) bool { return !c.hops.byNumber[n].down }

func (t *hopTable) isDown(v fib.NextHop) bool { return t.downHops[v] || t.downPorts[v.Port] }

// compareHops is the order of every list of hops. It goes by value so that it
// is the same after a restart.
func compareHops(a, b *hop) int {
	if a.value.Port != b.value.Port {
		return cmp.Compare(a.value.Port, b.value.Port)
	}
	return cmp.Or(bytes.Compare(a.value.MAC[:], b.value.MAC[:]), cmp.Compare(a.value.Label, b.value.Label), cmp.Compare(a.number, b.number))
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// SetNextHopUp takes a next hop out of every route, or puts it back.
func (c *Core) SetNextHopUp(now Time, v fib.NextHop, up bool) {
	mark(c.hops.downHops, v, !up)
	c.refreshHops(now)
}

// SetPortUp does the same for all the next hops of a port.
func (c *Core) SetPortUp(now Time, p fib.Port, up bool) {
	mark(c.hops.downPorts, p, !up)
	c.refreshHops(now)
}

func mark[K comparable](set map[K]bool, k K, in bool) {
	if in {
		set[k] = true
	} else {
		delete(set, k)
	}
}

func (c *Core) refreshHops(now Time) {
	c.now = now
	changed := false
	for _, h := range c.hops.byValue {
		if down := c.hops.isDown(h.value); down != h.down {
			h.down = down
			changed = changed || h.demands > 0
		}
	}
	if !changed {
		return
	}
	c.hopEpoch++
	c.repairOwed = len(c.hops.downHops)+len(c.hops.downPorts) > 0
	c.reviewAll()
}

// readiness is whether something that a write needs is in the switch.
type readiness uint8

const (
	ready readiness = iota
	// coming things have an op in this batch.
	coming
	// blocked things wait for room, or for a retry.
	blocked
)

// ensureHop starts the insertion of a next hop that is not in the switch.
func (c *Core) ensureHop(h *hop) readiness {
	switch {
	case h.busy == c.round:
		return coming
	case h.present:
		return ready
	case c.resting(&h.progress) || !c.gauges[hopGauge].takeOne():
		return blocked
	}
	if h.id == 0 {
		h.id = c.hops.ids.take()
	}
	h.busy = c.round
	c.emit(Op{Verb: Insert, Object: NextHop, ID: h.id, NextHop: h.value, hop: h})
	return coming
}

func (c *Core) hopDone(op *Op) {
	h := op.hop
	if op.Outcome == Done {
		h.present = op.Verb == Insert
	} else {
		c.rest(&h.progress)
	}
	if !h.present {
		c.gauges[hopGauge].used--
	}
}
