// Package traffic works out where a scenario's demands go, from the tables of a
// virtual network. Traffic splits exactly by the installed weights.
package traffic

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/dataplane/fib"
)

// Meter measures one network, again and again.
type Meter struct {
	*demand.Demands
	net    *simnet.Network
	dead   []topology.NodeID
	loads  scenario.Loads
	tables []table
	// filtered says that some switch has an ACL.
	filtered bool

	// The rest is for the destination in hand.
	to     *demand.Destination
	round  int
	visits []visit
	// order has each switch after all that it sends to, but for those that close a loop.
	order []topology.NodeID
}

// table remembers a switch's routes, by the index of their prefixes.
type table struct {
	version uint64
	routes  []*route
	hosts   map[*demand.Destination]bool
}

type route struct {
	hops []hop
	// end is where packets end, where there are no hops.
	end scenario.Disposition
	// sliced is the key of a route that the slices carry.
	sliced fib.Key
}

// noLink is that of a hop by a port with no cable. It leads to the switch itself.
const noLink topology.LinkID = -1

type hop struct {
	link  topology.LinkID
	side  int
	far   topology.NodeID
	share float64
}

var (
	accepted = &route{end: scenario.Accepted}
	noRoute  = &route{end: scenario.NoRoute}
	dropped  = &route{end: scenario.NullRouted}
)

type visit struct {
	round        int
	route        *route
	parent       topology.NodeID
	own, arrived float64
	passed       bool
}

// NewMeter leaves out the traffic to hosts that are only on dead switches.
func NewMeter(d *demand.Demands, n *simnet.Network, dead []topology.NodeID) *Meter {
	size := len(n.Nodes)
	m := &Meter{Demands: d, net: n, dead: dead, tables: make([]table, size), visits: make([]visit, size), filtered: slices.ContainsFunc(n.OwnFiles(), (*configs.Switch).Filters)}
	m.loads.Nodes, m.loads.Transit, m.loads.Links = make([]float64, size), make([]float64, size), make([][2]float64, len(n.Links))
	return m
}

// Measure returns loads that last until the next call.
func (m *Meter) Measure() *scenario.Loads {
	l := &m.loads
	clear(l.Nodes)
	clear(l.Transit)
	clear(l.Links)
	l.Total, l.Looped, l.Lost = 0, scenario.Miss{}, scenario.Miss{}
	for i := range m.Destinations {
		m.spread(&m.Destinations[i], l)
	}
	return l
}

// Through returns a way to a switch, for the destination that sends most across it. It spoils the last loads.
func (m *Meter) Through(id topology.NodeID) (p scenario.Path) {
	most := 0.0
	for i := range m.Destinations {
		m.spread(&m.Destinations[i], &m.loads)
		if v := &m.visits[id]; v.round == m.round && v.arrived+v.own > most {
			most, p = v.arrived+v.own, m.path(id, "")
		}
	}
	return p
}

func (m *Meter) spread(to *demand.Destination, l *scenario.Loads) {
	m.to, m.order = to, m.order[:0]
	m.round++
	if len(to.Homes) > 0 && !slices.ContainsFunc(to.Homes, func(id topology.NodeID) bool { return !slices.Contains(m.dead, id) }) {
		return
	}
	if m.net.Slicing != nil {
		m.spreadLabelled(l)
		return
	}
	for _, senders := range to.Senders {
		for _, id := range senders.Nodes {
			// What a switch's hosts send each other does not cross the fabric.
			if !m.net.Present(id) || slices.Contains(to.Homes, id) && m.lookUp(id) == accepted {
				continue
			}
			if l.Total += senders.Each; m.denies(id, m.net.Nodes[id].Access.Port) {
				l.Lost.Add(senders.Each, func() scenario.Path {
					return scenario.Path{To: to.Address, Nodes: []topology.NodeID{id}, End: scenario.DeniedIn}
				})
				continue
			}
			m.explore(id, -1)
			m.visits[id].own += senders.Each
		}
	}
	for _, id := range slices.Backward(m.order) {
		m.pass(id, l)
	}
}

// denies reports whether an ACL stops all that comes in by a port for the destination in hand.
func (m *Meter) denies(id topology.NodeID, port fib.Port) (all bool) {
	if m.filtered {
		all, _ = m.net.Own(id).Denies(port, m.to.Address)
	}
	return all
}

func (m *Meter) explore(id, parent topology.NodeID) {
	v := &m.visits[id]
	if v.round == m.round {
		return
	}
	*v = visit{round: m.round, route: m.lookUp(id), parent: parent}
	for _, h := range v.route.hops {
		if m.visits[h.far].round != m.round && m.net.Up(h.link) {
			m.explore(h.far, id)
		}
	}
	m.order = append(m.order, id)
}

// pass sends on all that has reached a switch. What goes to one that has been
// passed has closed a loop. So every loop is found, though with several ways into it its share is an estimate.
func (m *Meter) pass(id topology.NodeID, l *scenario.Loads) {
	v := &m.visits[id]
	amount := v.own + v.arrived
	v.passed = true
	if l.Nodes[id] += amount; v.route == accepted || amount == 0 {
		return
	}
	miss := func(kind *scenario.Miss, amount float64, end scenario.Disposition, more ...topology.NodeID) {
		kind.Add(amount, func() scenario.Path {
			p := m.path(id, end)
			p.Nodes = append(p.Nodes, more...)
			return p
		})
	}
	if l.Transit[id] += v.arrived; v.route.hops == nil {
		miss(&l.Lost, amount, v.route.end)
	}
	for _, h := range v.route.hops {
		part := amount * h.share
		if h.link == noLink || !m.net.Up(h.link) {
			miss(&l.Lost, part, scenario.NeighborUnreachable)
			continue
		}
		if l.Links[h.link][h.side] += part; m.filtered && m.denies(h.far, m.net.Links[h.link].Ends[1-h.side].Port) {
			miss(&l.Lost, part, scenario.DeniedIn, h.far)
		} else if m.visits[h.far].passed {
			miss(&l.Looped, part, scenario.Loop, h.far)
		} else {
			m.visits[h.far].arrived += part
		}
	}
}

func (m *Meter) path(last topology.NodeID, end scenario.Disposition) scenario.Path {
	p := scenario.Path{To: m.to.Address, End: end}
	for id := last; id >= 0; id = m.visits[id].parent {
		p.Nodes = append(p.Nodes, id)
	}
	slices.Reverse(p.Nodes)
	return p
}

// lookUp is the pipeline's longest match. A host has a route of its own, which wins.
func (m *Meter) lookUp(id topology.NodeID) *route {
	t := &m.tables[id]
	if t.routes == nil {
		t.routes = make([]*route, len(m.Prefixes))
	}
	if version := m.net.Version(id); version != t.version {
		t.version = version
		clear(t.routes)
		clear(t.hosts)
	}
	if slices.Contains(m.to.Homes, id) && m.hasHost(id, t) {
		return accepted
	}
	for _, i := range m.to.Covering {
		if t.routes[i] == nil {
			t.routes[i] = m.read(id, fib.Key{Prefix: m.Prefixes[i]})
		}
		if t.routes[i] != noRoute {
			return t.routes[i]
		}
	}
	return noRoute
}

func (m *Meter) hasHost(id topology.NodeID, t *table) bool {
	has, known := t.hosts[m.to]
	if !known {
		if t.hosts == nil {
			t.hosts = map[*demand.Destination]bool{}
		}
		has = m.net.LivesOn(m.net.Known(id), m.to.Address)
		t.hosts[m.to] = has
	}
	return has
}

func (m *Meter) read(id topology.NodeID, k fib.Key) *route {
	action, paths := m.net.Tables(id).Forwarding(k)
	switch {
	case action == fib.Remove:
		return noRoute
	case action == fib.Sliced:
		return &route{sliced: k}
	case len(paths) == 0:
		return dropped
	}
	r, sum := &route{hops: make([]hop, len(paths))}, 0.0
	for _, p := range paths {
		sum += float64(p.Weight)
	}
	for i, p := range paths {
		r.hops[i] = hop{link: noLink, far: id, share: float64(p.Weight) / sum}
		if link, cabled := m.net.LinkAt(id, p.NextHop.Port); cabled {
			l := &m.net.Links[link]
			r.hops[i].link, r.hops[i].side, r.hops[i].far = link, l.Side(id), l.Far(id).Node
		}
	}
	return r
}
