package intent

import (
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/yamlfile"
	"github.com/headgate/headgate/rpa"
)

// compiler writes a plan's sections, and records the intent's faults.
type compiler struct {
	*topology.Topology
	file                    *yamlfile.File
	name, kind, destination string
	patterns                *patterns
	// parts are those of the destination. The ranks are for one of them at a time.
	parts []*rpa.Destination
	// rank rises with the distance from the destination's origins.
	rank []int
	// gives is the rank at which a switch has any of the part's routes. It is lower for an origin of only some of them.
	gives []int

	rpas, steps, removal strings.Builder
	documents            int
}

// A placement is an RPA with the switches that take it, which have one rank.
type placement struct {
	name  string
	nodes []string
}

func (c *compiler) at(key string) string { return "intent." + c.kind + "." + key }

// present selects switches that are there at the start.
func (c *compiler) present(key string, s topology.Selector) []topology.NodeID {
	ids := c.Select(c.file, c.at(key), s)
	if i := slices.IndexFunc(ids, func(id topology.NodeID) bool { return c.Nodes[id].Absent }); i >= 0 {
		c.file.Faultf(c.at(key), "%s is absent", c.Nodes[ids[i]].Name)
	}
	return ids
}

// place writes a document with one statement, whose keys are lines.
func (c *compiler) place(nodes []topology.NodeID, why, kind, statement string, lines ...string) placement {
	if i := slices.IndexFunc(nodes, func(id topology.NodeID) bool { return c.Nodes[id].Kind != topology.Headgate }); i >= 0 {
		c.file.Faultf("intent."+c.kind, "%s would need an RPA, and it runs %s", c.Nodes[nodes[i]].Name, c.Nodes[nodes[i]].Kind)
	}
	c.documents++
	p := placement{fmt.Sprintf("%s-%d", c.name, c.documents), c.patterns.exactly(nodes)}
	fmt.Fprintf(&c.rpas, "  - name: %s\n    description: %s\n    %s:\n      - name: %s\n", quote(p.name), why, kind, statement)
	for _, line := range lines {
		fmt.Fprintf(&c.rpas, "        %s\n", line)
	}
	return p
}

// install takes placements farthest first. A switch with an RPA may advertise a
// longer path or another bandwidth, so those that hear it must have theirs already.
func (c *compiler) install(to *strings.Builder, placements []placement) {
	for _, p := range placements {
		fmt.Fprintf(to, "  - %s: {name: %s, nodes: %s}\n", scenario.ApplyRPA, quote(p.name), spellList(p.nodes))
	}
}

// uninstall takes the same list, nearest first.
func (c *compiler) uninstall(to *strings.Builder, placements []placement) {
	for _, p := range slices.Backward(placements) {
		fmt.Fprintf(to, "  - %s: {name: %s, nodes: %s}\n", scenario.RemoveRPA, quote(p.name), spellList(p.nodes))
	}
}

func (c *compiler) step(to *strings.Builder, verb scenario.Verb, nodes []topology.NodeID) {
	if len(nodes) > 0 {
		fmt.Fprintf(to, "  - %s: %s\n", verb, spellList(c.patterns.exactly(nodes)))
	}
}

func comment(to *strings.Builder, text string) { fmt.Fprintf(to, "  # %s\n", text) }

// ignoreLengths has switches use every path from nearer the origins. It names those peers, so no two can select each other.
func (c *compiler) ignoreLengths(nodes []topology.NodeID) (placements []placement) {
	for _, wave := range c.waves(nodes) {
		placements = append(placements, c.place(wave, "Use every path towards the origin, whatever its length.", "path-selection", "any-length",
			"destination: "+c.destination, "path-sets:", "  - signatures: [{peers: "+c.upstreamPeers(wave)+"}]"))
	}
	return placements
}

// mustNotStrand refuses to remove all of the ways up of a switch that stays.
func (c *compiler) mustNotStrand(key string, leaving, arriving []topology.NodeID) {
	gone, coming := c.setOf(leaving), c.setOf(arriving)
	useless := c.setOf(c.where(func(id topology.NodeID) bool { return gone[id] || c.Nodes[id].Absent && !coming[id] }))
	for id := range topology.NodeID(len(c.Nodes)) {
		all, lost := c.uplinks(id, useless)
		if _, going := c.uplinks(id, gone); !useless[id] && going > 0 && lost == all {
			c.file.Faultf(c.at(key), "%s would be left with no way to the destination; list it too, or leave it one", c.Nodes[id].Name)
			return
		}
	}
}
