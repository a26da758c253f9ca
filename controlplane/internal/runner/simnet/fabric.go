// Package simnet runs a scenario's switches on a virtual clock, with no sockets
// or goroutines. Each switch is the agent's own RIB and budget, configured as
// the lab configures it. An [Order] decides when messages arrive, when writes
// take effect and when each switch is told of a step; the same one always gives
// the same run.
package simnet

import (
	"errors"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

const owner = agentapi.BGPOwner

// Fabric is what all runs of a scenario share. It never changes, so they may run at once.
type Fabric struct {
	*nodeconf.Writer
	// epoch is the time of day at 0, which only the expiry of RPAs depends on.
	epoch   time.Time
	configs []config
}

type config struct {
	router    rib.Config
	peers     []rib.PeerConfig
	neighbors map[netip.Addr]fib.NextHop
}

// NewFabric configures every switch, or says why the scenario cannot be run.
func NewFabric(s *scenario.Scenario, now time.Time) (*Fabric, error) {
	if s.Slicing != nil {
		return nil, errors.New(`slices are routed by their controllers and not by BGP, so a scenario with "slicing" cannot be rehearsed; use "headgate lab run"`)
	}
	if s.Egress != nil {
		return nil, errors.New(`the egress controller goes by sampled packets, so a scenario with "egress" cannot be rehearsed; use "headgate lab run", or "headgate egress plan"`)
	}
	if err := s.Budget.Validate(); err != nil {
		return nil, err
	}
	f, start := &Fabric{Writer: nodeconf.New(s), epoch: now, configs: make([]config, len(s.Nodes))}, s.Start()
	if err := f.CheckPolicies(); err != nil {
		return nil, err
	}
	for i := range f.configs {
		id, c := topology.NodeID(i), &f.configs[i]
		speaker := f.Speaker(start, id)
		c.router, c.peers = speaker.ForRIB()
		c.neighbors = map[netip.Addr]fib.NextHop{}
		for _, link := range s.Nodes[id].Links {
			l := &s.Links[link]
			far := l.Far(id)
			hop := fib.NextHop{Port: l.Ends[l.Side(id)].Port, MAC: far.Node.MAC(far.Port)}
			c.neighbors[far.IPv4], c.neighbors[far.IPv6] = hop, hop
		}
	}
	return f, nil
}

// Outage is what is out of order from the start, and stays so. The zero value is nothing.
type Outage struct {
	Nodes []topology.NodeID
	Links []topology.LinkID
}
