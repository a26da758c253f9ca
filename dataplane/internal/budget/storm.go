package budget

import (
	"time"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// In a storm, new demands go on finding no room before there has been the quiet
// for a plan. First come would then be first served, and the rest pile up on
// whatever is safe. So until it ends, light demands are placed by the links and
// give up width to each other, and room is kept for the protected and the heavy.
type storm struct {
	// shorts are the demands that were left short since the last plan, until there are enough for a storm.
	shorts   []*demand
	storming bool
	began    Time
	// defaults are the goals of the default routes.
	defaults [2]*demand
	// unusedGroup says that one waits to be deleted.
	unusedGroup bool
}

// stormShorts is how many demands must be left short to make a storm.
const stormShorts = 4

func (c *Core) noteShort(d *demand) {
	if c.storming {
		return
	}
	if c.shorts = append(c.shorts, d); len(c.shorts) < stormShorts {
		return
	}
	c.storming, c.began = true, c.now
	c.owePlan() // which ends it
	c.makeWay(c.placingRoom(), share.Shape{}, c.kept)
	for _, short := range c.shorts {
		if short.routes > 0 && !short.met {
			c.place(short)
		}
	}
	c.shorts = nil
}

// stormSpare is the room that light demands leave free in a storm.
func (c *Core) stormSpare() share.Room {
	r := c.room()
	if !c.storming || r.Groups < 4 {
		return share.Room{}
	}
	return share.Room{Groups: min(max(1, r.Groups/16), 8), Slots: min(r.Slots/8, 2*c.rules.Reserved(c.rules.GroupSize))}
}

// placingRoom is what the plan may take now.
func (c *Core) placingRoom() share.Room {
	return c.settledRoom().Less(c.stormSpare())
}

// leavesFree is the room in the switch that a shape's group must not take. It is what
// lets a protected or a default route have its group at once, with no wait for a deletion.
func (c *Core) leavesFree(s *shape) share.Room {
	spare := c.stormSpare()
	switch {
	case s.protected > 0 || c.servesDefault(s) || !c.placingRoom().Holds(c.plannedRoom):
		return share.Room{}
	case !c.storming && c.unusedGroup:
		// The reserve is for making before breaking, and the wait for that group is short.
		return c.room().Less(c.settledRoom())
	case c.kept(s):
		return share.Room{Groups: (spare.Groups + 1) / 2, Slots: spare.Slots / 2}
	}
	return spare
}

// spareIsShort says that unused groups are to be deleted in a hurry.
func (c *Core) spareIsShort() bool {
	spare := c.stormSpare()
	return !c.gauges[groupGauge].has(spare.Groups+min(1, spare.Groups)) || !c.gauges[slotGauge].has(spare.Slots+spare.Slots/2)
}

// Storming says that there is a storm.
func (c *Core) Storming() bool { return c.storming }

// MeasureEvery is how often the class counters are to be read. A heavy prefix shows
// only once it has left its class, so that is often when a storm has just begun.
func (c *Core) MeasureEvery(usual time.Duration) time.Duration {
	if !c.storming {
		return usual
	}
	return min(usual, max(usual/100, (c.now-c.began)/4))
}
