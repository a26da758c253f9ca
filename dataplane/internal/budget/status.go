package budget

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// A verdict says how well a class serves a want.
type verdict struct {
	err      float64
	degraded bool
}

func (c *Core) verdict(cl *class, want *demand) (v verdict) {
	if cl == nil || want == nil || want.action != fib.Forward {
		return v
	}
	s := c.acknowledged(cl)
	c.scale.Load(want.Request)
	var sum, worst float64
	used := 0
	for i, h := range s.Hops {
		sum += float64(s.Weights[i])
		// A lost next hop is about to go, and has no wanted share to compare with.
		if share := c.scale.Share(h); share > 0 {
			worst = max(worst, float64(s.Weights[i])/share)
			used++
		}
	}
	if used > 0 && worst/sum > 1+1e-9 {
		v.err = worst/sum - 1
	}
	v.degraded = v.err > c.Budget.Tolerance+1e-9 || used < len(want.Hops)
	return v
}

func (c *Core) eachVerdict(visit func(alike []*route, v verdict)) {
	for _, cl := range c.classes {
		c.eachWant(cl, func(alike []*route) { visit(alike, c.verdict(cl, alike[0].want)) })
	}
}

// eachWant visits the routes of a class, in runs that have one want.
func (c *Core) eachWant(cl *class, visit func(alike []*route)) {
	for rest := cl.routes; len(rest) > 0; {
		n := len(rest)
		if cl.leaving > 0 || len(c.ticks) > 0 {
			n = 1
			for n < len(rest) && rest[n].want == rest[0].want {
				n++
			}
		}
		visit(rest[:n])
		rest = rest[n:]
	}
}

func (c *Core) reason(r *route, v verdict) fib.Reason {
	cl, d := r.class, r.goal
	switch {
	case cl == nil && r.queued&(1<<forRoom) != 0:
		return fib.TableFull
	case r.held:
		return fib.Held
	case cl == nil || d == nil || cl.demand != d || !d.placed || !c.safe(cl.target, d):
		return fib.Pending
	case len(d.Hops) > 0 && c.hops.byNumber[d.Hops[0]].down:
		return fib.NextHopsDown
	case r.want != d:
		return fib.Settling
	case !v.degraded:
		return ""
	case d.shape == nil && cl.target.group != nil, d.shape != nil && (cl.target.group == nil || cl.target.group.key != d.shape.key):
		return fib.InTransit
	case len(cl.target.contents().Hops) < d.Least:
		return fib.BelowMinimum
	}
	c.scale.Load(c.request(d))
	if c.scale.Grade(d.planned()).Meets(c.scale.Grade(c.request(d).Reduce(c.rules, unlimited)), 0) {
		return fib.GroupSize
	}
	if d.shape == nil {
		return fib.LoneNextHop
	}
	if len(d.shape.users) > 1 && c.plannedRoom.Groups >= c.settledRoom().Groups {
		return fib.OutOfGroups
	}
	return fib.OutOfMembers
}

func (c *Core) paths(s share.Shape) []fib.Path {
	out := make([]fib.Path, len(s.Hops))
	for i, n := range s.Hops {
		out[i] = fib.Path{NextHop: c.hops.byNumber[n].value, Weight: uint64(s.Weights[i])}
	}
	return out
}

func (c *Core) routeStatus(r *route, v verdict) fib.RouteStatus {
	s := fib.RouteStatus{Key: r.key.public(), Action: fib.Remove, Error: v.err, Degraded: v.degraded, Reason: c.reason(r, v)}
	if r.owner != nil {
		s.Owner = r.owner.name
	}
	if d := r.want; d != nil {
		if s.Action = d.action; d.action == fib.Sliced {
			d = cmp.Or(c.live(r.asked), d)
		}
		for i, n := range d.Hops {
			s.Wanted = append(s.Wanted, fib.Path{NextHop: c.hops.byNumber[n].value, Weight: d.weights[i]})
		}
	}
	if cl := r.class; cl != nil {
		s.Installed, s.Class, s.Paths = true, uint32(cl.id), c.paths(cl.target.contents())
		if g := cl.target.group; g != nil {
			s.Group = uint32(g.id)
		} else if set := cl.target.set; set != nil {
			s.SliceSet = fib.SliceSetID(set.id)
		}
	}
	return s
}

// Route describes one route.
func (c *Core) Route(k fib.Key) (fib.RouteStatus, bool) {
	r := c.route(keyOf(k))
	if r == nil || r.want == nil && r.class == nil {
		return fib.RouteStatus{}, false
	}
	return c.routeStatus(r, c.verdict(r.class, r.want)), true
}

// Degraded lists the routes that are degraded or not installed, in no order.
// Routes that are alike share their slices.
func (c *Core) Degraded() (out []fib.RouteStatus) {
	var last *route
	add := func(r *route, v verdict) {
		if last == nil || last.class != r.class || last.want != r.want || last.goal != r.goal ||
			last.queued != r.queued || last.held != r.held || last.owner != r.owner {
			last, out = r, append(out, c.routeStatus(r, v))
			return
		}
		out = append(out, out[len(out)-1])
		out[len(out)-1].Key = r.key.public()
	}
	for _, r := range c.all {
		if r.class == nil && r.want != nil {
			add(r, verdict{})
		}
	}
	c.eachVerdict(func(alike []*route, v verdict) {
		for i := 0; v.degraded && i < len(alike); i++ {
			add(alike[i], v)
		}
	})
	return out
}

// Groups lists the groups by id.
func (c *Core) Groups() []fib.GroupStatus {
	out := make([]fib.GroupStatus, len(c.groups))
	for i, g := range c.groups {
		out[i] = fib.GroupStatus{ID: uint32(g.id), Paths: c.paths(g.Shape), Slots: g.cost}
		for _, cl := range g.classes {
			if out[i].Routes += len(cl.routes); cl.id != 0 {
				out[i].Classes++
			}
		}
	}
	slices.SortFunc(out, func(a, b fib.GroupStatus) int { return cmp.Compare(a.ID, b.ID) })
	return out
}

// Resources lists the use of each resource that the platform has.
func (c *Core) Resources() []fib.Resource {
	out := make([]fib.Resource, 0, len(c.gauges))
	for i, g := range c.gauges {
		if !c.Profile.Has(gaugeNames[i]) {
			continue
		}
		r := fib.Resource{Name: gaugeNames[i], Used: g.used, Peak: g.peak, Capacity: g.limit(), Learned: g.learned < min(g.budget, g.stated)}
		if g.limit() >= maxID && !c.adopted {
			r.Capacity = 0
		}
		out = append(out, r)
	}
	return out
}

// Summary takes time in proportion to the classes, and to the routes only while they are changing.
func (c *Core) Summary() fib.Summary {
	s := fib.Summary{
		Resources: c.Resources(), Routes: c.wantedRoutes, Waiting: c.wantedRoutes,
		WantedGroups: c.wantedGroups, PeakWantedGroups: c.peakWantedGroups, Settled: c.Settled(),
	}
	s.MovedFlows, s.LeastMovedFlows = c.Moved()
	for i := 0; c.holds && i < len(c.all); i++ {
		if c.all[i].held {
			s.Held++
		}
	}
	strain := c.Strain(nil)
	s.WorstError, s.MeanError, s.BusiestLink = strain.Worst, strain.Mean, c.tally(nil).busiest()
	c.eachVerdict(func(alike []*route, v verdict) {
		first := alike[0]
		if first.want != nil {
			s.Waiting -= len(alike)
		}
		if first.want != nil && len(first.want.Hops) > c.rules.GroupSize {
			s.TooWide += len(alike)
		}
		if v.degraded {
			s.Degraded += len(alike)
		}
	})
	return s
}

// TooWide is the most next hops that a route had at the last plan, or 0 if a group holds as many; and what a group holds.
func (c *Core) TooWide() (hops, groupSize int) {
	if c.mostHops <= c.rules.GroupSize {
		return 0, c.rules.GroupSize
	}
	return c.mostHops, c.rules.GroupSize
}

// Settled says that nothing is left to write or to plan, but for routes that
// wait for room and learned limits that will be tried again.
func (c *Core) Settled() bool {
	return c.adopted && !c.stale && c.batch == nil && !c.lingering && !c.planOwed && c.job == nil &&
		!c.retryOwed && !c.tidyOwed && len(c.ticks)+len(c.paced) == 0
}
