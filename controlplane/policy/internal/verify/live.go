package verify

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

const askAtOnce = 32

// agent is what one has said.
type agent struct {
	overview agentapi.Overview
	peers    []agentapi.Peer
	routes   map[netip.Prefix]rib.RouteStatus
}

// live is a fabric as its agents report it. The switches that have none come after those that do.
type live struct {
	agents []agent
	down   map[topology.LinkID]bool
}

func (l live) seen(id topology.NodeID) bool { return int(id) < len(l.agents) }
func (l live) up(link topology.LinkID) bool { return !l.down[link] }

func (l live) state(id topology.NodeID) filter.State {
	if !l.seen(id) {
		return filter.Live
	}
	return l.agents[id].overview.State
}

func (l live) route(id topology.NodeID, p netip.Prefix, _ bool) rib.RouteStatus {
	return l.agents[id].routes[p]
}

// Live verifies what some agents hold: of the prefixes that are given, or else of all. The topology is that of their peers' names.
func Live(ctx context.Context, p *rpl.Program, lock *lower.Lock, devices []fleetapi.Placement, security *tls.Config, only []netip.Prefix) (Result, error) {
	if len(devices) == 0 {
		return Result{}, fmt.Errorf("%w: there are no switches to ask", errRefused)
	}
	l := live{agents: make([]agent, len(devices)), down: map[topology.LinkID]bool{}}
	group, asking := errgroup.WithContext(ctx)
	group.SetLimit(askAtOnce)
	for i, d := range devices {
		group.Go(func() error {
			if err := l.agents[i].ask(asking, d.Address, security, only); err != nil {
				return fmt.Errorf("%s: %w", d.Name, err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return Result{}, err
	}
	f, err := lower.Bind(p, l.topology(devices), lock)
	if err == nil {
		err = f.Check()
	}
	if err != nil {
		return Result{}, fmt.Errorf("%w: %w", errRefused, err)
	}
	c, all := newChecker(f, l, newTally()), map[netip.Prefix]bool{}
	for _, a := range l.agents {
		for prefix := range a.routes {
			all[prefix] = true
		}
	}
	for _, prefix := range slices.SortedFunc(maps.Keys(all), netip.Prefix.Compare) {
		c.check(prefix)
	}
	var unseen []string
	for id := topology.NodeID(len(devices)); int(id) < len(f.Nodes); id++ {
		if f.Inside(id) {
			unseen = append(unseen, f.Nodes[id].Name)
		}
	}
	if c.Cases, c.Switches = 1, len(devices); unseen != nil {
		c.Notes = append(c.Notes, "no agent was asked on these, so no route was followed across them: "+texttable.Some(unseen))
	}
	return c.finish()
}

func (a *agent) ask(ctx context.Context, address string, security *tls.Config, only []netip.Prefix) error {
	client, err := agentapi.Dial(ctx, address, security)
	if err != nil {
		return err
	}
	defer client.Close()
	if a.overview, err = gnmitree.One[agentapi.Overview](ctx, client, gnmitree.At(agentapi.OverviewPath)); err != nil {
		return err
	}
	if a.peers, err = gnmitree.All[agentapi.Peer](ctx, client, gnmitree.At(agentapi.PeersPath)); err != nil {
		return err
	}
	queries := []gnmitree.Path{gnmitree.At(agentapi.RoutesPath)}
	if only != nil {
		queries = nil
	}
	for _, p := range only {
		queries = append(queries, gnmitree.At(agentapi.RoutesPath).Keyed("prefix", p.String()))
	}
	a.routes = map[netip.Prefix]rib.RouteStatus{}
	for i := 0; i < len(queries) && err == nil; i++ {
		err = gnmitree.Each(ctx, client, queries[i], func(r agentapi.Route) error {
			if r.BGP != nil {
				a.routes[r.Prefix] = *r.BGP
			}
			return nil
		})
	}
	return err
}

// topology has a link for each session. One that two agents report is one link.
func (l live) topology(devices []fleetapi.Placement) *topology.Topology {
	t, ids := new(topology.Topology), map[string]topology.NodeID{}
	for i, d := range devices {
		ids[d.Name], t.Nodes = topology.NodeID(i), append(t.Nodes, topology.Node{Name: d.Name, ASN: l.agents[i].overview.ASN})
	}
	type ends struct {
		a, b     topology.NodeID
		parallel int
	}
	links := map[ends]topology.LinkID{}
	for i, a := range l.agents {
		for _, peer := range a.peers {
			name, parallel := topology.SwitchOf(peer.Name)
			if _, known := ids[name]; !known {
				ids[name], t.Nodes = topology.NodeID(len(t.Nodes)), append(t.Nodes, topology.Node{Name: name, ASN: peer.ASN})
			}
			near, far := topology.NodeID(i), ids[name]
			key := ends{min(near, far), max(near, far), parallel}
			if _, known := links[key]; !known {
				links[key], t.Links = topology.LinkID(len(t.Links)), append(t.Links, topology.Link{Ends: [2]topology.End{{Node: near}, {Node: far}}, Parallel: parallel})
				t.Nodes[near].Links, t.Nodes[far].Links = append(t.Nodes[near].Links, links[key]), append(t.Nodes[far].Links, links[key])
			}
			l.down[links[key]] = l.down[links[key]] || peer.Session == nil
		}
	}
	return t
}
