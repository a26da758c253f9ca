// Package simnet runs a scenario's switches on a virtual clock, with no sockets
// or goroutines. Each switch is the agent's own RIB, route manager and budget, configured as
// the lab configures it. An [Order] decides when messages arrive, when writes
// take effect and when each switch is told of a step; the same one always gives
// the same run.
package simnet

import (
	"errors"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// Fabric is what all runs of a scenario share. It never changes, so they may run at once.
type Fabric struct {
	*nodeconf.Writer
	// Profile is that of every switch with no program of its own.
	Profile fib.Profile
	// epoch is the time of day at 0, which only the expiry of RPAs depends on.
	epoch   time.Time
	configs []config
}

type config struct {
	router rib.Config
	peers  []rib.PeerConfig
	links  routing.Config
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
	f, start := &Fabric{Writer: nodeconf.New(s), Profile: fib.Profiles()[0], epoch: now, configs: make([]config, len(s.Nodes))}, s.Start()
	if err := f.CheckPolicies(); err != nil {
		return nil, err
	}
	for i := range f.configs {
		id, c := topology.NodeID(i), &f.configs[i]
		speaker := f.Speaker(start, id)
		c.router, c.peers = speaker.ForRIB()
		c.links.TransitOnly = true
		var bundles []routing.Interface
		for _, link := range s.Nodes[id].Links {
			l := &s.Links[link]
			far := l.Far(id)
			hop := fib.NextHop{Port: l.Ends[l.Side(id)].Port, MAC: far.Node.MAC(far.Port)}
			c.links.Interfaces = append(c.links.Interfaces, routing.Interface{Port: hop.Port})
			if !s.HasSession(link) {
				continue
			} else if l.Bundle != nil {
				bundle := routing.Interface{Port: fib.Bundle(uint16(hop.Port)), Bundle: &routing.Bundle{MinLinks: 1}}
				for i := range fib.Port(len(l.Bundle)) {
					bundle.Bundle.Members = append(bundle.Bundle.Members, routing.Member{Port: hop.Port + i, Speed: 1})
				}
				bundles, hop.Port = append(bundles, bundle), bundle.Port
			}
			c.links.Neighbors = append(c.links.Neighbors, routing.Neighbor{Address: far.IPv4, NextHop: hop})
			if f.Families().Has(attr.IPv6) {
				c.links.Neighbors = append(c.links.Neighbors, routing.Neighbor{Address: far.IPv6, NextHop: hop})
			}
		}
		c.links.Interfaces = append(c.links.Interfaces, bundles...)
	}
	return f, nil
}

func (f *Fabric) profile(id topology.NodeID) fib.Profile {
	if p := f.Programs[id]; p != nil {
		return p.Profile
	}
	return f.Profile
}

// Like returns the fabric with switches of the named profile.
func (f *Fabric) Like(profile string) (*Fabric, error) {
	like := *f
	var err error
	like.Profile, err = fib.ProfileNamed(profile)
	return &like, err
}

// Outage is what is out of order from the start, and stays so. The zero value is nothing.
type Outage struct {
	Nodes []topology.NodeID
	Links []topology.LinkID
}
