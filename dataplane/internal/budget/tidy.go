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
func (c *Core) tidy() {
	classes := &c.gauges[classGauge]
	merge := int64(classes.used)*100 > int64(classes.limit())*crowded
	free := classes.free()
	for _, d := range c.active {
		if !c.classesFor(d) && d.spread || len(d.Hops) == 0 {
			continue
		}
		lone := d.shape == nil && len(d.Hops) > 1
		kept := map[target]bool{}
		for _, cl := range d.classes {
			if cl.id == 0 {
				continue
			}
			if merge && kept[cl.target] || free < 0 {
				free++
				c.untidy(cl.routes...)
			}
			kept[cl.target] = true
		}
		for _, cl := range d.classes {
			switch {
			case cl.id == 0 && c.classesFor(d) && kept[cl.target]:
				c.untidy(cl.routes...)
			case cl.id == 0 && c.classesFor(d) && free > 0:
				free--
				c.untidy(cl.routes...)
			case lone && !d.spread:
				c.spread(cl)
			}
		}
		d.spread = !lone || c.allArrived(d)
	}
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
	}
}

func (c *Core) tidyAtPace() {
	if len(c.paced) == 0 || !c.reached(c.paceAt) {
		return
	}
	c.paceAt = c.now + paceEvery
	for _, r := range leave(forPace, &c.paced, paceRoutes) {
		if r.goal != nil && r.class != nil {
			r.untidy = true
			c.enqueue(r)
		}
	}
}
