package dataplane

import (
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// Loads lists by number the ports that routes use or want. It goes by the class
// counters, and counts all routes alike where those show no traffic.
func (p *Plane) Loads() (loads []fib.PortLoad) {
	p.locked(func(budget.Time) { loads, _ = p.core.Loads(nil) })
	return loads
}

// Loads is [Plane.Loads] and [fib.Summary.BusiestLink], for what the switch holds
// now. It goes by the traffic that was added, whether or not the budget has
// measured it yet, and takes time in proportion to the flows or else the classes.
func (s *Simulation) Loads() (loads []fib.PortLoad, busiestLink float64) {
	return s.core.Loads(s.flows)
}

// noteWidth warns of routes that no group can hold, which no other limit would show.
func (w *writer) noteWidth(hops, groupSize int) {
	if hops > w.tooWide {
		w.log.Warn("links are left idle: a route has more next hops than a group holds; raise budget.group-size", "next_hops", hops, "group_size", groupSize)
	}
	if hops > w.tooWide || hops == 0 {
		w.tooWide = hops
	}
}
