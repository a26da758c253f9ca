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

// Labels is what [Core.Forwarding] leaves out: those over which a sliced route is hashed, or the one that a label's entry sends.
func (c *Core) Labels(k fib.Key) (labels []fib.SliceLabel) {
	r := c.route(keyOf(k))
	switch {
	case r == nil || r.class == nil:
		return nil
	case r.class.target.kind != ViaSlices:
		return []fib.SliceLabel{{Label: r.class.out.of(r.key), Weight: 1}}
	}
	for _, m := range r.class.target.set.members {
		labels = append(labels, fib.SliceLabel{Label: fib.Label(m.NextHop), Weight: m.Weight})
	}
	return labels
}

// Use is the groups and slots that are taken, and the groups that are wanted.
func (c *Core) Use() (groups, slots, wanted int) {
	return c.gauges[groupGauge].used, c.gauges[slotGauge].used, c.wantedGroups
}
