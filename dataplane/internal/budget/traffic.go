package budget

import (
	"math"
	"time"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// AwaitTraffic says that the traffic of a switch that was just adopted will be known by a time. Its
// groups were planned for that traffic, so until then they are not planned anew, unless routes change.
func (c *Core) AwaitTraffic(by Time) { c.trafficDue = by }

// Measure takes the bytes that each class forwarded in the last interval.
func (c *Core) Measure(now Time, bytes map[ID]uint64, interval time.Duration) {
	c.now = now
	if len(bytes) > 0 && c.trafficDue != 0 {
		c.trafficDue = 0
		c.owePlan()
	}
	for _, cl := range c.classes {
		n, ok := bytes[cl.id]
		if !ok {
			continue
		}
		// The average smooths bursts, which would otherwise move groups about. A storm leaves no time for that.
		if rate := float64(n) / interval.Seconds(); cl.rate == 0 || c.storming && rate > cl.rate {
			cl.rate = rate
		} else if cl.rate += (rate - cl.rate) / 2; cl.rate < 1 {
			cl.rate = 0
		}
	}
	c.weighDemands()
	c.stale = c.stale || c.storming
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

// weighDemands works out every demand's traffic afresh from the classes.
func (c *Core) weighDemands() {
	c.ledger.perRate, c.ledger.perRoute = 0, 1/float64(max(1, len(c.all)))
	if measured := c.measured(); measured > 0 {
		c.ledger.perRate, c.ledger.perRoute = 1/measured, idleWeight*c.ledger.perRoute
	}
	for _, d := range c.active {
		d.rate = 0
		c.reweigh(d)
	}
	for _, cl := range c.classes {
		if cl.rate <= 0 || len(cl.routes) == 0 {
			continue
		}
		if cl.leaving == 0 {
			cl.demand.rate += cl.rate
			continue
		}
		for _, r := range cl.routes {
			if r.goal != nil {
				r.goal.rate += cl.rate / float64(len(cl.routes))
			}
		}
	}
}

func (c *Core) measured() (rate float64) {
	for _, cl := range c.classes {
		rate += max(0, cl.rate)
	}
	return rate
}
