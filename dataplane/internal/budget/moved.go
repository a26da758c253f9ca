package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// movement adds up the flows that writes have sent to another next hop, as parts of all traffic.
type movement struct {
	// moved is what did move, and least what had to for the shares to change as they did.
	moved, least float64
	// last remembers one pair of targets, since the routes of a batch mostly move alike.
	last struct {
		from, to     target
		moved, least float64
	}
	// measured is the rate of all classes when the batch was done.
	measured float64
}

// slots is the next hop for each value of a flow's hash, modulo their number. For a
// group that is not resilient it assumes the order in which its members are written.
func slots(s share.Shape, buckets []share.Hop) []share.Hop {
	if buckets != nil {
		return buckets
	}
	list := make([]share.Hop, 0, sizeOf(s))
	for i, n := range s.Hops {
		for range s.Weights[i] {
			list = append(list, n)
		}
	}
	return list
}

func (c *Core) slotsOf(t target) []share.Hop {
	switch g := t.group; {
	case g == nil:
		return t.contents().Hops
	case g.busy == c.round && !g.before.Lone():
		return slots(g.before, g.buckets)
	default:
		return slots(g.Shape, g.buckets)
	}
}

// movedBetween is the part of all hashes that the two lists give different next hops.
func movedBetween(from, to []share.Hop) float64 {
	// Within one class of hashes modulo the common factor, the two places are independent.
	factor := len(from)
	for rest := len(to); rest != 0; {
		factor, rest = rest, factor%rest
	}
	same := 0
	for i, n := range from {
		for j := i % factor; j < len(to); j += factor {
			if to[j] == n {
				same++
			}
		}
	}
	return 1 - float64(same*factor)/float64(len(from)*len(to))
}

// leastMoved is the part of the flows that must move from one split to the other.
func (c *Core) leastMoved(from, to share.Shape) float64 {
	fromSize, toSize, kept := float64(sizeOf(from)), float64(sizeOf(to)), 0.0
	for i, n := range from.Hops {
		if at := slices.Index(to.Hops, n); at >= 0 {
			kept += min(float64(from.Weights[i])/fromSize, float64(to.Weights[at])/toSize)
		}
	}
	return max(0, 1-kept)
}

// countMoves looks at a batch's outcomes before the record follows them.
func (c *Core) countMoves(batch []Op) {
	m := &c.movement
	m.measured, m.last.from = -1, target{}
	for i := range batch {
		switch op := &batch[i]; {
		case op.Outcome != Done || op.Verb != Modify:
		case op.Object == Group:
			g := op.group
			moved, least := movedBetween(slots(g.before, g.buckets), slots(g.after, g.bucketsAfter)), c.leastMoved(g.before, g.after)
			for _, cl := range g.classes {
				// One that is pointed elsewhere in the same batch is counted for that.
				if cl.busy != c.round {
					c.countMoved(cl, len(cl.routes), moved, least)
				}
			}
		case op.Object == Class:
			c.countRetarget(op.class, len(op.class.routes), op.to)
		case op.Object == Route && op.route.class != nil:
			c.countRetarget(op.route.class, 1, op.class.target)
		}
	}
}

func (c *Core) countRetarget(cl *class, routes int, to target) {
	last := &c.movement.last
	if cl.target.hop == nil && cl.target.group == nil || to.hop == nil && to.group == nil {
		return
	}
	if last.from != cl.target || last.to != to {
		last.from, last.to, last.moved, last.least = cl.target, to, 0, 0
		if before, after := c.slotsOf(cl.target), c.slotsOf(to); len(before) > 0 && len(after) > 0 {
			last.moved, last.least = movedBetween(before, after), c.leastMoved(c.acknowledged(cl), to.contents())
		}
	}
	c.countMoved(cl, routes, last.moved, last.least)
}

func (c *Core) countMoved(cl *class, routes int, moved, least float64) {
	m := &c.movement
	if routes == 0 {
		return
	}
	if m.measured < 0 {
		m.measured = c.measured()
	}
	part := float64(routes) / float64(len(c.all))
	if m.measured > 0 {
		part = cl.part(m.measured) * float64(routes) / float64(len(cl.routes))
	}
	m.moved, m.least = m.moved+part*moved, m.least+part*min(least, moved)
}

// Moved is how many times over all flows have been sent to another next hop, and the least that the shares called for.
func (c *Core) Moved() (moved, least float64) { return c.movement.moved, c.movement.least }
