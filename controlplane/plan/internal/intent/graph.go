package intent

import (
	"iter"
	"maps"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// A set has a flag for each switch.
type set []bool

func (c *compiler) setOf(lists ...[]topology.NodeID) set {
	s := make(set, len(c.Nodes))
	for _, id := range slices.Concat(lists...) {
		s[id] = true
	}
	return s
}

func (c *compiler) where(holds func(topology.NodeID) bool) (ids []topology.NodeID) {
	for id := range topology.NodeID(len(c.Nodes)) {
		if holds(id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// rankFrom orders the switches as a route meets them. With tiers it climbs from
// its origins and then descends, whatever the lengths of the ways. Without, it takes the shortest.
func (c *compiler) rankFrom(origins, partial []topology.NodeID) {
	tiered := !slices.ContainsFunc(c.Nodes, func(n topology.Node) bool { return n.Tier == 0 })
	const aboveAll = 1 << 9 // twice the highest tier
	c.rank = make([]int, len(c.Nodes))
	for id, n := range c.Nodes {
		if c.rank[id] = len(c.Nodes); tiered {
			c.rank[id] = aboveAll - n.Tier
		}
	}
	seen, queue := c.setOf(origins), slices.Clone(origins)
	for _, id := range origins {
		c.rank[id] = 0
	}
	for ; len(queue) > 0; queue = queue[1:] {
		id := queue[0]
		if tiered {
			c.rank[id] = c.Nodes[id].Tier
		}
		for _, far := range c.neighbors(id) {
			if !seen[far] && (!tiered || c.Nodes[far].Tier > c.Nodes[id].Tier) {
				seen[far], c.rank[far], queue = true, c.rank[id]+1, append(queue, far)
			}
		}
	}
	// An origin of only some of the prefixes hears the others as any switch of its tier does.
	c.gives = slices.Clone(c.rank)
	for i := 0; i < len(partial) && tiered; i++ {
		c.rank[partial[i]] = aboveAll - c.Nodes[partial[i]].Tier
	}
}

// feeds reports whether a switch hears routes of the destination from a neighbour.
func (c *compiler) feeds(neighbor, id topology.NodeID) bool { return c.gives[neighbor] < c.rank[id] }

// neighbors yields each of a switch's links, and the switch at its other end.
func (c *compiler) neighbors(id topology.NodeID) iter.Seq2[*topology.Link, topology.NodeID] {
	return func(yield func(*topology.Link, topology.NodeID) bool) {
		for _, link := range c.Nodes[id].Links {
			if l := &c.Links[link]; !yield(l, l.Far(id).Node) {
				return
			}
		}
	}
}

// uplinks counts a switch's links towards the origins, and those of them that lead into a set.
func (c *compiler) uplinks(id topology.NodeID, into set) (all, in int) {
	for _, far := range c.neighbors(id) {
		if c.feeds(far, id) {
			if all++; into[far] {
				in++
			}
		}
	}
	return all, in
}

// downstream returns the switches that hear the route by way of some others, without those.
func (c *compiler) downstream(of []topology.NodeID) []topology.NodeID {
	seen, queue := c.setOf(of), slices.Clone(of)
	for i := 0; i < len(queue); i++ {
		for _, far := range c.neighbors(queue[i]) {
			if !seen[far] && (c.rank[far] > c.rank[queue[i]] || i < len(of) && c.feeds(queue[i], far)) {
				seen[far], queue = true, append(queue, far)
			}
		}
	}
	found := queue[len(of):]
	slices.Sort(found)
	return found
}

// waves groups switches by rank, the farthest from the origins first.
func (c *compiler) waves(ids []topology.NodeID) (waves [][]topology.NodeID) {
	byRank := map[int][]topology.NodeID{}
	for _, id := range ids {
		byRank[c.rank[id]] = append(byRank[c.rank[id]], id)
	}
	for _, rank := range slices.Backward(slices.Sorted(maps.Keys(byRank))) {
		waves = append(waves, byRank[rank])
	}
	return waves
}

// upstreamPeers spells the peers of a wave that are nearer to the origins.
func (c *compiler) upstreamPeers(wave []topology.NodeID) string {
	rank, peers := c.rank[wave[0]], make(set, len(c.Nodes))
	for _, id := range wave {
		for _, far := range c.neighbors(id) {
			peers[far] = c.gives[far] < rank
		}
	}
	return c.peers(wave, c.where(func(id topology.NodeID) bool { return peers[id] }), func(id topology.NodeID) bool { return c.gives[id] < rank })
}
