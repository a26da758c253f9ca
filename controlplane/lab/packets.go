package lab

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/controlplane/internal/fabric/capture"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// flow is a packet that is sent again at every measurement, so that shares
// change only where the tables do.
type flow struct {
	from   topology.NodeID
	to     netip.Addr
	frame  []byte
	weight float64
	// hops is what became of it last time.
	hops []hop
}

// hop is what a switch did with a packet. On an embedded one, that holds until its count of updates changes.
type hop struct {
	node    topology.NodeID
	updates uint64
	in      fib.Port
	out     []softswitch.Frame
}

// makeFlows shares the flows out by rate, with as many for every pair of a demand, and at least one.
func makeFlows(s *scenario.Scenario) (flows []flow) {
	var total float64
	for _, d := range s.Demands {
		total += d.Rate.Bits()
	}
	random := rand.New(rand.NewPCG(s.Seed, 0))
	for _, d := range s.Demands {
		pairs := float64(len(d.From) * len(d.To))
		each := math.Ceil(float64(s.Flows) * d.Rate.Bits() / total / pairs)
		for range int(each) {
			for _, to := range d.To {
				for _, from := range d.From {
					flows = append(flows, newFlow(random, s.Topology, from, to, d.Rate.Bits()/pairs/each))
				}
			}
		}
	}
	return flows
}

func newFlow(random *rand.Rand, t *topology.Topology, from topology.NodeID, to netip.Addr, weight float64) flow {
	return flow{from: from, to: to, frame: capture.NewPacket(t, to, random.Uint32()).Frame(topology.HostMAC, t.Nodes[from].Access.MAC), weight: weight}
}

// follow takes a launched flow's packet in at its switch's host port, and then
// whatever comes out over the cable on that port. It reuses the path's slices.
func (f *fabric) follow(state *scenario.State, flow *flow, p *scenario.Path) {
	*p = scenario.Path{To: flow.to, Nodes: append(p.Nodes[:0], flow.from), Links: p.Links[:0]}
	at, port, frame := flow.from, f.Nodes[flow.from].Access.Port, flow.frame
	arrivals := append(make([]arrival, 0, 16), arrival{at: flow.from})
	for {
		if own := f.Nodes[at].Own; own != nil && f.IsSwitch(flow.to) && slices.Contains(own.Addresses, flow.to) {
			p.End = scenario.Accepted
			return
		}
		out := f.backing.cross(flow, len(p.Links), at, port, frame)
		if len(out) == 0 {
			p.End = whyDropped(&state.Nodes[at], flow.to)
			if _, some := f.Own(at).Denies(port, flow.to); some {
				p.End = scenario.DeniedIn
			}
			return
		}
		id, cabled := f.LinkAt(at, out[0].Port)
		// A switch's own file may lead a packet out of the fabric anywhere.
		if !cabled && (f.Nodes[at].Own == nil || f.files.LivesOn(&state.Nodes[at], flow.to)) {
			p.End = scenario.Accepted
			return
		}
		if !cabled || !state.Passes(id) {
			p.End = scenario.NeighborUnreachable
			return
		}
		far := f.Links[id].Ends[1-f.Links[id].Side(at)]
		// A repaired label may lead back through a switch that the packet crossed without one.
		next := arrival{far.Node, isLabelled(out[0].Data)}
		again := slices.Contains(arrivals, next)
		arrivals = append(arrivals, next)
		if p.Nodes, p.Links = append(p.Nodes, far.Node), append(p.Links, id); again {
			p.End = scenario.Loop
			return
		}
		at, port, frame = far.Node, far.Port, out[0].Data
	}
}

type arrival struct {
	at       topology.NodeID
	labelled bool
}

func isLabelled(frame []byte) bool {
	const typeAt = 12
	return len(frame) > typeAt+2 && layers.EthernetType(binary.BigEndian.Uint16(frame[typeAt:])) == layers.EthernetTypeMPLSUnicast
}

// whyDropped goes by the switch's own prefixes, which are its only drop routes.
func whyDropped(n *scenario.NodeState, to netip.Addr) scenario.Disposition {
	switch o, own := n.Covering(to); {
	case !own:
		return scenario.NoRoute
	case o.Packets == topology.Accept:
		return scenario.DeliveredToSubnet
	}
	return scenario.NullRouted
}
