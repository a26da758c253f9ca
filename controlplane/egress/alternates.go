package egress

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/compare"
	"github.com/headgate/headgate/controlplane/egress/internal/demand"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// tableKey names an entry of a DSCP table. A switch looks there first, so its
// prefix is always inside a [routes.Table.Cell], and hides no longer route.
type tableKey struct {
	dscp   egressspec.DSCP
	prefix netip.Prefix
}

// tables is the entries of all DSCP tables.
type tables map[tableKey][]allocate.Leg

// takeOwn adds to fixed the flows that follow a table whatever the overrides are, and returns the rest.
func (t tables) takeOwn(g demand.Group, fixed []allocate.Load) (rest []demand.Flow, _ []allocate.Load) {
	if !slices.ContainsFunc(g.Flows, func(f demand.Flow) bool { return f.DSCP != 0 }) {
		return g.Flows, fixed
	}
	for _, f := range g.Flows {
		if legs, ok := t[tableKey{egressspec.DSCP(f.DSCP), g.Prefix}]; ok {
			fixed = append(fixed, allocate.Load{Exit: legs[0].Exit, Rate: f.Rate})
		} else {
			rest = append(rest, f)
		}
	}
	return rest, fixed
}

// activity is when a prefix last had traffic, and how much.
type activity struct {
	at   time.Time
	rate float64
}

// chooseAlternates gives the heaviest of the prefixes that were active lately their second and third choices.
func (c *Controller) chooseAlternates(now time.Time, groups []demand.Group, better map[netip.Prefix]*routes.Exit) tables {
	marked, wanted := tables{}, c.cfg.Alternates
	if len(wanted.DSCP) == 0 {
		return marked
	}
	for _, g := range groups {
		c.active[g.Prefix] = activity{now, g.Rate()}
		if better[g.Prefix] != nil { // without measurements it would lose its faster path
			c.active[g.Prefix] = activity{now, math.Inf(1)}
		}
	}
	maps.DeleteFunc(c.active, func(_ netip.Prefix, a activity) bool { return now.Sub(a.at) > wanted.ActiveFor })
	prefixes := slices.SortedFunc(maps.Keys(c.active), func(a, b netip.Prefix) int {
		return cmp.Or(cmp.Compare(c.active[b].rate, c.active[a].rate), a.Compare(b))
	})
	room := wanted.MaxPrefixes
	for _, prefix := range prefixes {
		if cell, _ := c.table.Cell(prefix.Addr()); room == 0 || cell != prefix {
			delete(c.active, prefix)
			continue
		}
		choices, _ := c.table.Choose(prefix)
		others := c.toMeasure(choices, better[prefix])
		for i, r := range others {
			marked[tableKey{wanted.DSCP[i], prefix}] = []allocate.Leg{{Route: r, Via: choices.Prefix, Weight: 1}}
		}
		if len(others) > 0 {
			room--
		}
	}
	return marked
}

// toMeasure has a route for each mark, as far as there are any. Where the prefix has
// moved to a better exit, BGP's choice takes that one's mark, and so is still measured.
func (c *Controller) toMeasure(choices routes.Choices, better *routes.Exit) (others []*routes.Route) {
	excluded := func(r *routes.Route) bool {
		return slices.ContainsFunc(c.cfg.Alternates.ExcludeASNs, func(asn attr.ASN) bool { return r.ASPath.Count(asn) > 0 })
	}
	if best := choices.Routes[0]; !best.CanDetour() || slices.Contains(c.cfg.Alternates.ExcludeASNs, best.ASPath.Last()) {
		return nil
	}
	for _, r := range choices.Routes[choices.Used:] {
		switch {
		case len(others) == len(c.cfg.Alternates.DSCP) || !r.CanDetour() || excluded(r):
		case better != nil && r.Exit == *better:
			others = append(others, choices.Routes[0])
		default:
			others = append(others, r)
		}
	}
	return others
}

// keepPriority has priority traffic stay where BGP would send it while the rest is detoured.
func (c *Controller) keepPriority(marked tables) {
	for _, o := range c.result.Overrides {
		if o.ForPerformance() || len(c.cfg.PriorityDSCP) == 0 {
			continue
		}
		var legs []allocate.Leg
		for _, r := range o.From.Preferred() {
			legs = append(legs, allocate.Leg{Route: r, Via: o.From.Prefix, Weight: 1})
		}
		for _, dscp := range c.cfg.PriorityDSCP {
			marked[tableKey{dscp, o.Prefix}] = legs
		}
	}
}

// takeReport files each flow under the exit that it took.
func (c *Controller) takeReport(report egressspec.Report, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, f := range report.Flows {
		switch prefix, exit, known := c.exitTaken(f.Destination.Unmap().WithZone(""), f.DSCP); {
		case !known:
			c.counts.add(inReports, wasIgnored, 1)
		case c.paths.Add(prefix, exit, compare.Measurement{At: now, RTT: f.MinRTT, Segments: f.Segments, Retransmits: f.Retransmits}):
			c.counts.add(inReports, wasRead, 1)
		default:
			c.counts.add(inReports, hadNoRoom, 1)
		}
	}
}

// exitTaken knows only of prefixes that have alternates in the tables. Of several preferred exits the first stands for all.
func (c *Controller) exitTaken(to netip.Addr, dscp egressspec.DSCP) (cell netip.Prefix, _ routes.Exit, known bool) {
	cell, _ = c.table.Cell(to)
	marks := c.cfg.Alternates.DSCP
	if c.shadow || len(marks) == 0 || c.steering.tables[tableKey{marks[0], cell}] == nil || slices.Contains(c.cfg.PriorityDSCP, dscp) {
		return cell, routes.Exit{}, false
	}
	if legs, ok := c.steering.tables[tableKey{dscp, cell}]; ok {
		return cell, legs[0].Exit, true
	}
	if o := c.overrideFor(to); o != nil {
		return cell, o.Legs[0].Exit, len(o.Legs) == 1
	}
	choices, _ := c.table.Choose(cell)
	return cell, choices.Routes[0].Exit, true
}
