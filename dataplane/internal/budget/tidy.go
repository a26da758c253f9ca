package budget

import "time"

// Routes that forward safely, but not in the best way, move at this pace.
const (
	paceRoutes = 100
	paceEvery  = 100 * time.Millisecond
)

// crowded is the part of the class table, in percent, past which classes that
// do the same are merged. Until then they are left, as merging costs writes.
const crowded = 70

// tidy looks for routes to be moved at leisure: from one lone next hop to their
// own, into a class where there now is room, and out of classes that are too many.
// It runs after each plan, and again when the writes that follow have ended.
func (c *Core) tidy() {
	if c.holds {
		return
	}
	classes := &c.gauges[classGauge]
	merge := int64(classes.used)*100 > int64(classes.limit())*crowded
	free := classes.free()
	for _, cl := range c.classes {
		if cl.id != 0 && cl.present && cl.leaving == len(cl.routes) {
			free++ // it is about to go
		}
	}
	for _, cl := range c.classes {
		if free < 0 && cl.id != 0 && cl.leaving < len(cl.routes) {
			free++
			c.disband(cl)
		}
	}
	free = min(free, classes.free())
	for _, d := range c.active {
		if c.classesFor(d) {
			free -= c.regroup(d, merge, free)
		}
		if d.shape != nil || len(d.Hops) < 2 || d.spread || !c.allArrived(d) {
			continue
		}
		d.spread = true
		for _, cl := range d.classes {
			c.spread(cl)
		}
	}
}

// regroup returns how many of the free classes the demand will take.
func (c *Core) regroup(d *demand, merge bool, free int) (taken int) {
	served := map[target]bool{}
	for _, cl := range d.classes {
		if cl.id == 0 {
			continue
		}
		if merge && served[cl.target] {
			c.untidy(cl.routes...)
		}
		served[cl.target] = true
	}
	for _, cl := range d.classes {
		if cl.id != 0 || !served[cl.target] && taken >= free {
			continue
		}
		if c.untidy(cl.routes...); !served[cl.target] {
			taken++
		}
	}
	return taken
}

func (c *Core) spread(cl *class) {
	for _, r := range cl.routes {
		if r.goal == cl.demand && cl.target.hop != c.loneHop(r.goal, r.key) {
			c.untidy(r)
		}
	}
}

func (c *Core) allArrived(d *demand) bool {
	for _, cl := range d.classes {
		if !c.arrived(cl.target, d) {
			return false
		}
	}
	return true
}

func (c *Core) untidy(routes ...*route) {
	for _, r := range routes {
		r.enter(forPace, &c.paced)
		c.stale = true
	}
}

func (c *Core) tidyAtPace() {
	if len(c.paced) == 0 || !c.reached(c.paceAt) {
		return
	}
	c.paceAt, c.stale = c.now+paceEvery, true
	for _, r := range leave(forPace, &c.paced, paceRoutes) {
		if r.goal != nil && r.class != nil {
			r.untidy = true
			c.enqueue(r)
		}
	}
}
