package agent

import (
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/gnmitree"
)

const maxRequestBytes = 1 << 20

func (a *Agent) serveAPI(ctx context.Context) error {
	if a.apiListener == nil {
		return nil
	}
	security := a.now.Load().APITLS
	if address := a.apiListener.Addr(); access.CheckListen(address.String(), security, false) != nil {
		a.log.Warn("anyone who can reach the API can change routing and the budget; set api.tls with a ca", "api", address.String())
	}
	return a.tree().Serve(ctx, gnmitree.Door{Listener: a.apiListener, TLS: security, MaxRequestBytes: maxRequestBytes, Log: a.log})
}

func (a *Agent) tree() *gnmitree.Server {
	return &gnmitree.Server{
		Model: &gnmi.ModelData{Name: "headgate-agent", Organization: "Headgate", Version: "1"},
		Edit:  a.edit, Arbitrate: a.fence.arbitrate, SlicesEdit: true,
		Branches: append([]gnmitree.Branch{
			gnmitree.Document(agentapi.SystemPath, a.system),
			gnmitree.Document(agentapi.OverviewPath, a.overview),
			gnmitree.Document(agentapi.DrainedPath, func() bool { return a.now.Load().drained() }),
			gnmitree.Document(agentapi.StatePath, func() filter.State { return a.now.Load().state() }),
			gnmitree.Document(agentapi.StagedPath, func() string { return a.now.Load().staged().Text() }),
			gnmitree.Document(agentapi.TargetPath, func() agentapi.Target { return a.target(a.plane.Status()) }),
			gnmitree.Document(agentapi.BudgetPath, func() fib.Budget { return a.now.Load().budget() }),
			gnmitree.Document(agentapi.SummaryPath, func() agentapi.Summary { return a.summary(a.Summary()) }),
			gnmitree.List(agentapi.ResourcesPath, "name", keyed(a.resources, func(r agentapi.Resource) fib.ResourceName { return r.Name }), nil),
			gnmitree.List(agentapi.PortsPath, "id", keyed(a.ports, func(p agentapi.Port) fib.Port { return p.ID }), nil),
			gnmitree.List(agentapi.NeighborsPath, "address", keyed(a.neighbors, func(n agentapi.Neighbor) netip.Addr { return n.Address }), nil),
			gnmitree.List(agentapi.PeersPath, "name", keyed(a.peers, func(p agentapi.Peer) string { return p.Name }), nil),
			gnmitree.List(agentapi.GroupsPath, "id", keyed(a.groups, func(g agentapi.Group) uint32 { return g.ID }), nil),
			gnmitree.List(agentapi.RoutesPath, "prefix", a.routes, a.findRoute),
			gnmitree.List(agentapi.DegradedPath, "prefix", a.degraded, nil),
			gnmitree.List(agentapi.LookupPath, "address", unlisted, a.lookup),
		}, slices.Concat(a.rpaBranches(), a.slices.Branches(), a.egressBranches())...),
	}
}

func keyed[T any, K comparable](list func() []T, key func(T) K) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		for _, item := range list() {
			if !yield(fmt.Sprint(key(item)), item) {
				return
			}
		}
	}
}

func (a *Agent) system() agentapi.System {
	s := a.now.Load()
	phase, _ := a.phase.Load().(agentapi.Phase)
	return agentapi.System{
		Name: s.Name, ASN: s.BGP.ASN, RouterID: s.BGP.RouterID, Started: a.started, Phase: phase, BGPAddress: a.Addresses().BGP,
		Version: a.version, Features: agentapi.Features, Drained: s.drained(),
		KeepsChanges: a.state != nil, BudgetChanged: s.changes.Budget != nil, ReloadError: s.reloadError,
	}
}

func (a *Agent) target(s dataplane.Status) agentapi.Target {
	t := a.now.Load().Target
	return agentapi.Target{
		Address: t.Address, DeviceID: t.DeviceID, Profile: t.Profile,
		Connected: s.Connected, Primary: s.Primary, Problem: s.Problem, Updates: s.Updates, Refused: s.Refused, Repairs: s.Repairs,
		StreamErrors: s.StreamErrors, LinkStateErrors: a.carriers.errors.Load(), Faults: a.faults(),
	}
}

func (a *Agent) faults() []agentapi.Fault {
	plane := a.plane.Faults()
	return slices.DeleteFunc([]agentapi.Fault{
		{Kind: agentapi.SetupFault, Cause: plane.Setup},
		{Kind: agentapi.WriteFault, Cause: plane.Writes},
		{Kind: agentapi.PacketFault, Cause: plane.Packets},
		{Kind: agentapi.LinkStateFault, Cause: a.carriers.problem()},
	}, func(f agentapi.Fault) bool { return f.Cause == "" })
}

func (a *Agent) summary(s fib.Summary) agentapi.Summary {
	return agentapi.Summary{
		Routes: s.Routes, Waiting: s.Waiting, Held: s.Held, Degraded: s.Degraded, WorstError: s.WorstError, MeanError: s.MeanError,
		WantedGroups: s.WantedGroups, PeakWantedGroups: s.PeakWantedGroups, Settled: s.Settled, RIB: a.speaker.Summary(),
	}
}

func (a *Agent) ports() (ports []agentapi.Port) {
	s := a.now.Load()
	for _, p := range s.Ports {
		port := agentapi.Port{ID: p.ID, MAC: p.MAC, Addresses: p.Addresses, Enabled: s.enabled(p), Up: s.up(p), Link: p.Link}
		if s.Host != nil {
			port.Interface = hostif.Name(p.ID)
		}
		ports = append(ports, port)
	}
	return ports
}

func (a *Agent) neighbors() (neighbors []agentapi.Neighbor) {
	s := a.now.Load()
	usable := s.usablePorts()
	for i, n := range s.neighbors() {
		neighbors = append(neighbors, agentapi.Neighbor{Address: n.Address, NextHop: n.NextHop(), Resolved: usable[n.Port], Learned: i >= len(s.Neighbors)})
	}
	return neighbors
}

func (a *Agent) peers() (peers []agentapi.Peer) {
	configured := a.now.Load().BGP.Peers
	for i, status := range a.speaker.Peers() {
		peer := agentapi.Peer{PeerStatus: status}
		// The two lists are in the same order, except in the middle of a reload.
		if i < len(configured) && configured[i].Address == status.Address {
			peer.Passive, peer.Disabled = configured[i].Passive, configured[i].Disabled
		}
		peers = append(peers, peer)
	}
	return peers
}

func (a *Agent) groups() (groups []agentapi.Group) {
	w := a.bridge.wiring.Load()
	for _, g := range a.plane.Groups() {
		group := agentapi.Group{ID: g.ID, Slots: g.Slots, Classes: g.Classes, Routes: g.Routes}
		for _, p := range g.Paths {
			group.Members = append(group.Members, agentapi.Member{NextHop: w.name(p.NextHop), Weight: p.Weight})
		}
		groups = append(groups, group)
	}
	return groups
}
