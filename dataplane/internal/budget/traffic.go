package budget

import (
	"math"
	"time"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// Measure takes the bytes that each class forwarded in the last interval.
func (c *Core) Measure(now Time, bytes map[ID]uint64, interval time.Duration) {
	c.now = now
	for _, cl := range c.classes {
		n, ok := bytes[cl.id]
		if !ok {
			continue
		}
		// The average smooths bursts, which would otherwise move groups about.
		if rate := float64(n) / interval.Seconds(); cl.rate == 0 {
			cl.rate = rate
		} else if cl.rate += (rate - cl.rate) / 2; cl.rate < 1 {
			cl.rate = 0
		}
	}
	// A plan is costly, and would not act on a shift within its hysteresis.
	var shift float64
	measured := c.measured()
	for _, cl := range c.classes {
		shift += math.Abs(cl.part(measured) - cl.plannedPart)
	}
	if shift > share.Hysteresis {
		c.owePlan()
	}
}

// part is the class's part of all the measured traffic.
func (cl *class) part(measured float64) float64 {
	if cl.rate <= 0 {
		return 0
	}
	return cl.rate / measured
}

// idleWeight is the part of all traffic that is shared out by route count even
// where traffic is measured, so that an idle route still counts for something.
const idleWeight = 0.01

// traffic is each demand's share of the traffic.
func (c *Core) traffic() map[*demand]float64 {
	out := make(map[*demand]float64, len(c.active))
	measured := c.measured()
	for _, d := range c.active {
		if out[d] = float64(d.routes) / float64(len(c.all)); measured > 0 {
			out[d] *= idleWeight
		}
	}
	for _, cl := range c.classes {
		if cl.rate <= 0 || len(cl.routes) == 0 {
			continue
		}
		if cl.leaving == 0 {
			out[cl.demand] += cl.part(measured)
			continue
		}
		for _, r := range cl.routes {
			out[r.goal] += cl.part(measured) / float64(len(cl.routes))
		}
	}
	return out
}

func (c *Core) measured() (rate float64) {
	for _, cl := range c.classes {
		rate += max(0, cl.rate)
	}
	return rate
}
