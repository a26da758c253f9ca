package budget

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// A demand is one distinct thing that routes ask for. Its request never changes.
type demand struct {
	listed
	share.Request
	key string
	terms
	weights  []uint64 // with no common factor
	heaviest uint64

	refs   int // as any route's asked, want or goal
	wanted int // as want
	routes int // as goal

	// live caches the demand less its next hops that are down.
	live      *demand
	liveEpoch uint64

	placed  bool
	shape   *shape  // nil: it is served without a group
	pin     *hop    // the lone next hop of its single route, where the plan has chosen one
	first   *route  // the route that brought it, until it is placed
	over    float64 // the shape's oversubscription, or 0 until that is asked for
	tallied float64 // the traffic that wants it, while a tally is made
	met     bool    // the shape is as good as the ideal
	spread  bool    // its routes were sent to their own lone next hops
	classes roster[*class]
	// origin is the resilient group that its first route came from, if any.
	origin *group
	account
}

// terms are what a route asks for besides its paths.
type terms struct {
	action           fib.Action
	protected, exact bool
	minHops          int
	out              outLabel
	set              ID // of a sliced route
}

func termsOf(r *fib.Route) terms {
	return terms{action: r.Action, protected: r.Protected, exact: r.Exact, minHops: r.MinNextHops, out: outLabelOf(r.Key, r.OutLabel)}
}

type weightedHop struct {
	*hop
	weight uint64
}

// demandFor interns a request. It reorders hops, and the caller must take a reference.
func (c *Core) demandFor(t terms, hops []weightedHop) *demand {
	hops = normalise(hops)
	var buf [256]byte
	t.minHops = max(1, min(t.minHops, len(hops)))
	k := binary.AppendUvarint(append(buf[:0], byte(t.action), 0), uint64(t.minHops))
	if t.protected {
		k[1] |= 1
	}
	if t.exact {
		k[1] |= 2
	}
	k = binary.AppendUvarint(binary.AppendUvarint(k, uint64(t.out)), uint64(t.set))
	for _, h := range hops {
		k = binary.AppendUvarint(binary.AppendUvarint(k, uint64(h.number)), h.weight)
	}
	if d := c.demands[string(k)]; d != nil {
		return d
	}
	n := len(hops)
	d := &demand{key: string(k), terms: t, weights: make([]uint64, n)}
	d.Hops, d.Shares = make([]share.Hop, n), make([]float64, n)
	var sum float64
	var salt uint64
	for _, h := range hops {
		sum += float64(h.weight)
		salt = mix(salt ^ h.hash + h.weight)
	}
	for i, h := range hops {
		h.demands++
		d.Hops[i], d.weights[i], d.Shares[i] = h.number, h.weight, float64(h.weight)/sum
		d.heaviest = max(d.heaviest, h.weight)
	}
	d.Salt, d.Least, d.Exact = uint32(salt>>32), t.minHops, t.exact
	c.demands[d.key] = d
	return d
}

// normalise sorts hops, adds up repeated ones and divides out the common factor.
func normalise(hops []weightedHop) []weightedHop {
	slices.SortFunc(hops, func(a, b weightedHop) int { return compareHops(a.hop, b.hop) })
	out := hops[:0]
	for _, h := range hops {
		if n := len(out); n > 0 && out[n-1].hop == h.hop {
			out[n-1].weight += min(h.weight, math.MaxUint64-out[n-1].weight)
		} else {
			out = append(out, h)
		}
	}
	var factor uint64
	for _, h := range out {
		for b := h.weight; b != 0 && factor != 1; {
			factor, b = b, factor%b
		}
	}
	for i := 0; factor > 1 && i < len(out); i++ {
		out[i].weight /= factor
	}
	return out
}

// point makes *ref refer to d, which may be nil.
func (c *Core) point(ref **demand, d *demand) {
	old := *ref
	if *ref = d; d != nil {
		d.refs++
	}
	if old == nil {
		return
	}
	if old.refs--; old.refs == 0 {
		delete(c.demands, old.key)
		old.live = nil
		for _, n := range old.Hops {
			h := c.hops.byNumber[n]
			h.demands--
			c.stale = c.stale || h.demands == 0
		}
	}
}

// live is d without its next hops that are down, or nil if that leaves none.
func (c *Core) live(d *demand) *demand {
	if len(c.hops.downHops)+len(c.hops.downPorts) == 0 {
		return d
	}
	if d.live != nil && d.liveEpoch == c.hopEpoch && d.live.refs > 0 {
		return d.live
	}
	var up []weightedHop
	for i, n := range d.Hops {
		if h := c.hops.byNumber[n]; !h.down {
			up = append(up, weightedHop{h, d.weights[i]})
		}
	}
	if len(up) == 0 && len(d.Hops) > 0 {
		return nil
	}
	d.live, d.liveEpoch = c.demandFor(d.terms, up), c.hopEpoch
	return d.live
}

// within says that every one of the hops, which are in order, is requested.
func (d *demand) within(hops []share.Hop) bool {
	rest := d.Hops
	for _, h := range hops {
		at := slices.Index(rest, h)
		if at < 0 {
			return false
		}
		rest = rest[at+1:]
	}
	return true
}

// spreads says whether the i'th next hop serves as a lone one. One of half the
// heaviest weight or less would be too oversubscribed, and a single route has
// nothing to spread.
func (d *demand) spreads(i int) bool {
	return d.weights[i] == d.heaviest || d.routes > 1 && d.weights[i] > d.heaviest/2
}

// recount notes that the lone next hops may have changed with the number of routes.
func (c *Core) recount(d *demand) {
	if d.shape == nil && len(d.Hops) > 1 {
		d.met, d.spread = false, false
		c.markDirty(d.classes...)
	}
	if d.pin != nil {
		c.assign(d, nil)
	}
}

// least is how many next hops the demand insists on.
func (c *Core) least(d *demand) int {
	if c.Budget.KeepNextHops {
		return min(len(d.Hops), c.rules.GroupSize)
	}
	return min(d.Least, c.rules.GroupSize)
}

// request is the demand as the planner sees it.
func (c *Core) request(d *demand) share.Request {
	w := d.Request
	w.Least = c.least(d)
	for i, s := range d.Shares {
		if d.spreads(i) {
			w.Lone = max(w.Lone, 1/s)
		}
	}
	return w
}

// loneHop is where a route goes when it has no group. Weighted rendezvous
// hashing spreads routes by weight, and moves few when a next hop goes.
func (c *Core) loneHop(d *demand, k key) *hop {
	if d.pin != nil {
		return d.pin
	}
	best := c.hops.byNumber[d.Hops[0]]
	if len(d.Hops) == 1 {
		return best
	}
	seed, least := k.hash(), math.Inf(1)
	for i, n := range d.Hops {
		if !d.spreads(i) {
			continue
		}
		h := c.hops.byNumber[n]
		draw := -math.Log(float64(mix(seed^h.hash)>>11+1)/(1<<53)) / d.Shares[i]
		if draw < least {
			best, least = h, draw
		}
	}
	return best
}
