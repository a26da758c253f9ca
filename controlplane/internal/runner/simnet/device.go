package simnet

import (
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// device is one switch: the agent's router and budget, on the virtual clock.
type device struct {
	net *Network
	id  topology.NodeID
	routing.Router
	sliced
	tables   *dataplane.Model
	known    *scenario.NodeState
	sessions []session // by slot, less one
	// speaking leaves out those that are only ports, such as the further links of a bundle.
	speaking []*session
	peers    []rib.PeerID
	clock    time.Duration
	version  uint64
	// restarting says that the budget holds the routes that it found in the switch.
	restarting bool

	// At the start, turn is its place in a round, and heard when it last fetched news.
	turn, heard time.Duration
	fetching    bool
	// alarm is when the budget is to be woken, or 0.
	alarm time.Duration
	// A dead switch is out of order from the start, and a halted one from a step.
	dead, halted, dirty, peaked bool
}

func (d *device) time() time.Time { return d.net.epoch.Add(d.clock) }

func (d *device) boot(n *Network, id topology.NodeID) {
	d.net, d.id, d.known = n, id, &n.State.Nodes[id]
	d.tables, _ = dataplane.NewModel(n.profile(id), n.BudgetOf(id)) // NewFabric has checked the budget
	d.turn = n.pace.upTo(round)
	d.sessions = make([]session, len(n.configs[id].wiring))
	for i := range d.sessions {
		s := &d.sessions[i]
		s.wiring = &n.configs[id].wiring[i]
		if s.far = &n.devices[n.Links[s.link].Far(id).Node]; s.index >= 0 {
			d.speaking = append(d.speaking, s)
		}
	}
	d.newRouter(n.configs[id].router, n.configs[id].peers)
	for i, link := range n.Nodes[id].Links {
		d.setPort(&d.sessions[i], n.Up(link))
	}
	for _, s := range d.speaking {
		if d.cabled(s) {
			d.establish(s, false)
		}
	}
}

func (d *device) newRouter(router rib.Config, peers []rib.PeerConfig) {
	links := d.net.configs[d.id].links
	links.Profile = d.net.profile(d.id)
	d.Router = routing.NewRouter(links, router, tables{d})
	d.peers = d.peers[:0]
	for _, p := range peers {
		d.peers = append(d.peers, d.RIB.AddPeer(p))
	}
	for _, s := range d.speaking {
		s.peer = d.peers[s.index]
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
		d.RIB.Configure(router)
		for i, p := range peers {
			d.RIB.ConfigurePeer(d.peers[i], p)
		}
	default:
		speaker := n.Speaker(n.State, d.id)
		router, _ := speaker.ForRIB()
		d.RIB.Configure(router)
		if n.action.Origins != nil {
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
		d.RIB.SetRPAs(d.time(), program)
	}
}

// restart gives the switch a new agent. What it forwards stays as it is until the peers' tables are in.
func (d *device) restart() {
	n := d.net
	if d.tables.Restart(d.clock) {
		d.changed()
	}
	kept := slices.ContainsFunc(n.Prefixes(d.id), d.Holds)
	speaker := n.Speaker(n.State, d.id)
	d.restarting, d.unheeded, d.keys = true, true, map[string][]fib.Key{}
	d.newRouter(speaker.ForRIB())
	for i := range n.Nodes[d.id].Links {
		if d.setPort(&d.sessions[i], d.sessions[i].plugged); d.sessions[i].far.halted {
			d.miss(&d.sessions[i])
		}
	}
	for _, s := range d.speaking {
		d.RIB.SetCutOff(s.peer, !d.cabled(s))
		if d.cabled(s) && !s.far.halted {
			s.up = false
			d.transmit(s, message{kind: opening, restarting: true}, n.pace.message(s.far.id))
		}
	}
	d.RIB.Start(d.time(), kept)
	d.setRPAs()
}

func (d *device) decide() {
	d.Commit(d.time())
	if d.restarting && d.RIB.Converged() {
		d.restarting = false
		d.tables.Release(d.clock)
	}
	// The budget confirms at once a route that needs no write.
	d.Commit(d.time())
	d.heed()
}

func (d *device) setPort(s *session, up bool) {
	s.plugged = up
	d.SetCarrier(s.port, up)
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
			at = max(at+tick-1, d.clock+tick).Truncate(tick)
			if d.alarm == 0 || !n.choosing && at < d.alarm {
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
		d.clock = max(d.clock, at)
		if !d.tables.Begin(d.clock) {
			continue
		}
		d.notePeaks()
		if d.finishWrite() && d.behind() {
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
	d.notePeaks()
	if rerouted {
		d.changed()
	}
	return rerouted
}

func (d *device) changed() {
	d.version++
	if d.net.Changed != nil {
		d.net.Changed(d.id)
	}
}
