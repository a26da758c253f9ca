package verify

import (
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/rpa"
)

// held is a usable path with its place in the policy's preference.
type held struct {
	*rib.PathStatus
	trail *trail
	rank  int
}

// checkReceived looks for leaks among a switch's paths, and at which of them it uses.
func (c *checker) checkReceived(id topology.NodeID) {
	var paths []held
	rankable := c.Inside(id) && !slices.ContainsFunc(c.routes[id].RPAs, func(r rib.Ruling) bool { return r.Kind == rpa.KindPathSelection })
	for i := range c.routes[id].Paths {
		p := &c.routes[id].Paths[i]
		// What a switch outside makes of a route is not the fabric's doing.
		if !p.Valid && (c.Inside(id) || p.Why != nil && p.Why.Stage == rib.StageLoop) {
			continue
		}
		t := c.trailOf(id, p)
		if !c.Inside(id) && (len(t.nodes) < 2 || !c.Inside(t.nodes[len(t.nodes)-2])) {
			continue
		}
		sound := c.checkPath(id, p, t)
		if rankable = rankable && sound && !own(p); !slices.Contains(effective(p).Communities, attr.GracefulShutdown) && !p.LongLivedStale {
			rank, _ := c.rank(t)
			paths = append(paths, held{p, t, rank})
		}
	}
	if rankable {
		c.checkPreference(id, paths)
	}
}

func (c *checker) checkPath(id topology.NodeID, p *rib.PathStatus, t *trail) (sound bool) {
	if t.lost {
		c.Unfollowed++
		return false
	}
	if i := slices.IndexFunc(p.Received.Communities, c.Owns); i >= 0 && !c.Inside(id) {
		c.findf(Tags, id, t, "is outside the fabric, and was sent its community %s, by %s", p.Received.Communities[i], c.spell(t))
	}
	if c.Inside(id) && !own(p) && !c.Inside(t.nodes[0]) && len(t.nodes) == 2 {
		forged := func(has attr.Community) bool {
			return c.ChoosesPolicy(has) && (t.policy == nil || has != c.PolicyTag(t.policy))
		}
		if i := slices.IndexFunc(effective(p).Communities, forged); i >= 0 {
			c.findf(Tags, id, t, "lets %s, which is outside the fabric, choose a policy with the community %s", p.Peer, effective(p).Communities[i])
		}
	}
	if t.policy == nil {
		return true
	}
	c.note(c.prefix, t.policy)
	switch {
	case own(p) && len(t.on) == 0:
		c.findf(Origin, id, t, "originates it with the tag of %s, and no path of that starts there", t.policy.Name)
	case own(p):
		return true
	case c.whyNot(t) != "":
		c.findf(Leak, id, t, "has it by %s, %s", c.spell(t), c.whyNot(t))
	default:
		return true
	}
	return false
}

func (c *checker) checkPreference(id topology.NodeID, paths []held) {
	used := func(h held) bool { return h.Best || h.Multipath }
	for _, u := range paths {
		for i := 0; used(u) && i < len(paths); i++ {
			switch other := paths[i]; {
			case other.rank < u.rank:
				c.findf(Preference, id, other.trail, "uses %s, and should prefer %s", c.describe(u), c.describe(other))
				return
			case other.rank == u.rank && u.trail.policy != nil && !used(other) && other.Why != nil && other.Why.Rule == "local-pref":
				c.findf(Preference, id, other.trail, "prefers %s to its equal, %s", c.describe(u), c.describe(other))
				return
			}
		}
	}
}

func (c *checker) describe(h held) string {
	if _, path := c.rank(h.trail); path != nil {
		return fmt.Sprintf("%s (%s, %s)", c.spell(h.trail), path.Name, h.trail.in.State)
	}
	return c.spell(h.trail)
}

// checkSent wants each neighbour that a path leads to to have the switch's route.
func (c *checker) checkSent(id topology.NodeID) {
	p, n := c.advertised(id), &c.Nodes[id]
	summarised := n.Aggregate.IsValid() && n.Aggregate.Bits() < c.prefix.Bits() && n.Aggregate.Contains(c.prefix.Addr())
	if p == nil || summarised || !c.Inside(id) && !own(p) {
		return
	}
	if has := effective(p).Communities; slices.Contains(has, attr.NoExport) || slices.Contains(has, attr.NoAdvertise) {
		return
	}
	t := c.leavingTrail(id)
	for _, link := range n.Links {
		to := c.Links[link].Far(id).Node
		if !c.up(link) || !c.seen(to) || !c.Inside(id) && !c.Inside(to) {
			continue
		}
		if next := c.intended(t, p, to); next != nil {
			c.Hops++
			c.checkArrival(link, next)
		} else if len(c.routes[to].Paths) == 0 {
			c.checkHidden(id, to, t)
		}
	}
}

// intended returns the trail at a neighbour, if the policy has the route go there and BGP can take it.
func (c *checker) intended(t *trail, p *rib.PathStatus, to topology.NodeID) *trail {
	if t.lost || t.policy == nil {
		return nil
	}
	next, asn := c.onward(t, to), c.Nodes[to].ASN
	if _, path := c.rank(next); path == nil || c.whyNot(next) != "" {
		return nil
	}
	inPath := slices.Contains(strings.Fields(effective(p).ASPath), fmt.Sprint(asn))
	if inPath || asn == c.Nodes[t.nodes[len(t.nodes)-1]].ASN {
		return nil
	}
	return next
}

func (c *checker) checkArrival(link topology.LinkID, t *trail) {
	from, to := t.nodes[len(t.nodes)-2], t.nodes[len(t.nodes)-1]
	side, why := c.Links[link].Side(from), c.Nodes[from].Name+" does not send it"
	paths, peer := c.routes[to].Paths, c.PeerName(link, side)
	if i := slices.IndexFunc(paths, func(p rib.PathStatus) bool { return p.Peer == peer }); i >= 0 {
		if paths[i].Valid || !c.Inside(to) {
			return
		} else if why = "it is refused"; paths[i].Why != nil {
			why += " by " + paths[i].Why.Rule
		}
	} else if !c.full() {
		for _, sent := range c.route(from, c.prefix, true).Sent {
			if sent.Peer == c.PeerName(link, 1-side) && sent.Why != nil {
				why += " (" + sent.Why.Rule + ")"
			}
		}
	}
	_, path := c.rank(t)
	c.findf(Missing, to, t, "lacks it by %s, which is the path %s: %s", c.spell(t), path.Name, why)
}

// checkHidden looks at a neighbour with no route at all. BGP advertises one path, which may hide another that leads there.
func (c *checker) checkHidden(id, to topology.NodeID, advertised *trail) {
	for i := range c.routes[id].Paths {
		p := &c.routes[id].Paths[i]
		if !p.Valid || p.Advertised || own(p) || !c.Inside(id) || advertised.lost {
			continue
		}
		if next := c.intended(c.departing(c.trailOf(id, p)), p, to); next != nil {
			_, path := c.rank(next)
			c.findf(Hidden, to, next, "has no route: the path %s leads there by %s, but %s advertises only its best, %s", path.Name, c.spell(next), c.Nodes[id].Name, c.spell(advertised))
			return
		}
	}
}
