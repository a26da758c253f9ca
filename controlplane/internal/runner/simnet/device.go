package simnet

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/fibroute"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// device is one switch: the wiring that an agent has between its RIB and its budget.
type device struct {
	net      *Network
	id       topology.NodeID
	rib      *rib.RIB
	tables   *dataplane.Model
	known    *scenario.NodeState
	sessions []session // by port, less one
	clock    time.Duration
	version  uint64
	// held has the routes that a restart found in the switch, and what BGP has wanted for them since.
	held map[netip.Prefix]fib.Route

	// At the start, turn is its place in a round, and heard when it last fetched news.
	turn, heard time.Duration
	fetching    bool
	// alarm is when the budget is to be woken, or 0.
	alarm                 time.Duration
	dead, stirred, peaked bool
}

func (d *device) time() time.Time { return d.net.epoch.Add(d.clock) }

func (d *device) boot(n *Network, id topology.NodeID) {
	d.net, d.id, d.known = n, id, &n.State.Nodes[id]
	d.tables, _ = dataplane.NewModel(fib.Profiles()[0], n.Budget) // NewFabric has checked the budget
	d.turn = n.pace.upTo(round)
	d.sessions = make([]session, len(n.Nodes[id].Links))
	d.newRIB(n.configs[id].router, n.configs[id].peers)
	if len(d.known.RPAs) > 0 {
		d.setRPAs()
	}
	for i, link := range n.Nodes[id].Links {
		s, far := &d.sessions[i], n.Links[link].Far(id)
		s.port, s.link, s.far, s.farPort = fib.Port(i+1), link, &n.devices[far.Node], far.Port
		if s.plugged = n.Up(link); s.plugged {
			d.establish(s, false)
		}
	}
}

func (d *device) newRIB(router rib.Config, peers []rib.PeerConfig) {
	d.rib = rib.New(router, d)
	// Every peer is a neighbour with a fixed address, and its paths go with its port.
	d.rib.SetNeighbors(rib.Neighbors{All: true})
	for i, p := range peers {
		d.sessions[i].peer = d.rib.AddPeer(p)
	}
}

func (d *device) begin() {
	d.clock = d.net.now
	for i := range d.sessions {
		d.sessions[i].repeats = repeats{}
	}
}

// obey brings the switch in line with the action in hand.
func (d *device) obey() {
	n := d.net
	d.known = &n.State.Nodes[d.id]
	d.tell()
	switch n.action.Verb {
	case scenario.ApplyRPA, scenario.RemoveRPA:
		d.setRPAs()
	case scenario.Restart:
		d.restart()
	case scenario.SetState, scenario.StagePolicy:
		speaker := n.Speaker(n.State, d.id)
		router, peers := speaker.ForRIB()
		d.rib.Configure(router)
		for i, p := range peers {
			d.rib.ConfigurePeer(d.sessions[i].peer, p)
		}
	default:
		speaker := n.Speaker(n.State, d.id)
		router, _ := speaker.ForRIB()
		if d.rib.Configure(router); n.action.Origins != nil {
			d.changed() // its hosts have come or gone
		}
	}
}

func (d *device) tell() {
	if d.net.Story != nil {
		d.net.Story.Told(d.id)
	}
}

func (d *device) setRPAs() {
	if program, err := d.net.program(d.known); err != nil {
		d.net.err = err
	} else {
		d.rib.SetRPAs(d.time(), program)
	}
}

// restart gives the switch a new RIB. What it forwards stays as it is until the peers' tables are in.
func (d *device) restart() {
	n := d.net
	d.held = map[netip.Prefix]fib.Route{}
	prefixes := slices.DeleteFunc(n.Prefixes(d.id), func(p netip.Prefix) bool { return !d.Holds(p) })
	speaker := n.Speaker(n.State, d.id)
	d.newRIB(speaker.ForRIB())
	for _, p := range prefixes {
		d.held[p] = fib.Route{Key: fib.Key{Prefix: p}, Action: fib.Remove}
		d.rib.SetInstalled(p, true)
	}
	for i := range d.sessions {
		s := &d.sessions[i]
		if d.rib.SetCutOff(s.peer, !s.plugged); s.plugged {
			s.up = false
			d.transmit(s, message{kind: opening, restarting: true}, n.pace.message(s.far.id))
		}
	}
	d.rib.Start(d.time(), len(prefixes) > 0)
	d.setRPAs()
}

func (d *device) decide() {
	d.rib.Commit(d.time())
	if d.held != nil && d.rib.Converged() {
		routes := slices.SortedFunc(maps.Values(d.held), func(a, b fib.Route) int { return a.Key.Prefix.Compare(b.Key.Prefix) })
		d.held = nil
		d.ask(routes)
	}
}

// Apply implements [rib.FIB].
func (d *device) Apply(changes []rib.Change) {
	routes := make([]fib.Route, 0, len(changes))
	var paths []fib.Path
	for i, c := range changes {
		// Prefixes with equal hops share one slice.
		if i == 0 || len(c.Hops) == 0 || len(changes[i-1].Hops) == 0 || &c.Hops[0] != &changes[i-1].Hops[0] {
			paths = fibroute.Paths(c.Hops, d.net.configs[d.id].neighbors)
		}
		if _, held := d.held[c.Prefix]; held {
			d.held[c.Prefix] = fibroute.Route(c, paths)
		} else {
			routes = append(routes, fibroute.Route(c, paths))
		}
	}
	d.ask(routes)
}

func (d *device) ask(routes []fib.Route) {
	if refused := d.tables.Apply(d.clock, owner, routes); refused != nil {
		d.net.err = cmp.Or(d.net.err, refused[0].Err)
	}
	if d.record(recording.Event{Routes: routes}); d.net.Story != nil {
		d.net.Story.Decided(d.id, routes)
	}
}

func (d *device) record(e recording.Event) {
	if e.At = d.clock; d.net.Asked != nil {
		d.net.Asked(d.id, e)
	}
	d.notePeaks()
}

// Mask implements [rib.FIB]. A peer's paths go only with its port, which has left the groups by then.
func (*device) Mask([]netip.Addr) {}

// Unmask implements [rib.FIB].
func (*device) Unmask([]netip.Addr) {}

// Holds implements [rib.Holder].
func (d *device) Holds(p netip.Prefix) bool {
	action, _ := d.tables.Forwarding(fib.Key{Prefix: p})
	return action != fib.Remove
}

func (d *device) setPort(s *session, up bool) {
	s.plugged = up
	d.tables.SetPortUp(d.clock, s.port, up)
	d.record(recording.Event{Port: &s.port, Up: up})
}

func (d *device) notePeaks() {
	n := d.net
	groups, members, wanted := d.tables.Use()
	n.Groups[d.id], n.Members[d.id], n.Wanted[d.id] = max(n.Groups[d.id], groups), max(n.Members[d.id], members), max(n.Wanted[d.id], wanted)
	if !d.peaked {
		d.peaked, n.peaked = true, append(n.peaked, d)
	}
}

// write starts the budget's next write, or sets the alarm for it.
func (d *device) write() {
	n := d.net
	for at, due := d.tables.Due(); due; at, due = d.tables.Due() {
		if n.choosing || at > d.clock {
			// Rounding up to a tick keeps events together.
			if at = max(at+tick-1, d.clock+tick).Truncate(tick); d.alarm == 0 || !n.choosing && at < d.alarm {
				d.alarm = at
				n.post(at-d.clock, Choice{Node: d.id, kind: woken})
			}
			return
		}
		if d.tables.Begin(d.clock) {
			d.notePeaks()
			n.post(n.pace.write(d.id), Choice{Node: d.id, kind: written})
		}
	}
}

// wake, in a search, takes the budget as far as its next write that packets can
// tell. Where that leaves no route to write, it also does the tidying up.
func (d *device) wake() {
	if d.net.choosing || d.alarm <= d.clock {
		d.alarm = 0
	}
	for at, due := d.tables.Due(); due && d.net.choosing; at, due = d.tables.Due() {
		if d.clock = max(d.clock, at); !d.tables.Begin(d.clock) {
			continue
		}
		if d.notePeaks(); d.finishWrite() && d.behind() {
			return
		}
	}
}

func (d *device) behind() bool {
	return slices.ContainsFunc(d.net.Prefixes(d.id), func(p netip.Prefix) bool {
		status, _ := d.tables.Route(fib.Key{Prefix: p})
		return status.Reason != ""
	})
}

func (d *device) finishWrite() (rerouted bool) {
	rerouted = d.tables.Finish(d.clock)
	for _, p := range d.tables.TakePresence(owner) {
		d.rib.SetInstalled(p.Key.Prefix, p.Installed)
	}
	if d.notePeaks(); rerouted {
		d.changed()
	}
	return rerouted
}

func (d *device) changed() {
	if d.version++; d.net.Changed != nil {
		d.net.Changed(d.id)
	}
}
