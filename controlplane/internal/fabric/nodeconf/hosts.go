package nodeconf

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// Hosts returns the addresses of a switch's hosts, in order.
func (w *Writer) Hosts(n *scenario.NodeState) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(w.hosts), func(a netip.Addr) bool { return !w.LivesOn(n, a) || w.IsSwitch(a) })
}

// LivesOn reports whether a switch has a host with an address. One that
// originates a default route does not have the hosts of every rack.
func (w *Writer) LivesOn(n *scenario.NodeState, a netip.Addr) bool {
	o, ok := n.Covering(a)
	if !ok || o.Packets != topology.Accept {
		return false
	}
	home, ok := w.homes.LookupPrefixLPM(netip.PrefixFrom(a, a.BitLen()))
	return !ok || home.Bits() <= o.Prefix.Bits()
}

// hostPort adds the port that the hosts are on, and those of them that the switch is not to learn.
func (w *Writer) hostPort(id topology.NodeID, n *scenario.NodeState, ports, neighbors *list) {
	var subnets []netip.Prefix
	more := ""
	if w.InBand {
		subnets = w.subnets(n)
		more = fmt.Sprintf(", link: %s, addresses: [%q, %q", topology.Wire(topology.HostPort), topology.GatewayIPv4, topology.GatewayIPv6)
		for _, s := range subnets {
			more += fmt.Sprintf(", %q", s)
		}
		more += "]"
	} else if own := w.subnets(n); w.Slicing != nil && w.Nodes[id].Block != "" && own != nil {
		// A leaf's probes come home to it.
		more = fmt.Sprintf(", addresses: [%q]", netip.PrefixFrom(own[0].Addr(), own[0].Addr().BitLen()))
	}
	ports.addf("id: %d, mac: %q%s", topology.HostPort, w.Nodes[id].Access.MAC, more)
	for _, a := range w.Hosts(n) {
		// The first and last address of a subnet cannot be resolved.
		if !slices.ContainsFunc(subnets, func(s netip.Prefix) bool { return s.Contains(a.Prev()) && s.Contains(a.Next()) }) {
			neighbors.addf("address: %q, mac: %q, port: %d", a, topology.HostMAC, topology.HostPort)
		}
	}
}

// subnets returns the switch's addresses in the first prefix of each family
// that is like a rack's. There it learns its hosts. It does not in more, since
// all namespaces share one small table of learned neighbours.
func (w *Writer) subnets(n *scenario.NodeState) (subnets []netip.Prefix) {
	const shortest, leastHostBits = 16, 3
	for _, o := range n.Origins {
		p, own := o.Prefix, topology.Host(o.Prefix).Next()
		_, taken := slices.BinarySearchFunc(w.hosts, own, netip.Addr.Compare)
		if o.Packets == topology.Accept && p.Bits() >= shortest && p.Bits() <= own.BitLen()-leastHostBits && !taken &&
			!slices.ContainsFunc(subnets, func(s netip.Prefix) bool { return s.Addr().Is4() == own.Is4() }) {
			subnets = append(subnets, netip.PrefixFrom(own, p.Bits()))
		}
	}
	return subnets
}

// Routes bounds those of one switch: for the prefixes, the hosts, and each link's subnet and two addresses.
func (w *Writer) Routes() int { return w.origins + len(w.hosts) + 3*len(w.Links) }
