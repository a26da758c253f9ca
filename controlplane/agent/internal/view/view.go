// Package view is what an agent shows of its routing: in the API, in the metrics, and to a probe.
package view

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/headgate/headgate/controlplane/agent/internal/events"
	"github.com/headgate/headgate/controlplane/agent/internal/ports"
	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/rpas"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/agent/internal/wires"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/gnmitree"
)

// View reads the agent's parts, and changes none of them.
type View struct {
	Settings *settings.Store
	Router   *router.Router
	Carriers *ports.Carriers
	Wires    *wires.Wires
	RPAs     *rpas.Store
	Journal  *events.Journal
	Metrics  prometheus.Gatherer
	Log      *slog.Logger

	Version, BGPAddress string
	Started             time.Time

	warnings warnings
	recent   recentStatus
	meter    meter
	punts    [len(puntNames)]atomic.Uint64
}

// Branches is its part of the API.
func (v *View) Branches() []gnmitree.Branch {
	return append([]gnmitree.Branch{
		gnmitree.Document(agentapi.SystemPath, v.system),
		gnmitree.Document(agentapi.OverviewPath, v.overview),
		gnmitree.Document(agentapi.DrainedPath, func() bool { return v.Settings.Now().Drained() }),
		gnmitree.Document(agentapi.StatePath, func() filter.State { return v.Settings.Now().State() }),
		gnmitree.Document(agentapi.StagedPath, func() string { return v.Settings.Now().Staged().Text() }),
		gnmitree.Document(agentapi.TargetPath, func() agentapi.Target { return v.target(v.Router.Plane.Status()) }),
		gnmitree.Document(agentapi.BudgetPath, func() fib.Budget { return v.Settings.Now().Limits() }),
		gnmitree.Document(agentapi.SummaryPath, func() agentapi.Summary { return v.summary(v.Router.Plane.Status().Summary) }),
		gnmitree.List(agentapi.ResourcesPath, "name", gnmitree.Keyed(v.resources, func(r agentapi.Resource) fib.ResourceName { return r.Name }), nil),
		gnmitree.List(agentapi.PortsPath, "id", gnmitree.Keyed(v.ports, func(p agentapi.Port) fib.Port { return p.ID }), nil),
		gnmitree.List(agentapi.NeighborsPath, "address", gnmitree.Keyed(v.neighbors, func(n agentapi.Neighbor) netip.Addr { return n.Address }), nil),
		gnmitree.List(agentapi.PeersPath, "name", gnmitree.Keyed(v.peers, func(p agentapi.Peer) string { return p.Name }), nil),
		gnmitree.List(agentapi.RangesPath, "name", gnmitree.Keyed(v.Router.Speaker.Ranges, func(r bgp.RangeStatus) string { return r.Name }), nil),
		gnmitree.List(agentapi.BFDPath, "path", gnmitree.Keyed(v.Router.BFD.Sessions, bfdKey), nil),
		gnmitree.List(agentapi.GroupsPath, "id", gnmitree.Keyed(v.groups, func(g agentapi.Group) uint32 { return g.ID }), nil),
		gnmitree.List(agentapi.RoutesPath, "prefix", v.routes, v.findRoute),
		gnmitree.List(agentapi.RoutePagesPath, "number", v.routePages, nil).OnlyByName(),
		gnmitree.List(agentapi.DegradedPath, "prefix", v.degraded, nil),
		gnmitree.List(agentapi.LookupPath, "address", gnmitree.Unlisted, v.lookup),
		gnmitree.List(agentapi.ExplainPath, "prefix", gnmitree.Unlisted, v.explain),
	}, v.onCallBranches()...)
}

func (v *View) system() agentapi.System {
	s := v.Settings.Now()
	return agentapi.System{
		Name: s.Name, ASN: s.BGP.ASN, RouterID: s.BGP.RouterID, Started: v.Started, Phase: v.Router.Phase(), BGPAddress: v.BGPAddress,
		Version: v.Version, Features: agentapi.Features, Drained: s.Drained(),
		KeepsChanges: v.Settings.Keeps(), BudgetChanged: s.Changes.Budget != nil, ReloadError: s.ReloadError,
	}
}

func (v *View) target(s dataplane.Status) agentapi.Target {
	t := v.Settings.Now().Target
	linkFault, linkErrors := v.Carriers.Problem()
	return agentapi.Target{
		Address: t.Address, DeviceID: t.DeviceID, Profile: t.Profile,
		Connected: s.Connected, Primary: s.Primary, Problem: s.Problem, Updates: s.Updates, Refused: s.Refused, Repairs: s.Repairs,
		StreamErrors: s.StreamErrors, LinkStateErrors: linkErrors, Faults: v.faults(linkFault),
	}
}

func (v *View) faults(links string) []agentapi.Fault {
	plane := v.Router.Plane.Faults()
	return slices.DeleteFunc([]agentapi.Fault{
		{Kind: agentapi.SetupFault, Cause: plane.Setup},
		{Kind: agentapi.WriteFault, Cause: plane.Writes},
		{Kind: agentapi.PacketFault, Cause: plane.Packets},
		{Kind: agentapi.LinkStateFault, Cause: links},
	}, func(f agentapi.Fault) bool { return f.Cause == "" })
}

func (v *View) summary(s fib.Summary) agentapi.Summary {
	return agentapi.Summary{
		Routes: s.Routes, Waiting: s.Waiting, Held: s.Held, Degraded: s.Degraded, WorstError: s.WorstError, MeanError: s.MeanError,
		MovedFlows: s.MovedFlows, LeastMovedFlows: s.LeastMovedFlows,
		BusiestLink: s.BusiestLink, TooWide: s.TooWide,
		WantedGroups: s.WantedGroups, PeakWantedGroups: s.PeakWantedGroups, Settled: s.Settled, RIB: v.Router.Speaker.Summary(),
	}
}

func (v *View) ports() (list []agentapi.Port) {
	s, links, loads := v.Settings.Now(), v.Router.Links(), v.loads()
	for _, p := range s.Ports {
		port := agentapi.Port{
			ID: p.ID, Name: p.Name, MAC: p.MAC, Addresses: p.Addresses, Enabled: s.Enabled(p), Shutdown: p.Shutdown, Up: links.Up(p.ID), Link: p.Link, Load: loads[p.ID], Over: p.Over,
		}
		if s.Host != nil && p.Routed {
			port.Interface = hostif.Name(p.ID)
		}
		list = append(list, port)
	}
	return list
}

func (v *View) neighbors() (neighbors []agentapi.Neighbor) {
	links := v.Router.Links()
	for i, n := range links.All {
		neighbors = append(neighbors, agentapi.Neighbor{Address: n.Address, NextHop: n.NextHop, Resolved: links.Usable(n.Port), Learned: i >= len(links.Neighbors)})
	}
	return neighbors
}

func (v *View) peers() (peers []agentapi.Peer) {
	for _, status := range v.Router.Speaker.Peers() {
		peers = append(peers, agentapi.Peer{PeerStatus: status})
	}
	return peers
}

func (v *View) groups() (groups []agentapi.Group) {
	names := namesOf(v.Router.Links())
	for _, g := range v.Router.Plane.Groups() {
		group := agentapi.Group{ID: g.ID, Slots: g.Slots, Classes: g.Classes, Routes: g.Routes}
		for _, p := range g.Paths {
			group.Members = append(group.Members, agentapi.Member{NextHop: names.of(p.NextHop), Weight: p.Weight})
		}
		groups = append(groups, group)
	}
	return groups
}

// Unready says why the switch should get no traffic, or is empty. It takes the
// locks that routing takes, so a wedged agent fails the probe.
func (v *View) Unready() string {
	v.Router.Speaker.Summary()
	switch t, phase := v.target(v.Router.Plane.Status()), v.Router.Phase(); {
	case !t.Connected || !t.Primary:
		return fmt.Sprintf("not in control of the switch at %s: %s", t.Address, t.Problem)
	case len(t.Faults) > 0:
		var causes []string
		for _, f := range t.Faults {
			causes = append(causes, f.Cause)
		}
		return strings.Join(causes, "\n")
	case phase == agentapi.Starting:
		return "reading the switch"
	case phase == agentapi.Restarting:
		return "holding the switch's routes until the peers have sent theirs"
	}
	return ""
}
