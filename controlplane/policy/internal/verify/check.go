// Package verify holds a settled fabric's RIBs to an RPL program (algorithm 1 of the paper).
//
// It follows each route from its origin, from one switch's advertised path to the next, and so knows
// which switches it has crossed. It reads no path tag, and so works on policy from any source.
package verify

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
)

// view is a fabric at one moment.
type view interface {
	// seen reports whether a switch's RIB can be read.
	seen(topology.NodeID) bool
	state(topology.NodeID) filter.State
	up(topology.LinkID) bool
	// route has no paths where the switch has none. It may say what each peer is sent.
	route(id topology.NodeID, p netip.Prefix, explained bool) rib.RouteStatus
}

// A trail is the way that a route has come.
type trail struct {
	// nodes starts at the origin, or at the last switch outside the fabric.
	nodes []topology.NodeID
	// policy is nil where none governs it. It may be leaving another.
	policy, leaving *rpl.Policy
	// on has the paths of either that it has kept to.
	on []*rpl.Path
	in rpl.Case
	// lost says that it has crossed a switch that cannot be seen, or that it has leaked before.
	lost bool
}

// checker looks at one prefix at a time.
type checker struct {
	*lower.Fabric
	view
	*tally
	// peers has each switch's links, by its name for them.
	peers []map[string]topology.LinkID

	prefix netip.Prefix
	routes []rib.RouteStatus
	// trails has that of each switch's advertised path, once it is known.
	trails []*trail
}

func newChecker(f *lower.Fabric, v view, t *tally) *checker {
	c := &checker{Fabric: f, view: v, tally: t, peers: make([]map[string]topology.LinkID, len(f.Nodes))}
	for i, n := range f.Nodes {
		c.peers[i] = make(map[string]topology.LinkID, len(n.Links))
		for _, link := range n.Links {
			c.peers[i][f.PeerName(link, 1-f.Links[link].Side(topology.NodeID(i)))] = link
		}
	}
	c.routes, c.trails = make([]rib.RouteStatus, len(f.Nodes)), make([]*trail, len(f.Nodes))
	return c
}

func (c *checker) check(prefix netip.Prefix) {
	c.prefix = prefix
	clear(c.trails)
	for id := range c.routes {
		if c.routes[id] = (rib.RouteStatus{}); c.seen(topology.NodeID(id)) {
			c.routes[id] = c.route(topology.NodeID(id), prefix, false)
		}
	}
	for id := range topology.NodeID(len(c.routes)) {
		if len(c.routes[id].Paths) > 0 {
			c.checkReceived(id)
			c.checkSent(id)
		}
	}
}

func own(p *rib.PathStatus) bool { return strings.HasPrefix(p.Peer, "(") }

func effective(p *rib.PathStatus) *rib.Attributes { return cmp.Or(p.Effective, &p.Received) }

func (c *checker) advertised(id topology.NodeID) *rib.PathStatus {
	paths := c.routes[id].Paths
	if i := slices.IndexFunc(paths, func(p rib.PathStatus) bool { return p.Advertised }); i >= 0 {
		return &paths[i]
	}
	return nil
}

// start is the trail of a route that has some communities at a switch, and has been nowhere else.
func (c *checker) start(id topology.NodeID, has []attr.Community) *trail {
	t := &trail{nodes: []topology.NodeID{id}, policy: c.Governing(id, has)}
	if t.policy == nil {
		return t
	}
	if c.Inside(id) {
		if t.in.State = c.state(id); len(has) > 1 {
			t.leaving = c.leavingOf(has)
		}
	}
	for i, tag := range t.policy.Tags {
		if community := c.RouteTag(tag); slices.Contains(has, community) && (c.Inside(id) || !c.Owns(community)) {
			t.in.Tags |= 1 << i
		}
	}
	for _, p := range []*rpl.Policy{t.policy, t.leaving} {
		for i := 0; p != nil && i < len(p.Paths); i++ {
			if c.Starts(id, p, p.Paths[i]) {
				t.on = append(t.on, p.Paths[i])
			}
		}
	}
	return t
}

func (c *checker) leavingOf(has []attr.Community) *rpl.Policy {
	if i := slices.IndexFunc(c.Policies, func(p *rpl.Policy) bool { return slices.Contains(has, c.LeavingTag(p)) }); i >= 0 {
		return c.Policies[i]
	}
	return nil
}

// onward is the trail as it arrives at a neighbour. Its state is still that of the switches that it has left.
func (c *checker) onward(t *trail, to topology.NodeID) *trail {
	next := *t
	next.nodes, next.on = append(slices.Clip(t.nodes), to), nil
	for _, path := range t.on {
		if hop := path.First + len(t.nodes); hop <= path.Last && c.At(to, path.Hop(hop)) {
			next.on = append(next.on, path)
		}
	}
	return &next
}

// trailOf returns that of a path which a switch holds.
func (c *checker) trailOf(id topology.NodeID, p *rib.PathStatus) *trail {
	if own(p) {
		return c.start(id, p.Received.Communities)
	}
	link, known := c.peers[id][p.Peer]
	if !known {
		return &trail{nodes: []topology.NodeID{id}}
	}
	from := c.Links[link].Far(id).Node
	if !c.Inside(from) {
		return c.onward(c.start(from, p.Received.Communities), id)
	}
	return c.onward(c.leavingTrail(from), id)
}

// leavingTrail is that of what a switch inside advertises, with its own state.
func (c *checker) leavingTrail(id topology.NodeID) *trail {
	if c.trails[id] == nil {
		c.trails[id] = &trail{lost: true} // RIBs that were read at different times can make a circle
		if p := c.advertised(id); p != nil {
			c.trails[id] = c.departing(c.trailOf(id, p))
		}
	}
	return c.trails[id]
}

func (c *checker) departing(arrived *trail) *trail {
	t := *arrived
	t.lost = t.lost || len(t.nodes) > 1 && t.policy != nil && c.whyNot(arrived) != ""
	t.in.State = max(t.in.State, c.state(t.nodes[len(t.nodes)-1]))
	return &t
}

// whyNot says why a governed route should not have taken the last hop of its trail, or returns "".
func (c *checker) whyNot(t *trail) string {
	from, in := t.nodes[len(t.nodes)-2], rpl.Case{Tags: t.in.Tags}
	if c.Inside(from) {
		in.State = c.state(from)
	}
	switch {
	case len(t.on) == 0:
		return "which is on no path of " + t.policy.Name
	case !t.policy.Passes(in):
		return fmt.Sprintf("though %s does not let it past %s, which is %s", t.policy.Name, c.Nodes[from].Name, in.State)
	}
	return ""
}

// rank also returns the best of the policy's paths that a trail is on, or nil.
func (*checker) rank(t *trail) (best int, by *rpl.Path) {
	if t.policy == nil {
		return rpl.MaxRanks + 1, nil
	}
	best = rpl.MaxRanks
	for _, path := range t.on {
		if slices.Contains(t.policy.Paths, path) {
			if rank, _ := t.policy.Rank(path, t.in); !t.policy.Passes(t.in) {
				by = cmp.Or(by, path)
			} else if rank < best {
				best, by = rank, path
			}
		}
	}
	return best, by
}

func (c *checker) spell(t *trail) string { return strings.Join(c.Names(t.nodes), " -> ") }
