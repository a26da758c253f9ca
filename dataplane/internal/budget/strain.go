package budget

import "github.com/headgate/headgate/dataplane/fib"

// Strain is the error that the budget causes. It leaves out the waits for quiet
// and for writes, which every budget has: a route is held to the weights that are due,
// and while writes are on their way it counts with what they will give it.
type Strain struct {
	Worst, Mean float64
	// Over counts the routes whose error is above the tolerance.
	Over int
}

// Flow is the traffic to one route, in bytes a second.
type Flow struct {
	Key  fib.Key
	Rate float64
}

// Strain weighs the mean by the flows, or else by the measured traffic, or else by route count.
func (c *Core) Strain(flows []Flow) (s Strain) {
	var total float64
	add := func(err float64, routes int, traffic float64) {
		if err > c.Budget.Tolerance+1e-9 {
			s.Over += routes
		}
		s.Worst, s.Mean, total = max(s.Worst, err), s.Mean+err*traffic, total+traffic
	}
	measured, writing := c.measured() > 0, c.writing()
	if writing {
		for _, d := range c.active {
			if measured {
				add(c.plannedError(d), d.routes, d.rate)
			} else {
				add(c.plannedError(d), d.routes, float64(d.routes))
			}
		}
	} else {
		c.eachGoal(func(alike []*route) {
			add(c.verdict(alike[0].class, alike[0].goal).err, len(alike), weight(alike, measured))
		})
	}
	if flows != nil {
		s.Mean, total = 0, 0
	}
	for _, f := range flows {
		switch r := c.route(keyOf(f.Key)); {
		case r == nil || r.goal == nil:
		case writing:
			add(c.plannedError(r.goal), 0, f.Rate)
		default:
			add(c.verdict(r.class, r.goal).err, 0, f.Rate)
		}
	}
	if total > 0 {
		s.Mean /= total
	}
	return s
}

// writing says that the switch is being brought to the plan. It is not while a refused write waits to be tried again.
func (c *Core) writing() bool {
	return c.adopted && (c.stale || c.batch != nil || c.lingering && !c.retryOwed || len(c.paced) > 0)
}

// plannedError is the demand's error once the plan is in the switch.
func (c *Core) plannedError(d *demand) float64 {
	if !d.placed || len(d.Hops) < 2 {
		return 0
	}
	if d.over == 0 || d.shape == nil {
		c.scale.Load(c.request(d))
		d.over = c.scale.Grade(d.planned()).Over
	}
	if d.over < 1+1e-9 {
		return 0
	}
	return d.over - 1
}

// eachGoal visits every installed route, in runs that have one class and one goal.
func (c *Core) eachGoal(visit func(alike []*route)) {
	for _, cl := range c.classes {
		if cl.leaving == 0 && len(cl.routes) > 0 {
			visit(cl.routes)
			continue
		}
		for i := range cl.routes {
			visit(cl.routes[i : i+1])
		}
	}
}

// ClassBytes is what the class counters would gain in a second of the flows.
func (c *Core) ClassBytes(flows []Flow) map[ID]uint64 {
	bytes := map[ID]uint64{}
	for _, cl := range c.classes {
		bytes[cl.id] = 0
	}
	for _, f := range flows {
		if r := c.route(keyOf(f.Key)); r != nil && r.class != nil {
			bytes[r.class.id] += uint64(f.Rate)
		}
	}
	delete(bytes, 0)
	return bytes
}

// WantedGroups is how many groups the routes would take with no budget, now and at most.
func (c *Core) WantedGroups() (now, peak int) { return c.wantedGroups, c.peakWantedGroups }
