package nodeconf

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
)

// ownSpeaker is [Writer.Speaker] for a switch with a file of its own. The peers that have sessions come first.
func (w *Writer) ownSpeaker(own *configs.Switch, state *scenario.State, id topology.NodeID) bgp.Config {
	c, now := own.Config.BGP, &state.Nodes[id]
	c.Drained, c.State, c.Peers, c.Originate = now.Drained, now.State, make([]bgp.Peer, 0, len(own.Peerings)+len(own.Idle)), nil
	if now.Policy != nil {
		c.Staged, _ = now.Policy.Document(id) // [Writer.CheckPolicies] reports that
	}
	for _, peering := range own.Peerings {
		p := peering.Peer
		p.Passive, p.Disabled = true, !state.SessionUp(peering.Link)
		if name := w.addedImport(peering, id); name != "" {
			p.Import, c.Policies = name, append(slices.Clip(c.Policies), bandwidthPolicy(name, &w.Links[peering.Link]))
		}
		c.Peers = append(c.Peers, p)
	}
	for _, i := range own.Idle {
		p := own.Config.BGP.Peers[i]
		p.Passive, p.Disabled = true, true
		c.Peers = append(c.Peers, p)
	}
	for o, listed := range originated(own, now) {
		entry := bgp.Originated{Prefix: o.Prefix, Discard: o.Packets != topology.Forward}
		if listed >= 0 {
			entry = own.Config.BGP.Originate[listed]
		}
		entry.Communities = o.Communities
		c.Originate = append(c.Originate, entry)
	}
	return c
}

// addedImport names the policy that gives an added link its bandwidth, if that has one.
func (w *Writer) addedImport(p configs.Peering, id topology.NodeID) string {
	if l := &w.Links[p.Link]; p.Added && l.Bandwidth > 0 {
		return fmt.Sprint("added-port-", l.Near(id).Port)
	}
	return ""
}

// originated yields the prefixes that belong under a switch's originate, each with its index there in the file, or -1.
func originated(own *configs.Switch, now *scenario.NodeState) iter.Seq2[topology.Origin, int] {
	return func(yield func(topology.Origin, int) bool) {
		listed := map[netip.Prefix]int{}
		for i, o := range own.Config.BGP.Originate {
			listed[o.Prefix] = i
		}
		for _, o := range now.Origins {
			if o.Source == topology.Listed && !yield(o, listed[o.Prefix]) || o.Source == topology.Originated && !yield(o, -1) {
				return
			}
		}
	}
}

// inService says whether a port may take routes while its link is up. One that a file has off with its link comes back with that.
func (w *Writer) inService(id topology.NodeID, p agentconf.Port) bool {
	front := p.ID
	if !p.IsFront() && !p.ID.IsBridge() && len(p.Over) > 0 {
		front = p.Over[0]
	}
	link, cabled := w.LinkAt(id, front)
	return cabled && w.Links[link].Filed.Down && (p.IsFront() || p.Shutdown) || p.IsEnabled() && !p.Shutdown
}

func (w *Writer) ownRouting(own *configs.Switch, id topology.NodeID) routing.Config {
	file := own.Config
	c := routing.Config{Protected: file.Budget.ProtectedRanges(), Static: file.StaticRoutes(), Addresses: w.Nodes[id].Own.Loopbacks}
	c.TransitOnly = c.Addresses == nil // BGP may have a route to one of those, which is then the connected one
	for _, p := range own.Peerings {
		if l := &w.Links[p.Link]; p.Added {
			ipv4, ipv6 := l.Subnets(l.Side(id))
			c.Interfaces = append(c.Interfaces, routing.Interface{Port: l.Near(id).Port, Addresses: []netip.Prefix{ipv4, ipv6}})
		}
	}
	for _, p := range file.Ports {
		i := file.RoutingInterface(p)
		if i.Disabled = !w.inService(id, p); i.Bundle != nil {
			i.Bundle.Negotiated = false
		}
		c.Interfaces = append(c.Interfaces, i)
	}
	for _, n := range slices.Concat(file.Neighbors, own.Learned) {
		c.Neighbors = append(c.Neighbors, routing.Neighbor{Address: n.Address, NextHop: fib.NextHop{Port: *n.Port, MAC: n.MAC}})
	}
	return c
}

// Watched returns the next hops of a switch's static routes that BFD watches over a link.
func (w *Writer) Watched(id topology.NodeID, link topology.LinkID) (hops []agentconf.StaticHop) {
	own, l := w.Own(id), &w.Links[link]
	if own == nil {
		return nil
	}
	far, addresses := l.Far(id), []netip.Addr(nil)
	if wiring := w.Nodes[far.Node].Own; wiring != nil {
		addresses = wiring.Addresses
	}
	for _, r := range own.Config.Static {
		for _, h := range r.NextHops {
			if h.BFD.On() && (h.Address == far.IPv4 || h.Address == far.IPv6 || slices.Contains(addresses, h.Address)) {
				hops = append(hops, h)
			}
		}
	}
	return hops
}
