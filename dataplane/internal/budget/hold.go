package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// holding keeps the routes found in the switch as they are until the owners,
// who learn theirs piece by piece, have said all that they want. Only the
// next hops that may still be asked for are held.
type holding struct {
	adopted, released bool
	holds             bool // some route is held
	// parked is what owners have asked for held routes.
	parked map[*route]*demand
	// found is what the switch had for the held routes that have lost a next hop since.
	found map[*route]*demand
}

// keep makes a map refer to d for a route, or to nothing.
func (c *Core) keep(in map[*route]*demand, r *route, d *demand) {
	old := in[r]
	c.point(&old, d)
	if d == nil {
		delete(in, r)
	} else {
		in[r] = d
	}
}

// Release ends the holding: held routes take what their owners asked for, and
// those that no one asked for are deleted.
func (c *Core) Release(now Time) {
	if c.released {
		return
	}
	c.now, c.released = now, true
	c.owePlan()
	if c.holds {
		c.reviewAll()
	} else {
		c.keepFound()
	}
}

// endRelease follows the review that has let go of the last held route.
func (c *Core) endRelease() {
	if c.released && c.holds {
		c.holds = false
		c.keepFound()
	}
}

// ReleaseNextHop says that the owners have asked for all the prefixes that they want on a
// next hop. Held routes lose it, unless they were among those.
func (c *Core) ReleaseNextHop(now Time, v fib.NextHop) {
	if h := c.hops.byValue[v]; h != nil && c.holds && !h.released {
		c.now, h.released = now, true
		c.reviewAll()
	}
}

func (c *Core) reviewHeld(r *route) {
	if !c.released {
		c.trim(r, nil)
		return
	}
	c.letGo(r)
	c.commit(r)
	c.enqueue(r)
	c.confirm(r)
}

// letGo has a held route follow its owner.
func (c *Core) letGo(r *route) {
	r.held = false
	c.point(&r.asked, c.parked[r])
	c.keep(c.parked, r, nil)
	c.keep(c.found, r, nil)
	c.rewant(r)
}

// park takes an owner's word on a held route.
func (c *Core) park(r *route, d *demand) {
	var before *demand
	c.point(&before, c.parked[r])
	c.keep(c.parked, r, d)
	c.trim(r, before)
	c.point(&before, nil)
}

func (d *demand) has(n share.Hop) bool { return d != nil && slices.Contains(d.Hops, n) }

// trim leaves a held route those of its next hops that its owner asks for, and those that
// nothing has been heard of. before is the owner's last word but one, if it has just spoken.
func (c *Core) trim(r *route, before *demand) {
	// Labels and the other tables come from controllers, of which BGP's peers say nothing.
	if r.asked == nil || r.asked.action != fib.Forward || r.key.use != 0 || r.key.table != 0 {
		return
	}
	word, found := c.parked[r], c.found[r]
	lost := func(n share.Hop) bool { return (c.hops.byNumber[n].released || before.has(n)) && !word.has(n) }
	if found == nil && !slices.ContainsFunc(r.asked.Hops, lost) {
		return
	}
	if found == nil {
		found = r.asked
		c.keep(c.found, r, found)
	}
	var hops []weightedHop
	for i, n := range found.Hops {
		if word.has(n) || r.asked.has(n) && !lost(n) {
			hops = append(hops, weightedHop{c.hops.byNumber[n], found.weights[i]})
		}
	}
	if len(hops) == 0 {
		c.letGo(r)
		return
	}
	c.point(&r.asked, c.demandFor(found.terms, hops))
	c.rewant(r)
}

// hold makes a route want just what it has.
func (c *Core) hold(r *route) {
	d := c.demandLike(r.class)
	if (d == nil || r.final) && r.asked != nil {
		return
	}
	c.keep(c.parked, r, r.asked)
	r.held, c.holds = true, true
	c.point(&r.asked, d)
	c.rewant(r)
	c.commit(r)
}

// demandLike describes what a class does, or is nil if it does nothing sound.
func (c *Core) demandLike(cl *class) *demand {
	if first := cl.routes[0]; first.held && first.asked != nil {
		return first.asked
	}
	switch cl.target.kind {
	case ViaDrop:
		return c.demandFor(terms{action: fib.Drop}, nil)
	case ViaLocal:
		return c.demandFor(terms{action: fib.Local}, nil)
	case ViaSlices:
		if cl.target.set.present {
			return c.demandFor(terms{action: fib.Sliced, set: cl.target.set.id}, nil)
		}
	default:
	}
	var hops []weightedHop
	s := cl.target.contents()
	for i, n := range s.Hops {
		if h := c.hops.byNumber[n]; c.hops.byValue[h.value] == h {
			hops = append(hops, weightedHop{h, uint64(s.Weights[i])})
		}
	}
	if len(hops) == 0 {
		return nil
	}
	return c.demandFor(terms{action: fib.Forward, out: cl.out}, hops)
}
