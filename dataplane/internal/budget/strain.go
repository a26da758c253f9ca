package budget

import "github.com/headgate/headgate/dataplane/fib"

// Strain is the error that the plan has for want of room. Unlike the error in
// the Summary, it leaves out the waits for quiet and for writes, which every
// budget has.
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

// Strain weighs the mean by the flows, or by route count where there are none.
func (c *Core) Strain(flows []Flow) (s Strain) {
	errs := map[*demand]float64{}
	var weight float64
	for _, d := range c.active {
		if weight += float64(d.routes); !d.placed || len(d.Hops) < 2 {
			continue
		}
		c.scale.Load(c.request(d))
		err := c.scale.Grade(d.planned()).Over - 1
		if err < 1e-9 {
			continue
		}
		if err > c.Budget.Tolerance+1e-9 {
			s.Over += d.routes
		}
		if s.Worst, s.Mean = max(s.Worst, err), s.Mean+err*float64(d.routes); flows != nil {
			errs[d] = err
		}
	}
	if flows != nil {
		s.Mean, weight = 0, 0
	}
	for _, f := range flows {
		if r := c.route(keyOf(f.Key)); r != nil && r.goal != nil {
			s.Mean, weight = s.Mean+errs[r.goal]*f.Rate, weight+f.Rate
		}
	}
	if weight > 0 {
		s.Mean /= weight
	}
	return s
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
