package inject

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/gnmitree"
)

// Agent is what must be known of the agent that gets the routes.
type Agent struct {
	listen    netip.AddrPort
	peers     []bgp.Peer // those that a recorded peer may stand in for
	neighbors [attr.NumFamilies][]netip.Addr
}

// AgentFromConfig reads the agent's configuration file.
func AgentFromConfig(path string) (*Agent, error) {
	c, err := agentconf.Load(path)
	if err != nil {
		return nil, err
	}
	a := &Agent{peers: slices.DeleteFunc(c.BGP.Peers, func(p bgp.Peer) bool { return p.Disabled || p.Range.IsValid() })}
	for i := range a.peers {
		a.peers[i].ASN = bgp.PeerAS(a.peers[i].ASN.Number(c.BGP.ASN))
	}
	for _, n := range c.Neighbors {
		if slices.ContainsFunc(c.Ports, func(p agentconf.Port) bool { return p.ID == *n.Port && p.IsEnabled() }) {
			a.addNeighbor(n.Address)
		}
	}
	if err := a.finish(string(c.Listen.BGP), "127.0.0.1"); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return a, nil
}

// AgentFromAPI asks a running agent. Peers that are up already are left alone.
func AgentFromAPI(ctx context.Context, address string, security *tls.Config) (*Agent, error) {
	client, err := agentapi.Dial(ctx, address, security)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	a := new(Agent)
	err = errors.Join(
		gnmitree.Each(ctx, client, gnmitree.At(agentapi.PeersPath), func(p agentapi.Peer) error {
			if !p.Disabled && p.State != bgp.Established {
				a.peers = append(a.peers, bgp.Peer{Name: p.Name, Address: p.Address, ASN: bgp.PeerAS(p.ASN)})
			}
			return nil
		}),
		gnmitree.Each(ctx, client, gnmitree.At(agentapi.NeighborsPath), func(n agentapi.Neighbor) error {
			if n.Resolved {
				a.addNeighbor(n.Address)
			}
			return nil
		}),
	)
	if err == nil {
		host, _, _ := net.SplitHostPort(address)
		err = a.finish(client.System.BGPAddress, host)
	}
	if err != nil {
		return nil, fmt.Errorf("the agent at %s: %w", address, err)
	}
	return a, nil
}

func (a *Agent) addNeighbor(address netip.Addr) {
	family := attr.FamilyOf(address)
	a.neighbors[family] = append(a.neighbors[family], address)
}

// finish settles where to connect: to host, where the agent listens everywhere.
func (a *Agent) finish(listen, host string) error {
	if listen == "" {
		return errors.New("listen.bgp is off, so nothing can connect")
	}
	address, err := net.ResolveTCPAddr("tcp", listen)
	if err == nil && address.IP.IsUnspecified() {
		address, err = net.ResolveTCPAddr("tcp", net.JoinHostPort(host, fmt.Sprint(address.Port)))
	}
	if err != nil {
		return fmt.Errorf("listen.bgp: %w", err)
	}
	a.listen = netip.AddrPortFrom(address.AddrPort().Addr().Unmap(), address.AddrPort().Port())
	a.peers = slices.DeleteFunc(a.peers, func(p bgp.Peer) bool { return p.Address.Is4() != a.listen.Addr().Is4() || !isLocal(p.Address) })

	const help = `"headgate inject FILE --print-config" writes a configuration that fits the file`
	switch {
	case a.listen.Port() == 0:
		return errors.New("listen.bgp has port 0, so only the running agent knows it; use --api")
	case len(a.peers) == 0:
		return errors.New("it has no free peer whose address is one of this machine's, such as 127.0.0.1; " + help)
	case len(a.neighbors[attr.IPv4])+len(a.neighbors[attr.IPv6]) == 0:
		return errors.New("it has no neighbour on an enabled port to map next hops to; " + help)
	}
	return nil
}

// isLocal reports whether a connection can come from the address.
func isLocal(address netip.Addr) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	if err == nil {
		conn.Close()
	}
	return err == nil
}

// assign gives each recorded peer one of the agent's: one of the same AS where
// there is one, and else the next that is free. There must be enough.
func (a *Agent) assign(recorded []*recordedPeer) []bgp.Peer {
	free, assigned := slices.Clone(a.peers), make([]bgp.Peer, len(recorded))
	for _, anyAS := range []bool{false, true} {
		for i, r := range recorded {
			j := slices.IndexFunc(free, func(p bgp.Peer) bool { return anyAS || uint32(p.ASN) == r.ASN })
			if j >= 0 && !assigned[i].Address.IsValid() {
				assigned[i] = free[j]
				free = slices.Delete(free, j, j+1)
			}
		}
	}
	return assigned
}

// mapNextHops keeps a next hop that is a neighbour, and deals the others out in
// turn among the neighbours of the routes' family. With none of that family,
// those of the other do (RFC 8950, and mapped addresses as in RFC 4798).
func (a *Agent) mapNextHops(hops []recordedHop) map[recordedHop]netip.Addr {
	mapped := map[recordedHop]netip.Addr{}
	var turn [attr.NumFamilies]int
	for _, hop := range hops {
		neighbors := a.neighbors[hop.family]
		if len(neighbors) == 0 {
			neighbors = slices.Concat(a.neighbors[:]...)
		}
		if slices.Contains(neighbors, hop.address) {
			mapped[hop] = hop.address
		} else {
			mapped[hop] = neighbors[turn[hop.family]%len(neighbors)]
			turn[hop.family]++
		}
	}
	return mapped
}
