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
	told      bool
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
	if wasCalm {
		r.since, r.stayed = c.now, false
	}
	if len(want.Hops) > len(goal.Hops) {
		quiet /= growthsPerQuiet
	}
	r.due = min(c.now+quiet, c.latest(r))
	if !r.timed {
		c.schedule(r)
	}
}

func (c *Core) tick() Time { return max(1, c.Budget.Quiet/ticksPerQuiet) }

// latest leaves a tick for rounding up.
func (c *Core) latest(r *route) Time { return r.since + longestWait*c.Budget.Quiet - c.tick() }

func (c *Core) schedule(r *route) {
	at := (r.due + c.tick() - 1) / c.tick() * c.tick()
	r.timed, c.ticks[at] = true, append(c.ticks[at], r)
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
			if r.timed = false; r.want == r.goal {
				continue
			}
			if r.due <= c.now && !r.stayed && r.class != nil {
				r.stayed, r.due = true, min(classDue(r.class, together), c.latest(r))
			}
			if r.due > c.now {
				c.schedule(r)
			} else {
				c.commit(r)
			}
		}
	}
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
		due = max(due, r.due)
	}
	known[cl] = due
	return due
}
