package budget

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// A route fills 80 bytes exactly. A field more would make it 96, for each prefix of the Internet.
type route struct {
	places [2]int32
	key    key

	queued  queueSet
	waits   uint8 // rounds that it has waited for a class
	held    bool
	final   bool // as its owner last said
	untidy  bool // it is to leave its class, though the class serves its goal
	writing bool

	owner *owner
	// asked is the owner's word; want is its slice set, or that less the next
	// hops that are down; goal is want once it has been quiet. All are nil after a removal.
	asked, want, goal *demand
	delay             *delay // nil: not in the calm's ticks
	class             *class // nil: not in the switch
}

func (r *route) place(which list) *int32 { return &r.places[which] }

func (r *route) resilientGroup() *group {
	if cl := r.class; cl != nil && cl.target.group != nil && cl.target.group.buckets != nil {
		return cl.target.group
	}
	return nil
}

type owner struct {
	name          fib.Owner
	routes, quota int
	limited       bool
	// listens says that it has asked for news.
	listens bool
	news    map[key]news
}

func (c *Core) owner(name fib.Owner) *owner {
	o := c.owners[name]
	if o == nil {
		o = &owner{name: name}
		o.quota, o.limited = c.Quotas[name]
		c.owners[name] = o
	}
	return o
}

// Apply changes the wanted routes, and returns those that were not admitted.
func (c *Core) Apply(now Time, name fib.Owner, routes []fib.Route) (refused []fib.Refusal) {
	c.now = now
	o := c.owner(name)
	var last *demand
	var hops []weightedHop
	found := finder{routeTable: &c.routeTable, routes: routes}
	for i := range routes {
		want, r := &routes[i], found.at(i)
		if err := c.admit(o, r, want); err != nil {
			refused, last = append(refused, fib.Refusal{Key: want.Key, Err: err}), nil
			continue
		}
		if want.Action == fib.Remove {
			last = nil
			if r != nil {
				c.setUnconfirmed(r, false)
				c.ask(r, o, nil)
			}
			continue
		}
		if last == nil || !sameWish(want, &routes[i-1]) {
			hops = hops[:0]
			for _, p := range want.Paths {
				hops = append(hops, weightedHop{c.hops.get(p.NextHop), p.Weight})
			}
			last = c.demandFor(termsOf(want), hops)
		}
		if r == nil {
			r = found.add(i)
		}
		r.final = want.Final
		if c.ask(r, o, last); r.final && r.held {
			c.letGo(r)
			c.commit(r)
			c.enqueue(r)
		}
		if want.Confirm {
			c.awaitConfirmation(r)
			c.confirm(r)
		}
	}
	return refused
}

func sameWish(a, b *fib.Route) bool {
	return termsOf(a) == termsOf(b) && slices.Equal(a.Paths, b.Paths)
}

func (c *Core) admit(o *owner, r *route, want *fib.Route) error {
	if err := want.Validate(); err != nil {
		return err
	}
	switch owned := r != nil && c.word(r) != nil; {
	case owned && r.owner != o:
		return fmt.Errorf("the route belongs to %s", r.owner.name)
	case o.limited && !owned && want.Action != fib.Remove && o.routes >= o.quota:
		return fmt.Errorf("%s has used its quota of %d routes", o.name, o.quota)
	}
	return c.Profile.Check(*want)
}

// word is what the route's owner last asked for.
func (c *Core) word(r *route) *demand {
	if r.held {
		return c.parked[r]
	}
	return r.asked
}

func (c *Core) ask(r *route, o *owner, d *demand) {
	switch had := c.word(r) != nil; {
	case d != nil && !had:
		r.owner = o
		o.routes++
		if r.class != nil {
			c.notify(r, false)
		}
	case d == nil && had:
		o.routes--
	}
	if r.held && r.asked != nil {
		c.park(r, d)
		return
	}
	r.held = r.held && d == nil
	c.point(&r.asked, d)
	c.rewant(r)
}

// rewant works out the route's want afresh.
func (c *Core) rewant(r *route) {
	c.noteLabel(r)
	want := c.steer(r)
	if want != nil && want.action == fib.Forward {
		if want = c.live(want); want == nil {
			// With every next hop down, no write would help.
			if want = r.asked; r.want != nil && r.want.action == fib.Forward && r.want.out == want.out && want.within(r.want.Hops) {
				return
			}
		}
	}
	if want == r.want {
		return
	}
	c.countWanted(r.want, -1)
	c.countWanted(want, 1)
	wasCalm := r.want == r.goal
	c.point(&r.want, want)
	c.touch()
	c.damp(r, wasCalm)
}

func (c *Core) countWanted(d *demand, by int) {
	if d == nil {
		return
	}
	c.wantedRoutes += by
	was := d.wanted > 0
	if d.wanted += by; len(d.Hops) > 1 && was != (d.wanted > 0) {
		c.wantedGroups += by
		c.peakWantedGroups = max(c.peakWantedGroups, c.wantedGroups)
	}
}

// commit makes the route's want its goal.
func (c *Core) commit(r *route) {
	old, d := r.goal, r.want
	if old == d {
		return
	}
	if cl := r.class; cl != nil {
		cl.leaving += cl.strays(d) - cl.strays(old)
		cl.voted = false
		c.markDirty(cl)
	}
	c.carry(r, old, d)
	if d != nil {
		if d.routes++; d.routes == 1 {
			d.origin = r.resilientGroup()
			c.active.add(d, inCore)
			c.unplaced = append(c.unplaced, d)
		} else if d.routes == 2 {
			c.recount(d)
		}
	}
	if old != nil {
		if old.routes--; old.routes == 0 {
			c.active.remove(old, inCore)
			c.assign(old, nil)
			old.placed = false
		} else if old.routes == 1 {
			c.recount(old)
		}
	}
	c.point(&r.goal, d)
	c.owePlan()
	c.enqueue(r)
	c.confirm(r)
}
