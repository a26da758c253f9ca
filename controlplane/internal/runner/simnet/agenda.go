package simnet

import (
	"cmp"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// The kinds of event before cut are the rollout, and the others what follows from it.
type eventKind uint8

const (
	told     eventKind = iota // the switch learns of the action in hand
	plugged                   // a port comes up
	cut                       // a port goes down
	expired                   // a session's peer has been silent for too long
	missed                    // so have the next hops on a link that BFD watches
	received                  // the first message on a port's session arrives
	fetched                   // the switch has its turn, at the start
	written                   // a write takes effect
	woken                     // the budget's timer runs out
)

// Choice is an event at one switch.
type Choice struct {
	Node topology.NodeID
	slot slot
	kind eventKind
}

// Code tells apart the events of one switch.
func (c Choice) Code() uint64 { return uint64(c.slot)<<8 | uint64(c.kind) }

// agenda is the events to come, by their time and then in the order in which they were added.
type agenda struct {
	// times has the next one last.
	times  []time.Duration
	events map[time.Duration][]Choice
}

func (a *agenda) add(at time.Duration, e Choice) {
	list, known := a.events[at]
	if !known {
		i, _ := slices.BinarySearchFunc(a.times, at, func(x, y time.Duration) int { return cmp.Compare(y, x) })
		a.times = slices.Insert(a.times, i, at)
	}
	a.events[at] = append(list, e)
}

func (a *agenda) next() (at time.Duration, events []Choice) {
	last := len(a.times) - 1
	at, a.times = a.times[last], a.times[:last]
	events = a.events[at]
	delete(a.events, at)
	return at, events
}

// post has an event come after a delay or, in a search, whenever it is chosen.
func (n *Network) post(delay time.Duration, e Choice) {
	if e.kind >= cut {
		n.underWay++
	}
	if n.choosing {
		n.open = append(n.open, e)
	} else {
		n.agenda.add(n.now+delay, e)
	}
}

func (n *Network) runAgenda() error {
	for len(n.agenda.times) > 0 && n.err == nil {
		var events []Choice
		n.now, events = n.agenda.next()
		for _, e := range events {
			n.devices[e.Node].clock = n.now
			n.fire(e)
			if n.starting {
				n.react()
			}
		}
		n.react()
		n.err = cmp.Or(n.err, n.ctx.Err())
	}
	return n.err
}

// runChoices gives each switch a clock of its own, so that its state follows
// from its own events alone, however those of others fall between them.
func (n *Network) runChoices() error {
	var next []Choice
	for len(n.open) > 0 && n.err == nil {
		next = next[:0]
		for _, e := range n.open {
			if !slices.Contains(next, e) {
				next = append(next, e)
			}
		}
		i := n.order.Choose(next)
		if i < 0 {
			return ErrGivenUp
		}
		at := slices.Index(n.open, next[i])
		n.open = slices.Delete(n.open, at, at+1)
		n.fire(next[i])
		n.react()
		n.err = cmp.Or(n.err, n.ctx.Err())
	}
	return n.err
}

func (n *Network) fire(e Choice) {
	d := &n.devices[e.Node]
	if e.kind >= cut {
		n.underWay--
	}
	if d.halted {
		return
	}
	switch e.kind {
	case expired:
		d.expire(d.session(e.slot))
	case missed:
		d.miss(d.session(e.slot))
	case told:
		d.obey()
	case plugged:
		d.plug(d.session(e.slot))
	case cut:
		d.unplug(d.session(e.slot))
	case received:
		d.receive(d.session(e.slot))
	case fetched:
		d.fetch()
	case written:
		d.finishWrite()
	case woken:
		d.wake()
	}
	if !d.dirty {
		d.dirty, n.dirty = true, append(n.dirty, d)
	}
}

// react has each switch that met an event decide, send and write.
func (n *Network) react() {
	for _, d := range n.dirty {
		d.dirty = false
		d.decide()
		d.send()
		d.write()
	}
	n.dirty = n.dirty[:0]
	if n.underWay == 0 && len(n.open)+len(n.agenda.times) > 0 && n.Changed != nil {
		n.paused = true
		n.Changed(-1)
		n.paused = false
	}
}

// Paused reports whether the fabric has settled but for switches that have yet to learn of the action.
func (n *Network) Paused() bool { return n.paused }
