package intent

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/rpa"
)

// origins returns the switches that originate each prefix of a destination.
func (c *compiler) origins(d *rpa.Destination) map[netip.Prefix][]topology.NodeID {
	ranges, found := routematch.SetOf(d.Prefixes), map[netip.Prefix][]topology.NodeID{}
	for id, n := range c.Nodes {
		for _, o := range append(slices.Clip(n.Origins), topology.Origin{Prefix: n.Aggregate}) {
			tagged := func(p rpa.CommunityPattern) bool { return slices.ContainsFunc(o.Communities, p.Matches) }
			if o.Prefix.IsValid() && o.Source != topology.Unadvertised && (d.Prefixes == nil || ranges.Contains(o.Prefix)) && (d.Communities == nil || slices.ContainsFunc(d.Communities, tagged)) {
				found[o.Prefix] = append(found[o.Prefix], topology.NodeID(id))
			}
		}
	}
	return found
}

// aim ranks the switches for one part of the destination.
func (c *compiler) aim(d *rpa.Destination) {
	origins, counts := c.origins(d), make([]int, len(c.Nodes))
	for _, ids := range origins {
		for _, id := range ids {
			counts[id]++
		}
	}
	c.destination = spellDestination(d)
	c.rankFrom(c.where(func(id topology.NodeID) bool { return counts[id] > 0 }), c.where(func(id topology.NodeID) bool { return counts[id] > 0 && counts[id] < len(origins) }))
}

// eachPart aims at each in turn, until there is a fault, and leaves the aim on the first.
func (c *compiler) eachPart(do func()) {
	for i := 0; i < len(c.parts) && c.file.Err() == nil; i++ {
		c.aim(c.parts[i])
		do()
	}
	c.aim(c.parts[0])
}

// heading is the same for origins whose routes go the same way: those with the same switches above them or, without tiers, the same ones.
func (c *compiler) heading(origins []topology.NodeID) string {
	if slices.ContainsFunc(c.Nodes, func(n topology.Node) bool { return n.Tier == 0 }) {
		return fmt.Sprint(origins)
	}
	var tiers []int
	var above []topology.NodeID
	for _, id := range origins {
		tiers = append(tiers, c.Nodes[id].Tier)
		for _, far := range c.neighbors(id) {
			if c.Nodes[far].Tier > c.Nodes[id].Tier {
				above = append(above, far)
			}
		}
	}
	if above == nil {
		above = origins // nothing joins them from above, so each has its own way down
	}
	slices.Sort(tiers)
	slices.Sort(above)
	return fmt.Sprint(slices.Compact(tiers), slices.Compact(above))
}

// split parts a destination's prefixes by the way that their routes go, since the switches rank otherwise for each part.
// A range whose prefixes go several ways gives way to those prefixes.
func (c *compiler) split(d *rpa.Destination) (parts []*rpa.Destination) {
	origins, headings, places := c.origins(d), map[netip.Prefix]string{}, map[string]*rpa.Destination{}
	prefixes := slices.SortedFunc(maps.Keys(origins), netip.Prefix.Compare)
	for _, p := range prefixes {
		headings[p] = c.heading(origins[p])
	}
	add := func(heading string, r rpa.PrefixRange) {
		if places[heading] == nil {
			places[heading] = &rpa.Destination{Communities: d.Communities}
			parts = append(parts, places[heading])
		}
		if part := places[heading]; !slices.Contains(part.Prefixes, r) {
			part.Prefixes = append(part.Prefixes, r)
		}
	}
	var unused []rpa.PrefixRange
	for _, r := range d.Prefixes {
		set := routematch.SetOf([]rpa.PrefixRange{r})
		inside := slices.DeleteFunc(slices.Clone(prefixes), func(p netip.Prefix) bool { return !set.Contains(p) })
		switch {
		case len(inside) == 0:
			unused = append(unused, r)
		case !slices.ContainsFunc(inside, func(p netip.Prefix) bool { return headings[p] != headings[inside[0]] }):
			add(headings[inside[0]], r)
		default:
			for _, p := range inside {
				add(headings[p], routematch.Exactly(p))
			}
		}
	}
	for i := 0; i < len(prefixes) && d.Prefixes == nil; i++ {
		add(headings[prefixes[i]], routematch.Exactly(prefixes[i]))
	}
	if len(parts) <= 1 {
		return []*rpa.Destination{d}
	}
	parts[0].Prefixes = append(parts[0].Prefixes, unused...)
	return parts
}
