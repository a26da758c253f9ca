package simnet

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/rpa"
)

// ErrGivenUp ends a run whose [Order.Choose] gave up.
var ErrGivenUp = errors.New("the order was given up")

// Hooks are called as a network runs. Any may be nil.
type Hooks struct {
	// Changed follows each change in what a switch does with packets. It gets -1
	// when cables die, and when the network is [Network.Paused].
	Changed func(topology.NodeID)
	// Asked gets all that a switch's budget is asked for.
	Asked func(topology.NodeID, recording.Event)
	// Story is told the causes of each change.
	Story Story
}

// Story follows cause and effect. Messages on one port are received in the order in which they were sent.
type Story interface {
	// Told says that a switch has learned of the action in hand.
	Told(id topology.NodeID)
	Sent(from topology.NodeID, port fib.Port, u *attr.Update)
	// Received has no update where the message was dropped.
	Received(at topology.NodeID, port fib.Port, u *attr.Update)
	Decided(at topology.NodeID, routes []fib.Route)
}

// Network is one run. It is for one goroutine at a time.
type Network struct {
	*Fabric
	Hooks
	// State has the action in hand, and Before does not.
	State, Before *scenario.State
	// Groups, Members and Wanted are each switch's most since [Network.ResetPeaks].
	Groups, Members, Wanted []int

	ctx     context.Context
	order   Order
	pace    pace
	devices []device
	broken  []bool // by link
	action  scenario.Action
	// inUse has the slices that flows are hashed to.
	inUse    []*slicespec.Slice
	programs map[*rpa.Document]*rpa.Program

	now, began time.Duration
	agenda     agenda
	// open stands in for the agenda while choosing.
	choosing bool
	starting bool
	open     []Choice
	dirty    []*device
	// underWay counts the events to come that are not the rollout's.
	underWay int
	paused   bool
	// spare has updates to fill again, and peaked the switches whose peaks may be above their use.
	spare  []*attr.Update
	peaked []*device
	err    error
}

// Start brings every switch up and lets the fabric settle. It calls only Asked
// of the hooks. The context bounds later calls too.
func (f *Fabric) Start(ctx context.Context, o Order, out Outage, hooks Hooks) (*Network, error) {
	size, state := len(f.Nodes), f.Scenario.Start()
	n := &Network{
		Fabric: f, Hooks: Hooks{Asked: hooks.Asked}, State: state, Before: state, ctx: ctx, order: o, pace: newPace(o), starting: true,
		Groups: make([]int, size), Members: make([]int, size), Wanted: make([]int, size),
		devices: make([]device, size), broken: make([]bool, len(f.Links)),
		programs: map[*rpa.Document]*rpa.Program{}, agenda: agenda{events: map[time.Duration][]Choice{}},
	}
	for _, link := range out.Links {
		n.broken[link] = true
	}
	for _, id := range out.Nodes {
		n.devices[id].dead = true
		for _, link := range f.Nodes[id].Links {
			n.broken[link] = true
		}
	}
	for id := range n.devices {
		n.devices[id].boot(n, topology.NodeID(id))
		n.dirty = append(n.dirty, &n.devices[id])
	}
	n.react()
	err := n.runAgenda()
	// RPAs come to a fabric that is up. On a route that was never advertised, some would act otherwise.
	for i := 0; i < len(n.devices) && err == nil; i++ {
		if d := &n.devices[i]; len(d.known.RPAs) > 0 {
			d.begin()
			d.setRPAs()
			n.dirty = append(n.dirty, d)
		}
	}
	if n.react(); err == nil {
		err = n.runAgenda()
	}
	if err == nil {
		err = n.control()
	}
	n.Hooks, n.starting = hooks, false
	n.ResetPeaks()
	return n, err
}

// Do takes an action, and returns once the fabric has settled. After an error,
// such as an [*OscillationError], the network can be read but cannot go on.
func (n *Network) Do(a scenario.Action) error {
	next := n.State.Clone()
	if err := next.Do(a); err != nil {
		return err
	}
	n.choosing = n.order.Choose != nil
	if n.choosing {
		n.now += time.Minute // past the clock of any switch
	}
	n.Before, n.State, n.action, n.began = n.State, next, a, n.now
	targets := slices.Clone(a.Nodes)
	for _, link := range a.Links {
		targets = append(targets, n.Links[link].Ends[0].Node, n.Links[link].Ends[1].Node)
	}
	n.pace.begin(n.Fabric, targets)
	for i := range n.devices {
		n.devices[i].begin()
	}
	switch a.Verb {
	case scenario.Add, scenario.Remove, scenario.Fail, scenario.Restore:
		n.recable(a)
	case scenario.Halt:
		n.halt(a.Nodes)
	default:
		for _, id := range a.Nodes {
			n.post(n.pace.rollout(id), Choice{Node: id, kind: told})
		}
	}
	run := n.runAgenda
	if n.choosing {
		run = n.runChoices
	}
	err := run()
	if err == nil {
		err = n.control()
	}
	if err == nil {
		n.Before = n.State
	}
	return err
}

// recable kills cables at once, and has each end find out in its own time. A new one is found by one end.
func (n *Network) recable(a scenario.Action) {
	delays, died := map[topology.NodeID]time.Duration{}, false
	notice := func(link topology.LinkID, side int, kind eventKind) {
		e := n.Links[link].Ends[side]
		if _, ok := delays[e.Node]; !ok {
			delays[e.Node] = n.pace.rollout(e.Node)
		}
		n.post(delays[e.Node], Choice{e.Node, slot(slices.Index(n.Nodes[e.Node].Links, link) + 1), kind})
	}
	for i := range n.Links {
		link, ends := topology.LinkID(i), &n.Links[i].Ends
		switch was, is := n.Before.Up(link), n.State.Up(link); {
		case was == is || n.broken[i]:
		case was:
			notice(link, 0, cut)
			notice(link, 1, cut)
			died = true
		case n.Links[i].Bundle != nil || len(n.Sessions(link)) == 0 || !n.State.Passes(link):
			notice(link, 0, plugged)
			notice(link, 1, plugged)
		case a.Verb == scenario.Add && !n.Before.Nodes[ends[0].Node].Absent:
			notice(link, 1, plugged)
		default:
			notice(link, 0, plugged)
		}
	}
	if died && n.Changed != nil {
		n.Changed(-1)
	}
}

// halt stops switches at once. Their neighbours go on sending to them until a timer runs out.
func (n *Network) halt(ids []topology.NodeID) {
	for _, id := range ids {
		n.devices[id].halted = true
	}
	for _, id := range ids {
		for _, s := range n.devices[id].sessions {
			far := s.far.session(s.farSlot)
			if far.up {
				n.post(far.patience+n.pace.rollout(s.far.id), Choice{s.far.id, s.farSlot, expired})
			}
			if hops := n.Watched(s.far.id, s.link); hops != nil && s.slot == s.cable {
				timers := hops[0].BFD.Timers()
				n.post(timers.Interval*time.Duration(timers.Multiplier), Choice{s.far.id, s.farSlot, missed})
			}
		}
	}
	if n.Changed != nil {
		n.Changed(-1)
	}
}

// Now is the virtual time.
func (n *Network) Now() time.Duration { return n.now }

// Elapsed is the virtual time since the action in hand began. In a search it is 0.
func (n *Network) Elapsed() time.Duration { return n.now - n.began }

// Up reports whether a link carries packets.
func (n *Network) Up(link topology.LinkID) bool { return !n.broken[link] && n.State.Passes(link) }

// Present reports whether a switch's hosts send: from when it has been added until it is removed.
func (n *Network) Present(id topology.NodeID) bool {
	return !n.devices[id].dead && !n.devices[id].halted && !n.State.Nodes[id].Absent && !n.Before.Nodes[id].Absent
}

// Known returns as much of the state as a switch has been told.
func (n *Network) Known(id topology.NodeID) *scenario.NodeState { return n.devices[id].known }

// RIB returns a switch's RIB, to be read.
func (n *Network) RIB(id topology.NodeID) *rib.RIB { return n.devices[id].RIB }

// Tables returns a switch's budget, to be read.
func (n *Network) Tables(id topology.NodeID) *dataplane.Model { return n.devices[id].tables }

// Version changes whenever a switch's forwarding does.
func (n *Network) Version(id topology.NodeID) uint64 { return n.devices[id].version }

// Prefixes returns those that a switch has a path to, in order.
func (n *Network) Prefixes(id topology.NodeID) []netip.Prefix {
	const all = 1 << 30
	list, _ := n.RIB(id).AppendPrefixes(nil, new(rib.Cursor), all)
	slices.SortFunc(list, netip.Prefix.Compare)
	return list
}

// ResetPeaks brings the peaks down to what is in use.
func (n *Network) ResetPeaks() {
	for _, d := range n.peaked {
		d.peaked = false
		n.Groups[d.id], n.Members[d.id], n.Wanted[d.id] = d.tables.Use()
	}
	n.peaked = n.peaked[:0]
}

func (n *Network) program(state *scenario.NodeState) (*rpa.Program, error) {
	p, known := n.programs[state.RPAKey()]
	if known {
		return p, nil
	}
	p, err := rpa.Compile(state.RPAs...)
	n.programs[state.RPAKey()] = p
	return p, err
}
