package topology

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Colouring finds the switches and links that are alike, so that one can stand for the rest. They are alike
// until they are marked, and are then told apart by their neighbours until that changes nothing (colour refinement).
type Colouring struct {
	topology     *Topology
	nodes, links []uint64
	// marks counts the marks made, so that each is another.
	marks uint64
}

// Mix scatters the bits of a number, so that sums of mixed numbers can stand for sets (SplitMix64).
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// NewColouring has marked what the topology itself tells apart.
func NewColouring(t *Topology) *Colouring {
	c := &Colouring{topology: t, nodes: make([]uint64, len(t.Nodes)), links: make([]uint64, len(t.Links))}
	inAS, origins := map[attr.ASN]int{}, map[netip.Prefix]int{}
	for _, n := range t.Nodes {
		inAS[n.ASN]++
		for _, o := range n.Origins {
			origins[o.Prefix]++
		}
	}
	c.MarkBy(func(id NodeID) string {
		n := &t.Nodes[id]
		text := fmt.Appendln(nil, n.Role, n.Tier, n.Absent, n.Aggregate.IsValid(), inAS[n.ASN])
		for _, o := range n.Origins {
			text = fmt.Appendln(text, o.Prefix.Bits(), o.Prefix.Addr().Is4(), o.Packets, o.Communities, origins[o.Prefix])
		}
		return string(text)
	})
	for id, l := range t.Links {
		c.links[id] = Mix(uint64(l.Bandwidth) + 1)
	}
	return c
}

// Mark sets some apart from the rest. One that is named twice differs from one that is named once.
func (c *Colouring) Mark(nodes []NodeID, links []LinkID) {
	c.marks++
	for _, id := range nodes {
		c.nodes[id] += Mix(c.marks)
	}
	for _, id := range links {
		c.links[id] += Mix(c.marks)
	}
}

// MarkBy tells apart the switches for which a description differs.
func (c *Colouring) MarkBy(describe func(NodeID) string) {
	marks := map[string]uint64{}
	for id := range c.nodes {
		text := describe(NodeID(id))
		if marks[text] == 0 {
			c.marks++
			marks[text] = c.marks
		}
		c.nodes[id] += Mix(marks[text])
	}
}

// Alike returns the sets that cannot be told apart, in the order of their first members.
func (c *Colouring) Alike() (nodes [][]NodeID, links [][]LinkID) {
	for kinds, last := c.kinds(), 0; kinds > last; kinds, last = c.kinds(), kinds {
		c.refine()
	}
	colours := make([]uint64, len(c.links))
	for id, l := range c.topology.Links {
		colours[id] = c.links[id] + Mix(c.nodes[l.Ends[0].Node]) + Mix(c.nodes[l.Ends[1].Node])
	}
	return byColour[NodeID](c.nodes), byColour[LinkID](colours)
}

func byColour[ID ~int](colours []uint64) (sets [][]ID) {
	places := map[uint64]int{}
	for id, colour := range colours {
		if _, known := places[colour]; !known {
			places[colour], sets = len(sets), append(sets, nil)
		}
		sets[places[colour]] = append(sets[places[colour]], ID(id))
	}
	return sets
}

func (c *Colouring) kinds() int { return len(slices.Compact(slices.Sorted(slices.Values(c.nodes)))) }

func (c *Colouring) refine() {
	next := make([]uint64, len(c.nodes))
	for id, n := range c.topology.Nodes {
		for _, link := range n.Links {
			next[id] += Mix(c.links[link] + Mix(c.nodes[c.topology.Links[link].Far(NodeID(id)).Node]))
		}
		next[id] = Mix(next[id] + 3*c.nodes[id])
	}
	c.nodes = next
}
