package budget

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// Halfway from one balanced plan to another, the links need not be. So groups are
// made in an order, and stand-ins chosen, by the load that the switch has.
type transit struct {
	installed byPort
	// surveyed is the round for which installed holds.
	surveyed uint64
	// standIns counts those of the round standInRound.
	standIns     int
	standInRound uint64
}

// survey adds up the installed load, once in a round.
func (c *Core) survey() *byPort {
	if c.surveyed == c.round {
		return &c.installed
	}
	c.surveyed, c.installed = c.round, byPort{}
	for _, cl := range c.classes {
		if h := cl.target.hop; h != nil {
			c.installed[c.port(h.number)] += c.classTraffic(cl)
		}
	}
	for _, g := range c.groups {
		var traffic float64
		for _, cl := range g.classes {
			traffic += c.classTraffic(cl)
		}
		c.load(&c.installed, g.Shape, traffic)
	}
	return &c.installed
}

func (c *Core) classTraffic(cl *class) float64 {
	return max(0, cl.rate)*c.ledger.perRate + float64(len(cl.routes))*c.ledger.perRoute
}

// crowd counts a stand-in, and returns the installed load once the round has had
// enough of them to matter, and to pay for the survey. Until then it is nil.
func (c *Core) crowd() *byPort {
	if c.standInRound != c.round {
		c.standInRound, c.standIns = c.round, 0
	}
	if c.standIns++; c.standIns < max(4, len(c.classes)/1024) {
		return nil
	}
	return c.survey()
}

// buildOrder lists the planned shapes that have no group. Where there is room for
// only some, the protected come first, then the heavy, then those with the idlest links.
func (c *Core) buildOrder() (missing []*shape) {
	c.unusedGroup = slices.ContainsFunc(c.groups, func(g *group) bool {
		return g.shape == nil && len(g.classes)+g.joining == 0 && g.busy != c.round && !g.spoiled
	})
	for _, s := range c.planned {
		if s.group == nil {
			missing = append(missing, s)
		}
	}
	need := c.stormSpare()
	for _, s := range missing {
		need = need.Plus(s.cost)
	}
	ample := c.gauges[groupGauge].has(need.Groups) && c.gauges[slotGauge].has(need.Slots)
	if len(missing) < 2 || ample || !slices.ContainsFunc(missing, c.hasRoomFor) {
		return missing
	}
	load, turn := c.survey(), make(map[*shape]float64, len(missing))
	for _, s := range missing {
		switch {
		case s.protected > 0:
			turn[s] = -2
		case c.kept(s):
			turn[s] = -1
		default:
			turn[s] = c.heat(load, s.Shape, s.traffic)
		}
	}
	slices.SortStableFunc(missing, func(a, b *shape) int { return cmp.Compare(turn[a], turn[b]) })
	return missing
}

// load adds traffic to the ports of a group.
func (c *Core) load(to *byPort, s share.Shape, traffic float64) {
	perSlot := traffic / float64(sizeOf(s))
	for i, n := range s.Hops {
		to[c.port(n)] += perSlot * float64(s.Weights[i])
	}
}
