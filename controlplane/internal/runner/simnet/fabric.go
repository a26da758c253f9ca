// Package simnet runs a scenario's switches on a virtual clock, with no sockets
// or goroutines. Each switch is the agent's own RIB, route manager and budget, configured as
// the lab configures it. An [Order] decides when messages arrive, when writes
// take effect and when each switch is told of a step; the same one always gives
// the same run.
package simnet

import (
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// Fabric is what all runs of a scenario share. It never changes, so they may run at once.
type Fabric struct {
	*nodeconf.Writer
	// Profile is that of every switch with no program of its own.
	Profile fib.Profile
	// SliceController is nil without slices. Where it is left so, BGP alone routes.
	SliceController SliceController
	// epoch is the time of day at 0, which only the expiry of RPAs depends on.
	epoch   time.Time
	configs []config
	// quiet is the longest of the budgets', and alike says that Profile holds for switches with their own files too.
	quiet time.Duration
	alike bool
}

type config struct {
	router rib.Config
	peers  []rib.PeerConfig
	links  routing.Config
	// wiring has an item for each link, and then one for each further session on a link.
	wiring []wiring
}

// wiring is one end of a link, or of a session on it.
type wiring struct {
	link topology.LinkID
	port fib.Port
	// slot and farSlot count from 1 in the wiring of the two ends, and cable is the slot of its link.
	slot, farSlot, cable slot
	// index is that of its peer in the switch's configuration, or -1 where it has no session.
	index int
	// agreed is what the RIB is told of the session, and limit its most paths or 0.
	agreed rib.Session
	limit  int
	// patience is how long the far end may be silent.
	patience time.Duration
}

type slot uint32

// NewFabric configures every switch, or says why the scenario cannot be run.
func NewFabric(s *scenario.Scenario, now time.Time) (*Fabric, error) {
	f, start := &Fabric{Writer: nodeconf.New(s), Profile: fib.Profiles()[0], epoch: now, configs: make([]config, len(s.Nodes))}, s.Start()
	if s.Deploy.Profile != "" {
		f.Profile, _ = fib.ProfileNamed(s.Deploy.Profile) // the file's reader has checked it
	}
	if err := f.CheckPolicies(); err != nil {
		return nil, err
	}
	speakers := make([]bgp.Config, len(s.Nodes))
	for i := range f.configs {
		id, c := topology.NodeID(i), &f.configs[i]
		if err := s.BudgetOf(id).Validate(); err != nil {
			return nil, err
		}
		speakers[i], c.links, f.quiet = f.Speaker(start, id), f.Routing(id), max(f.quiet, s.BudgetOf(id).Quiet)
		c.router, c.peers = speakers[i].ForRIB()
		for at, link := range s.Nodes[id].Links {
			c.wiring = append(c.wiring, wiring{link: link, port: s.Links[link].Near(id).Port, slot: slot(at + 1), cable: slot(at + 1), index: -1})
		}
	}
	for link := range topology.LinkID(len(s.Links)) {
		f.wire(link, f.Sides(link, func(id topology.NodeID) *bgp.Config { return &speakers[id] }))
	}
	return f, nil
}

// wire joins the two ends of a link, and of each session on it.
func (f *Fabric) wire(link topology.LinkID, sessions [][2]bgp.Side) {
	ends := &f.Links[link].Ends
	var configs [2]*config
	var slots [2]slot
	for side, e := range ends {
		configs[side], slots[side] = &f.configs[e.Node], slot(slices.Index(f.Nodes[e.Node].Links, link)+1)
	}
	for i := range max(len(sessions), 1) {
		for side := 0; side < len(ends) && i > 0; side++ {
			c := configs[side]
			c.wiring = append(c.wiring, c.wiring[slots[side]-1])
			slots[side] = slot(len(c.wiring))
		}
		for side, c := range configs {
			w := &c.wiring[slots[side]-1]
			if w.slot, w.farSlot = slots[side], slots[1-side]; sessions == nil {
				continue
			}
			own, far := sessions[i][side], sessions[i][1-side]
			w.index = slices.IndexFunc(c.peers, func(p rib.PeerConfig) bool { return p.Name == own.Peer.Name })
			w.agreed, w.limit, w.patience = own.Session(far, far.Peer.Address), int(own.Peer.PrefixLimit), own.Peer.Patience(far.Peer)
		}
	}
}

func (f *Fabric) profile(id topology.NodeID) fib.Profile {
	if p := f.Programs[id]; p != nil {
		return p.Profile
	} else if own := f.Own(id); own != nil && !f.alike {
		return own.Config.Profile
	}
	return f.Profile
}

// Like returns the fabric with switches of the named profile.
func (f *Fabric) Like(profile string) (*Fabric, error) {
	like := *f
	like.alike = true
	var err error
	like.Profile, err = fib.ProfileNamed(profile)
	return &like, err
}

// Outage is what is out of order from the start, and stays so. The zero value is nothing.
type Outage struct {
	Nodes []topology.NodeID
	Links []topology.LinkID
}
