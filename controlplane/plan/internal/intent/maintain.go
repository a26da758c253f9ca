package intent

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// maintain drains switches once those below have the weights that will then be
// right. No switch then follows the bandwidths that ripple down (Centralium, figure 5).
type maintain struct {
	Switches topology.Selector `yaml:"switches,required"`
}

// capacity is a switch's towards the origins.
type capacity struct {
	// advertised is its sum of link bandwidths, or 0 where it sends none.
	advertised float64
	// left is the part that the drain leaves.
	left float64
}

func (m *maintain) compile(c *compiler) {
	drained := c.present("switches", m.Switches)
	if c.file.Err() != nil {
		return
	}
	var placements []placement
	c.eachPart(func() {
		capacities := c.capacities(c.setOf(drained))
		for _, wave := range c.waves(c.downstream(drained)) {
			for _, t := range c.weightTables(wave, capacities) {
				placements = append(placements, c.place(t.nodes, "Weigh each way up by the capacity that the drain leaves it.", "route-attribute", "weights-beforehand", c.spellWeights(t)...))
			}
		}
	})
	comment(&c.steps, "Install farthest from the origin first.")
	c.install(&c.steps, placements)
	for _, wave := range c.waves(drained) {
		c.step(&c.steps, scenario.Drain, wave)
	}
	comment(&c.removal, "Once the work is done.")
	for _, wave := range slices.Backward(c.waves(drained)) {
		c.step(&c.removal, scenario.Undrain, wave)
	}
	c.uninstall(&c.removal, placements)
}

// way is a link towards the origins, with the weight that BGP gives it and the part of that which is left.
type way struct {
	peer         topology.NodeID
	weight, left float64
}

// ways has weights of 1 unless every one has a link bandwidth.
func (c *compiler) ways(list []way, id topology.NodeID, capacities []capacity) (_ []way, bandwidths bool) {
	bandwidths = true
	for l, far := range c.neighbors(id) {
		if c.feeds(far, id) && !c.Nodes[far].Absent {
			w := way{far, cmp.Or(float64(l.Bandwidth), capacities[far].advertised), capacities[far].left}
			if c.rank[far] > c.rank[id] { // it is an origin, whatever it hears of other prefixes
				w.weight, w.left = float64(l.Bandwidth), 1
			}
			list, bandwidths = append(list, w), bandwidths && w.weight > 0
		}
	}
	for i := 0; i < len(list) && !bandwidths; i++ {
		list[i].weight = 1
	}
	return list, bandwidths
}

func (c *compiler) capacities(drained set) []capacity {
	capacities := make([]capacity, len(c.Nodes))
	var ways []way
	for _, wave := range slices.Backward(c.waves(c.where(func(topology.NodeID) bool { return true }))) {
		for _, id := range wave {
			var sum, left float64
			var bandwidths bool
			ways, bandwidths = c.ways(ways[:0], id, capacities)
			for _, w := range ways {
				sum, left = sum+w.weight, left+w.weight*w.left
			}
			if bandwidths {
				capacities[id].advertised = sum
			}
			if capacities[id].left = 1; drained[id] {
				capacities[id].left = 0
			} else if sum > 0 {
				capacities[id].left = left / sum
			}
		}
	}
	return capacities
}

// A weightTable is a weight for each peer, which suits some switches.
type weightTable struct {
	nodes   []topology.NodeID
	weights map[topology.NodeID]float64
}

// weightTables puts a wave's switches together as far as they agree on their peers' weights.
func (c *compiler) weightTables(wave []topology.NodeID, capacities []capacity) (tables []weightTable) {
	var ways []way
	for _, id := range wave {
		if ways, _ = c.ways(ways[:0], id, capacities); len(ways) < 2 || capacities[id].left == 0 {
			continue
		}
		i := slices.IndexFunc(tables, func(t weightTable) bool {
			return !slices.ContainsFunc(ways, func(w way) bool {
				weight, known := t.weights[w.peer]
				return known && weight != w.weight*w.left
			})
		})
		if i < 0 {
			i, tables = len(tables), append(tables, weightTable{weights: map[topology.NodeID]float64{}})
		}
		tables[i].nodes = append(tables[i].nodes, id)
		for _, w := range ways {
			if c.patterns.parallel && slices.ContainsFunc(ways, func(v way) bool { return v.peer == w.peer && v.weight != w.weight }) {
				c.file.Faultf(c.at("switches"), "the links from %s to %s differ in bandwidth, and a plan weighs those to one switch alike", c.Nodes[id].Name, c.Nodes[w.peer].Name)
			}
			tables[i].weights[w.peer] = w.weight * w.left
		}
	}
	return tables
}

// spellWeights rounds the weights to parts of the heaviest, in a number that every count of links up to 10 divides.
func (c *compiler) spellWeights(t weightTable) []string {
	const parts = 2520
	heaviest, byWeight, factor := slices.Max(slices.Collect(maps.Values(t.weights))), map[int][]topology.NodeID{}, 0
	round := func(weight float64) int { return int(math.Ceil(parts*weight/heaviest - 1e-6)) }
	for _, peer := range slices.Sorted(maps.Keys(t.weights)) {
		weight := round(t.weights[peer])
		for byWeight[weight] = append(byWeight[weight], peer); weight != 0; {
			factor, weight = weight, factor%weight
		}
	}
	lines := []string{"destination: " + c.destination, "weights:"}
	for _, weight := range slices.Backward(slices.Sorted(maps.Keys(byWeight))) {
		lines = append(lines, fmt.Sprintf("  - {signatures: [{peers: %s}], weight: %d}", c.peersIn(t.nodes, byWeight[weight]), weight/factor))
	}
	return lines
}
