package budget

import (
	"maps"
	"slices"
)

// The calm's delays, in terms of the budget's Quiet.
const (
	// longestWait quiets pass before a restless route is written anyway.
	longestWait = 10
	// A new next hop is wanted sooner than a new weight.
	growthsPerQuiet = 5
	// Routes that fall due within a tick go in one batch.
	ticksPerQuiet = 20
)

// calm holds back the changes that take no next hop away.
type calm struct {
	ticks map[Time][]*route
	// changedAt is when anything wanted last changed.
	changedAt Time
	hopEpoch  uint64
}

// A delay is the difference between a route's want and its goal.
type delay struct {
	since, due Time
	stayed     bool // it was stretched to that of the route's class
}

func (c *Core) touch() { c.changedAt = c.now }

// damp commits a route's new want, now or once it has been quiet.
func (c *Core) damp(r *route, wasCalm bool) {
	want, goal, quiet := r.want, r.goal, c.Budget.Quiet
	if want == goal {
		return
	}
	if want == nil || goal == nil || r.class == nil || quiet == 0 ||
		want.action != goal.action || want.out != goal.out || want.set != goal.set || !want.within(goal.Hops) {
		c.commit(r)
		return
	}
	timed := r.delay != nil
	if !timed {
		r.delay = new(delay)
	}
	if wasCalm {
		r.delay.since, r.delay.stayed = c.now, false
	}
	if len(want.Hops) > len(goal.Hops) {
		quiet /= growthsPerQuiet
	}
	r.delay.due = min(c.now+quiet, c.latest(r))
	if len(want.Hops) > len(goal.Hops) && c.pressing(r) {
		r.delay.due = min(r.delay.due, r.delay.since+quiet)
	}
	if !timed {
		c.schedule(r)
	}
}

func (c *Core) tick() Time { return max(1, c.Budget.Quiet/ticksPerQuiet) }

// latest leaves a tick for rounding up.
func (c *Core) latest(r *route) Time { return r.delay.since + longestWait*c.Budget.Quiet - c.tick() }

func (c *Core) schedule(r *route) {
	at := (r.delay.due + c.tick() - 1) / c.tick() * c.tick()
	c.ticks[at] = append(c.ticks[at], r)
	c.wake = min(c.wake, at)
}

func (c *Core) commitQuiet() {
	together := map[*class]Time{}
	for _, at := range slices.Sorted(maps.Keys(c.ticks)) {
		if !c.reached(at) {
			break
		}
		due := c.ticks[at]
		delete(c.ticks, at)
		for _, r := range due {
			d, calm := r.delay, r.want == r.goal
			if !calm && d.due <= c.now && !d.stayed && r.class != nil {
				d.stayed, d.due = true, min(classDue(r.class, together), c.latest(r))
			}
			if !calm && d.due > c.now {
				c.schedule(r)
			} else {
				r.delay, c.due = nil, push(c.due, r)
			}
		}
	}
	c.commitDue()
}

// classDue is when the last route of a class falls due, if they all want the
// same. Waiting for it turns a write for each route into one for the class.
func classDue(cl *class, known map[*class]Time) Time {
	due, ok := known[cl]
	if ok || len(cl.routes) <= smallClass {
		return due
	}
	for _, r := range cl.routes {
		if r.want != cl.routes[0].want {
			due = 0
			break
		}
		if r.delay != nil {
			due = max(due, r.delay.due)
		}
	}
	known[cl] = due
	return due
}
