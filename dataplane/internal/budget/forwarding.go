package budget

import (
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// acknowledged is where a class leads, without the batch in flight.
func (c *Core) acknowledged(cl *class) share.Shape {
	if g := cl.target.group; g != nil && g.busy == c.round && c.batch != nil && !g.before.Lone() {
		return g.before
	}
	return cl.target.contents()
}

// Forwarding is what the switch has acknowledged for a route.
func (c *Core) Forwarding(k fib.Key) (fib.Action, []fib.Path) {
	r := c.route(keyOf(k))
	if r == nil || r.class == nil {
		return fib.Remove, nil
	}
	switch r.class.target.kind {
	case ViaDrop:
		return fib.Drop, nil
	case ViaLocal:
		return fib.Local, nil
	case ViaSlices:
		return fib.Sliced, nil
	default:
		return fib.Forward, c.paths(c.acknowledged(r.class))
	}
}

// Use is the groups and slots that are taken, and the groups that are wanted.
func (c *Core) Use() (groups, slots, wanted int) {
	return c.gauges[groupGauge].used, c.gauges[slotGauge].used, c.wantedGroups
}
