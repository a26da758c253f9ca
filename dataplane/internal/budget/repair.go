package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// repair takes the next hops that are down out of the switch, at the cost of the
// groups and classes, and not of the routes. What it cannot do waits for the next round.
func (c *Core) repair() {
	for _, g := range c.groups {
		if len(g.classes) == 0 || !slices.ContainsFunc(g.Hops, func(n share.Hop) bool { return !c.hopUp(n) }) {
			continue
		}
		if g.shape != nil {
			g.shape.group = nil
			c.unlink(g)
		}
		if c.editable(g) {
			c.dropDownHops(g)
		}
	}
	for _, cl := range c.classes {
		united := cl.leaving == 0 && len(cl.routes) > 0
		if cl.id != 0 && cl.present && united && cl.demand.action == fib.Forward && !c.resting(&cl.progress) && c.dead(cl.target) {
			c.rescue(cl)
		}
	}
}

// dead says that a target leads only to next hops that are down.
func (c *Core) dead(t target) bool {
	if t.group != nil {
		return !slices.ContainsFunc(t.group.Hops, c.hopUp)
	}
	return t.hop != nil && t.hop.down
}

// rescue points a class at the best that the switch has of its other next hops.
func (c *Core) rescue(cl *class) {
	var left *demand
	c.point(&left, c.live(cl.demand))
	if left == nil {
		return
	}
	if to, state := c.standIn(left, cl.routes[0].key, c.classTraffic(cl)); state == ready {
		c.markDirty(cl)
		cl.busy = c.round
		to.reserve(1)
		c.emit(Op{Verb: Modify, Object: Class, ID: cl.id, Via: to.via(), class: cl, to: to})
	}
	c.point(&left, nil)
}
