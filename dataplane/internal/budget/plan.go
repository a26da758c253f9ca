package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/internal/share"
)

type planning struct {
	unplaced    []*demand
	inheritors  []*demand
	plannedRoom share.Room
	planOwed    bool
	planNow     bool // the limits changed, so the plan does not wait for quiet
	owedSince   Time
	job         *Job
	mostHops    int // of any demand, at the last plan
	trafficDue  Time
	ledger      ledger
	storm
	transit
}

// A Job works out the best use of the room. It can take a second, so it is
// handed out to be run beside the core, which carries on meanwhile.
type Job struct {
	problem share.Problem
	demands []*demand
	hops    []share.Hop // by their rank, which the problem uses
	shapes  []share.Shape
	hasty   bool // it began while routes were still changing
}

// Run solves the job, touching nothing of the core. It gives up early, with a
// poorer answer, once abandoned (which may be nil) returns true.
func (j *Job) Run(abandoned func() bool) {
	j.problem.Abandoned = abandoned
	j.shapes = share.Solve(j.problem)
}

func (c *Core) owePlan() {
	if !c.planOwed {
		c.planOwed, c.owedSince = true, c.now
	}
}

func (c *Core) limitsChanged() {
	c.owePlan()
	c.planNow, c.stale = true, true
}

// quietAt is when every change so far will have been committed.
func (c *Core) quietAt() Time { return c.changedAt + c.Budget.Quiet + c.tick() }

func (c *Core) planDue() Time {
	switch {
	case !c.planOwed || c.job != nil && !c.job.hasty:
		return Never
	case c.job != nil:
		return c.quietAt()
	case c.planNow:
		return 0
	}
	return min(c.quietAt(), c.owedSince+longestWait*c.Budget.Quiet)
}

// Plan returns a job if one is due. It supersedes any earlier job, and is to
// be run and then handed to Planned.
func (c *Core) Plan(now Time) *Job {
	if c.now = now; !c.adopted || c.behind() || now < c.planDue() {
		return nil
	}
	c.commitQuiet()
	if c.behind() {
		c.stale = true
		return nil
	}
	c.rebindClasses()
	c.weighDemands()
	c.placeDemands()
	measured := c.measured()
	for _, cl := range c.classes {
		cl.plannedPart = cl.part(measured)
	}
	c.mostHops = 0
	for _, d := range c.active {
		c.mostHops = max(c.mostHops, len(d.Hops))
	}
	newLimits := c.planNow && len(c.active) > 0
	c.planOwed, c.planNow, c.job, c.stale, c.tidyOwed = false, false, nil, true, true
	hasty, allMet := now < c.quietAt(), !slices.ContainsFunc(c.active, func(d *demand) bool { return !d.met })
	c.shorts, c.storming = nil, c.storming && hasty && !allMet
	if !newLimits && c.room().Holds(c.plannedRoom) && allMet {
		c.tidy()
		return nil
	}
	if c.storming {
		c.owePlan() // to give out the room that this one keeps free
	}
	c.job = c.newJob(hasty)
	return c.job
}

func (c *Core) newJob(hasty bool) *Job {
	j := &Job{hasty: hasty}
	j.problem = share.Problem{Limit: c.room(), Settled: c.placingRoom(), Rules: c.rules, Tolerance: c.Budget.Tolerance, Provisional: c.now < c.trafficDue}
	hops := slices.DeleteFunc(slices.Clone(c.hops.byNumber), func(h *hop) bool { return h == nil })
	slices.SortFunc(hops, compareHops)
	rank := make([]share.Hop, len(c.hops.byNumber))
	links := &j.problem.Links
	for i, h := range hops {
		if i == 0 || h.value.Port != hops[i-1].value.Port {
			links.Fixed = append(links.Fixed, 0)
		}
		j.hops, rank[h.number] = append(j.hops, h.number), share.Hop(i)
		links.Of = append(links.Of, len(links.Fixed)-1)
	}
	c.findDefaults()
	for _, d := range c.active {
		if len(d.Hops) == 1 {
			links.Fixed[links.Of[rank[d.Hops[0]]]] += c.traffic(d)
		}
		if len(d.Hops) < 2 {
			continue
		}
		in := share.Demand{
			Request: c.request(d), Traffic: c.traffic(d), Routes: d.routes, Protected: d.protected,
			Heavy: c.hasDefault(d), Current: renumberShape(c.current(d), rank),
		}
		in.Hops, d.met = renumber(in.Hops, rank), false
		j.demands, j.problem.Demands = append(j.demands, d), append(j.problem.Demands, in)
	}
	return j
}

// current is what is planned for a demand, or else the lone next hop that its last route is on.
func (c *Core) current(d *demand) share.Shape {
	if d.shape == nil && d.pin == nil {
		for _, cl := range d.classes {
			if cl.leaving < len(cl.routes) {
				return c.pinnedOn(d, cl)
			}
		}
	}
	return d.planned()
}

func renumber(hops, to []share.Hop) []share.Hop {
	out := make([]share.Hop, len(hops))
	for i, h := range hops {
		out[i] = to[h]
	}
	return out
}

func renumberShape(s share.Shape, to []share.Hop) share.Shape {
	if s.Hops = renumber(s.Hops, to); s.Pinned {
		s.Pin = to[s.Pin]
	}
	return s
}

// Abandon drops a job that was cut short. Another takes its place.
func (c *Core) Abandon(j *Job) {
	if j == c.job {
		c.job = nil
		c.owePlan()
	}
}

// Planned takes the answer of a job that has run. Demands that came in the
// meantime keep their shapes as far as the room that it leaves allows.
func (c *Core) Planned(now Time, j *Job) {
	if j != c.job {
		return
	}
	c.now, c.job, c.stale, c.tidyOwed = now, nil, true, true
	if j.problem.Rules != c.rules {
		return
	}
	had := map[*demand]share.Shape{}
	for _, d := range c.active {
		if d.placed {
			had[d] = d.planned()
			c.assign(d, nil)
		}
	}
	for i, d := range j.demands {
		if _, ok := had[d]; ok {
			delete(had, d)
			c.plan(d, renumberShape(j.shapes[i], j.hops))
		}
	}
	for _, d := range c.active {
		if s, ok := had[d]; ok && c.affords(c.placingRoom(), s) {
			c.plan(d, s)
		} else if ok {
			c.place(d)
		}
	}
	c.judge()
	c.tidy()
}

// judge notes which demands are as well served as they could be, so that no
// job is run while all are.
func (c *Core) judge() {
	for _, d := range c.active {
		if d.met || !d.placed || len(d.Hops) < 2 {
			continue
		}
		c.scale.Load(c.request(d))
		d.met = c.scale.Grade(d.planned()).Meets(share.Grade{Over: 1, Hops: len(d.Hops)}, d.Tolerance(c.Budget.Tolerance))
	}
}
