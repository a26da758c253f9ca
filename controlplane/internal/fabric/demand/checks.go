package demand

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

// The kinds of check that no file has.
const (
	NoFunnel   scenario.Kind = "no-funnel"
	NoOverload scenario.Kind = "no-overload"
	TablesFit  scenario.Kind = "tables-fit"
)

// slack is the error of adding up shares in different orders.
const slack = 1e-9

// Reading is what a built-in check has found, at a switch.
type Reading struct {
	Value float64
	Node  topology.NodeID
	Text  string
}

// Checks returns those of the three that a scenario can be held to, and has none of its own for.
func (d *Demands) Checks(s *scenario.Scenario) (checks []scenario.Check) {
	add := func(kind scenario.Kind, limit float64, unless scenario.Kind) {
		if !slices.ContainsFunc(s.Checks, func(c scenario.Check) bool { return c.Kind == unless }) {
			checks = append(checks, scenario.Check{Name: s.BuiltInName(kind), Kind: kind, Limit: limit})
		}
	}
	if len(d.Destinations) > 0 && slices.ContainsFunc(s.Nodes, func(n topology.Node) bool { return n.Tier > 0 }) {
		add(NoFunnel, FunnelFactor, scenario.MaxShare)
	}
	if !d.Assumed && (s.Speed > 0 || slices.ContainsFunc(s.Links, func(l topology.Link) bool { return l.Bandwidth > 0 })) {
		add(NoOverload, 1, NoOverload)
	}
	add(TablesFit, 0, scenario.PeakGroups)
	return checks
}

// LinkLoad is the traffic on one direction of a link.
type LinkLoad struct {
	Link string  `json:"link"`
	Gbps float64 `json:"gbps"`
	// Utilization is a fraction of the link's speed, and 0 where that is not known.
	Utilization float64 `json:"utilization,omitempty"`
	When        string  `json:"when"`
}

// Above goes by utilisation, where either has one.
func (l LinkLoad) Above(other LinkLoad) bool {
	if l.Utilization > 0 || other.Utilization > 0 {
		return l.Utilization > other.Utilization*(1+slack)
	}
	return l.Gbps > other.Gbps*(1+slack)
}

func (l LinkLoad) String() string {
	text := fmt.Sprintf("the link %s carried %.4g Gbit/s", l.Link, l.Gbps)
	if l.Utilization > 0 {
		text += fmt.Sprintf(" (%.1f%% of its speed)", 100*l.Utilization)
	}
	return text
}

// LinkLoad leaves the names out.
func (d *Demands) LinkLoad(t *topology.Topology, link topology.LinkID, bits float64) LinkLoad {
	load := LinkLoad{Gbps: bits / 1e9}
	if speed := cmp.Or(t.Links[link].Bandwidth, t.Speed); speed > 0 && !d.Assumed {
		load.Utilization = bits / speed.Bits()
	}
	return load
}

// BusiestLink leaves the names out too.
func (d *Demands) BusiestLink(t *topology.Topology, loads *scenario.Loads) (most LinkLoad, link topology.LinkID, side int) {
	for id := range loads.Links {
		for s, bits := range &loads.Links[id] {
			if bits == 0 {
				continue
			}
			if load := d.LinkLoad(t, topology.LinkID(id), bits); load.Above(most) {
				most, link, side = load, topology.LinkID(id), s
			}
		}
	}
	return most, link, side
}

// Overload reads the greatest utilisation.
func (d *Demands) Overload(t *topology.Topology, loads *scenario.Loads) Reading {
	load, link, side := d.BusiestLink(t, loads)
	if load.Utilization == 0 {
		return Reading{Text: "no link of a known speed carried traffic"}
	}
	load.Link = t.LinkName(link, side)
	return Reading{d.LinkLoad(t, link, loads.AtLeast(loads.Links[link][side])).Utilization, t.Links[link].Ends[side].Node, load.String()}
}

// Degraded reads a switch that has so many routes degraded, of which one is given.
func Degraded(t *topology.Topology, id topology.NodeID, count int, one fib.RouteStatus) Reading {
	return Reading{float64(count), id, fmt.Sprintf("%s had %s degraded (such as %s: %s, %s off)",
		t.Nodes[id].Name, texttable.Count(count, "route"), one.Key.Prefix, one.Reason, texttable.Percent(one.Error))}
}
