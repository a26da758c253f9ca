package agents

import (
	"context"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// Wiring is which switch is behind each port. It goes by MACs, since peers may have any name and address.
type Wiring struct {
	Sockets map[string]Sockets
	owners  map[fib.MAC][]string
}

// Sockets are a switch's ports, and its neighbours on them.
type Sockets struct {
	Ports     []agentapi.Port
	Neighbors []agentapi.Neighbor
}

// Wiring has the switches that answered, whatever the error.
func (p Pool) Wiring(ctx context.Context, names []string) (Wiring, error) {
	all, err := Collect(ctx, p, names, func(ctx context.Context, a Agent) (s Sockets, err error) {
		if s.Ports, err = gnmitree.All[agentapi.Port](ctx, a, gnmitree.At(agentapi.PortsPath)); err == nil {
			s.Neighbors, err = gnmitree.All[agentapi.Neighbor](ctx, a, gnmitree.At(agentapi.NeighborsPath))
		}
		return s, err
	})
	return WiringOf(all), err
}

// WiringOf joins the sockets of some switches.
func WiringOf(all map[string]Sockets) Wiring {
	w := Wiring{all, map[fib.MAC][]string{}}
	for name, s := range all {
		for _, port := range s.Ports {
			if !slices.Contains(w.owners[port.MAC], name) {
				w.owners[port.MAC] = append(w.owners[port.MAC], name)
			}
		}
	}
	return w
}

// Owner returns the switch that a neighbour is, or "" for one outside the fleet. Its addresses tell apart switches that share a MAC.
func (w Wiring) Owner(mac fib.MAC, addresses ...netip.Addr) string {
	owners := w.owners[mac]
	if len(owners) == 1 {
		return owners[0]
	}
	for _, name := range owners {
		for _, port := range w.Sockets[name].Ports {
			if port.MAC == mac && slices.ContainsFunc(port.Addresses, func(p netip.Prefix) bool { return slices.Contains(addresses, p.Addr()) }) {
				return name
			}
		}
	}
	return ""
}

// Behind returns, for a switch's front ports, the one switch that all of a port's packets go to. A port that
// leads only out of the fleet is not in it, and one that is shared has "".
func (w Wiring) Behind(name string) map[fib.Port]string {
	s, behind, outward := w.Sockets[name], map[fib.Port]string{}, map[fib.Port]bool{}
	over := map[fib.Port][]fib.Port{}
	for _, p := range s.Ports {
		over[p.ID] = p.Over
	}
	var visit func(port fib.Port, owner string)
	visit = func(port fib.Port, owner string) {
		parent, vlan := port.Split()
		known, seen := behind[port]
		switch {
		case port.IsBridge() || len(over[port]) > 0:
			for _, under := range over[port] {
				visit(under, owner)
				if port.IsBridge() { // what it floods goes anywhere
					visit(under, "")
				}
			}
		case vlan != 0:
			visit(parent, owner)
		case owner == "":
			outward[port] = true
		case seen && known != owner:
			behind[port] = ""
		default:
			behind[port] = owner
		}
	}
	for _, n := range s.Neighbors {
		visit(n.Port, w.Owner(n.MAC, n.Address))
	}
	for port := range behind {
		if outward[port] {
			behind[port] = ""
		}
	}
	return behind
}
