package egress

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

// steering is what the routers have been told.
type steering struct {
	overrides []*override
	byPrefix  *bart.Table[*override]
	tables    tables
	// restsOn is the prefixes whose routes any of that uses.
	restsOn map[netip.Prefix]bool
}

type override struct {
	*allocate.Override
	// since is when it last got other exits.
	since time.Time
	audit Audit
	fault string
}

func sameExits(a, b []allocate.Leg) bool {
	return slices.EqualFunc(a, b, func(x, y allocate.Leg) bool { return x.Exit == y.Exit })
}

// adopt replaces the steering.
func (c *Controller) adopt(now time.Time, overrides []allocate.Override, marked tables) {
	old := c.steering
	c.steering = steering{byPrefix: new(bart.Table[*override]), tables: marked, restsOn: map[netip.Prefix]bool{}}
	rest := func(legs []allocate.Leg) {
		for _, l := range legs {
			c.steering.restsOn[l.Via] = true
		}
	}
	kept := 0
	for i := range overrides {
		o := &override{Override: &overrides[i], since: now, audit: auditPending}
		if was, ok := old.byPrefix.Get(o.Prefix); ok && sameExits(was.Legs, o.Legs) {
			o.since = was.since
			kept++
		}
		c.steering.overrides = append(c.steering.overrides, o)
		c.steering.byPrefix.Insert(o.Prefix, o)
		rest(o.Legs)
	}
	for _, legs := range marked {
		rest(legs)
	}
	if added, removed := len(overrides)-kept, len(old.overrides)-kept; added+removed > 0 {
		c.counts.announced.Add(uint64(added))
		c.counts.withdrawn.Add(uint64(removed))
		c.log.Info("the overrides have changed", "overrides", len(overrides), "added", added, "removed", removed, "shadow", c.shadow)
	}
}

// overrideFor returns the override that an address follows, or nil.
func (c *Controller) overrideFor(address netip.Addr) *override {
	o, ok := c.steering.byPrefix.Lookup(address)
	if !ok {
		return nil
	}
	if match, _ := c.table.Match(netip.PrefixFrom(address, address.BitLen())); match.Bits() > o.Prefix.Bits() {
		return nil
	}
	return o
}

// reconsider acts between cycles.
func (c *Controller) reconsider() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropBaseless()
	c.publish()
}

// dropBaseless takes out whatever uses a route that has gone, or a link that is down.
func (c *Controller) dropBaseless() {
	down, since := make([]bool, len(c.ports)), c.now().Add(-c.cfg.StaleAfter)
	for i, p := range c.ports {
		capacity, known := p.capacity(since)
		down[i] = known && capacity == 0
	}
	gone := func(l allocate.Leg) bool {
		// A router that is sending its routes again has not withdrawn those that have yet to come.
		return (l.Interface != routes.Unplaced && down[l.Interface]) || (c.routers[l.Router].feed.complete && !c.table.Offers(l.Via, l.Exit))
	}
	s := &c.steering
	before := len(s.overrides)
	s.overrides = slices.DeleteFunc(s.overrides, func(o *override) bool {
		baseless := slices.ContainsFunc(o.Legs, gone)
		if baseless {
			s.byPrefix.Delete(o.Prefix)
		}
		return baseless
	})
	maps.DeleteFunc(s.tables, func(_ tableKey, legs []allocate.Leg) bool { return slices.ContainsFunc(legs, gone) })
	if removed := before - len(s.overrides); removed > 0 {
		c.counts.withdrawn.Add(uint64(removed))
		c.log.Info("overrides have lost their routes, and are withdrawn", "overrides", len(s.overrides), "removed", removed)
	}
}
