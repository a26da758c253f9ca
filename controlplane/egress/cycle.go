package egress

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/demand"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
)

// cycle decides afresh where the input is sound. Otherwise it holds still, and after a while lets go.
func (c *Controller) cycle(now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	began := time.Now()
	c.table.Sweep()
	flows, interfaces, sound := c.gather(now)
	if sound {
		c.blindSince, c.state = time.Time{}, Steering
		c.decide(now, flows, interfaces)
	} else {
		c.hold(now)
	}
	c.publish()
	c.checkRouters()
	c.alarms.settle(now, c.cfg.AlarmAfter, c.log)
	c.cycles, c.took = c.cycles+1, time.Since(began)
}

// gather raises an alarm for each input that is stale or missing.
func (c *Controller) gather(now time.Time) (_ []demand.Flow, interfaces []allocate.Interface, sound bool) {
	rates, sound := demand.Rates{}, true
	note := func(kind AlarmKind, subject, fault string) {
		if fault != "" {
			c.alarms.note(kind, subject, fault)
			sound = false
		}
	}
	for _, r := range c.routers {
		if len(r.ports) > 0 {
			note(alarmNoRoutes, r.Name, c.feedFault(r, now))
			note(alarmNoTraffic, r.Name, c.addRates(r, rates, now))
		}
	}
	for _, p := range c.ports {
		capacity, known := p.capacity(now.Add(-c.cfg.StaleAfter))
		if !known {
			note(alarmNoCapacity, p.name, "the file gives no capacity, and the router has not given a speed lately")
		}
		limits := map[netip.Addr]float64{}
		for _, l := range p.Limits {
			limits[l.NextHop] = l.Rate.Bits()
		}
		interfaces = append(interfaces, allocate.Interface{Name: p.name, Capacity: capacity, Threshold: p.Threshold, Limits: limits})
	}
	return rates.Sorted(), interfaces, sound
}

func (c *Controller) hold(now time.Time) {
	if c.state == Waiting {
		return
	}
	if c.blindSince.IsZero() {
		c.blindSince, c.state = now, Holding
	}
	if now.Sub(c.blindSince) < c.cfg.Hold {
		c.dropBaseless()
		return
	}
	c.state, c.result, c.verdicts = Released, allocate.Result{}, nil
	c.adopt(now, nil, nil)
	c.alarms.note(alarmLetGo, "", fmt.Sprintf("input has been stale or missing for over %v, so the routers are left to plain BGP", c.cfg.Hold))
}

func (c *Controller) decide(now time.Time, flows []demand.Flow, interfaces []allocate.Interface) {
	groups, unrouted := demand.ByMatch(&c.table, flows, c.cfg.UsesTables())
	c.verdicts = c.paths.Judge(now, &c.table)
	better := map[netip.Prefix]*routes.Exit{}
	for _, v := range c.verdicts {
		if v.Better != nil && c.cfg.Performance.Enabled {
			better[v.Prefix] = v.Better
		}
	}
	marked := c.chooseAlternates(now, groups, better)

	in := allocate.Input{Table: &c.table, Interfaces: interfaces, Budgets: c.budgets(), Margin: c.cfg.Margin, MaxOverrides: c.cfg.MaxOverrides}
	in.Demands = make([]allocate.Demand, 0, len(groups)+len(groups)/4)
	for _, g := range groups {
		g.Flows, in.Fixed = marked.takeOwn(g, in.Fixed)
		g.Split(c.cfg.SplitAbove.Bits(), func(piece demand.Group) {
			d := allocate.Demand{Prefix: piece.Prefix, Rate: piece.Rate(), Better: better[g.Prefix]}
			for _, f := range piece.Flows {
				if slices.Contains(c.cfg.PriorityDSCP, egressspec.DSCP(f.DSCP)) {
					d.Priority += f.Rate
				}
			}
			in.Demands = append(in.Demands, d)
		})
	}
	c.result = allocate.Run(in)
	c.result.Unrouted += unrouted
	c.keepPriority(marked)

	c.adopt(now, c.result.Overrides, marked)
	up := make([]bool, len(c.routers))
	for i, r := range c.routers {
		up[i] = r.injector.Status().Up
	}
	c.audit(now, flows, up)
	c.checkLinks(now, flows)
}

// budgets says which routers can share a prefix by weights. Every other router must be able to send it there whole.
func (c *Controller) budgets() []allocate.Budget {
	budgets := make([]allocate.Budget, len(c.routers))
	for _, o := range c.steering.overrides {
		if len(o.Legs) > 1 && !c.shadow {
			budgets[o.Legs[0].Router].Groups++ // the switch counts it as used, and it is ours to give out again
		}
	}
	for i, r := range c.routers {
		r.mu.Lock()
		room := r.room
		r.mu.Unlock()
		unreached := slices.ContainsFunc(c.routers, func(o *router) bool { return o != r && len(o.Toward[r.Name]) == 0 })
		if r.API == "" || unreached || (!c.shadow && !r.injector.Status().AddPath) {
			budgets[i] = allocate.Budget{}
			continue
		}
		budgets[i] = allocate.Budget{Groups: max(0, min(*r.WeightedGroups, budgets[i].Groups+room.Groups)), GroupSize: room.GroupSize}
	}
	return budgets
}
