package egress

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/demand"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	// tolerance is the part of an interface's capacity by which projection and measurement may differ.
	tolerance = 0.05
	// astray is the part of an override's traffic that may be seen on other interfaces.
	astray = 0.1
)

// audit holds each override against what the routers report of it, and against where its traffic leaves.
// Up says to which routers there is a session.
func (c *Controller) audit(now time.Time, flows []demand.Flow, up []bool) {
	type sighting struct{ all, elsewhere float64 }
	seen := map[*override]sighting{}
	for _, f := range flows {
		if o := c.overrideFor(f.Destination); o != nil && f.DSCP == 0 && f.Interface != routes.Unplaced {
			s := seen[o]
			if s.all += f.Rate; !slices.ContainsFunc(o.Legs, func(l allocate.Leg) bool { return l.Interface == int(f.Interface) }) {
				s.elsewhere += f.Rate
			}
			seen[o] = s
		}
	}
	var failed []*override
	for _, o := range c.steering.overrides {
		if c.shadow {
			o.audit = auditShadowed
			continue
		} else if now.Equal(o.since) {
			continue
		}
		o.audit, o.fault = c.reception(o, up)
		// The window must have nothing from before the override.
		if s := seen[o]; o.audit != auditFailed && s.all > 0 && now.Sub(o.since) > c.cfg.Window+c.cfg.Cycle/2 {
			if o.audit = auditConfirmed; s.elsewhere > astray*s.all {
				o.audit, o.fault = auditFailed, texttable.Percent(s.elsewhere/s.all)+" of its traffic leaves by other interfaces"
			}
		}
		if o.audit == auditFailed {
			failed = append(failed, o)
		}
	}
	if len(failed) > 0 {
		c.alarms.note(alarmIneffective, "", fmt.Sprintf("%d of %d overrides have not taken effect; %s: %s", len(failed), len(c.steering.overrides), failed[0].Prefix, failed[0].fault))
	}
}

// reception is what the routers' feeds say of an override.
func (c *Controller) reception(o *override, up []bool) (_ Audit, fault string) {
	audit := auditPending
	for i, r := range c.routers {
		if !up[i] {
			return auditFailed, "there is no session to " + r.Name
		} else if r.feed == nil || r.feed.echoes == nil {
			continue
		}
		switch e, ok := r.feed.echoes[o.Prefix]; {
		case !ok:
			return auditFailed, r.Name + " has not accepted it"
		case e.localPref <= o.From.Routes[0].LocalPref && o.Prefix == o.From.Prefix:
			return auditFailed, fmt.Sprintf("%s gives it local preference %d, and BGP's choice has %d", r.Name, e.localPref, o.From.Routes[0].LocalPref)
		}
		audit = auditAccepted
	}
	return audit, ""
}

// checkLinks raises the alarms about load.
func (c *Controller) checkLinks(now time.Time, flows []demand.Flow) {
	c.measure(now, flows)
	for _, l := range c.result.Links {
		p := c.ports[l.Interface]
		if l.Excess() > 0 {
			c.alarms.note(alarmOverloaded, linkName(p.name, l.NextHop), fmt.Sprintf("it stays %s over its limit: %s", bitRate(l.Excess()), l.Obstacle))
		}
		if l.NextHop.IsValid() || p.measured == nil || l.Capacity == 0 {
			continue
		}
		// A link sends no more than its capacity, but samples from before the queue may show more.
		differs := func(projected float64) bool {
			return math.Abs(min(projected, l.Capacity)-min(*p.measured, l.Capacity)) >= tolerance*l.Capacity
		}
		// Beside a shadow there may be a live controller, or none.
		if differs(l.After) && (!c.shadow || differs(l.Before)) {
			c.alarms.note(alarmMismatch, p.name, fmt.Sprintf("it is projected at %s and measured at %s", texttable.Percent(l.After/l.Capacity), texttable.Percent(*p.measured/l.Capacity)))
		}
	}
	if c.result.Capped {
		c.alarms.note(alarmCapped, "", fmt.Sprintf("more than max-overrides, %d, are wanted", c.cfg.MaxOverrides))
	}
}

// measure goes by an interface's counter, or without one by the samples that name it.
func (c *Controller) measure(now time.Time, flows []demand.Flow) {
	sampled, unplaced := make([]float64, len(c.ports)), false
	for _, f := range flows {
		if f.Interface == routes.Unplaced {
			unplaced = true
		} else {
			sampled[f.Interface] += f.Rate
		}
	}
	for i, p := range c.ports {
		p.router.mu.Lock()
		rate, counted := p.counter.take(now.Add(-c.cfg.StaleAfter))
		switch p.measured = nil; {
		case counted:
			p.measured = &rate
		case p.ifIndex != 0 && !unplaced:
			p.measured = &sampled[i]
		}
		p.router.mu.Unlock()
	}
}

// checkRouters raises the alarms about the ways to each router.
func (c *Controller) checkRouters() {
	for _, r := range c.routers {
		switch s := r.injector.Status(); {
		case c.shadow:
		case !s.Up && s.LastError != "":
			c.alarms.note(alarmNoSession, r.Name, s.LastError)
		case s.Refused > 0:
			c.alarms.note(alarmNoSession, r.Name, "the session cannot carry "+texttable.Count(s.Refused, "override")+"; is their address family on?")
		}
		r.mu.Lock()
		if r.pollErr != nil {
			c.alarms.note(alarmPollFailed, r.Name, r.pollErr.Error())
		}
		if r.programErr != nil {
			c.alarms.note(alarmTablesFailed, r.Name, r.programErr.Error())
		}
		r.mu.Unlock()
	}
}
