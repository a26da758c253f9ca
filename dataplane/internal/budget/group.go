package budget

import (
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// A group is in the switch, or on its way there.
type group struct {
	listed
	progress
	// Shape is what it holds. While it is edited, or if it is spoiled, that is
	// the most that it may hold.
	share.Shape
	id      ID
	key     string
	cost    int
	maxSize int         // fixed when it is made, or 0 where the platform reserves no block
	after   share.Shape // what its op in flight is to leave
	before  share.Shape
	// buckets is the next hop of each, if it is resilient, and bucketsAfter what its op in flight is to leave.
	buckets, bucketsAfter []share.Hop
	// outmoded says that it has another number of buckets than a new one would.
	outmoded bool
	spoiled  bool
	evicted  bool // its classes are to leave at once
	classes  roster[*class]
	joining  int // classes on their way to it

	shape *shape // in this round, the planned shape that it is
}

// less is the group's contents without some next hops, even if one is left.
func (g *group) less(gone func(share.Hop) bool) (s share.Shape) {
	for i, h := range g.Hops {
		if !gone(h) {
			s.Hops, s.Weights = append(s.Hops, h), append(s.Weights, g.Weights[i])
		}
	}
	return s
}

// without is the same, but empty unless it is still a group.
func (g *group) without(gone func(share.Hop) bool) share.Shape {
	s := g.less(gone)
	return share.NewShape(s.Hops, s.Weights)
}

// fill changes what a group is reckoned to hold.
func (c *Core) fill(g *group, s share.Shape) {
	for _, n := range s.Hops {
		c.hops.byNumber[n].uses++
	}
	for _, n := range g.Hops {
		c.hops.byNumber[n].uses--
	}
	cost := c.costIn(g, s)
	c.gauges[slotGauge].add(cost - g.cost)
	g.Shape, g.key, g.cost = s, s.Key(), cost
}

// combine merges two shapes, with the weight that pick gives each next hop.
func (c *Core) combine(a, b share.Shape, pick func(x, y uint32) uint32) (s share.Shape) {
	for i, j := 0, 0; i < len(a.Hops) || j < len(b.Hops); {
		var order int
		switch {
		case i == len(a.Hops):
			order = 1
		case j == len(b.Hops):
			order = -1
		default:
			order = compareHops(c.hops.byNumber[a.Hops[i]], c.hops.byNumber[b.Hops[j]])
		}
		var h share.Hop
		var x, y uint32
		if order <= 0 {
			h, x = a.Hops[i], a.Weights[i]
			i++
		}
		if order >= 0 {
			h, y = b.Hops[j], b.Weights[j]
			j++
		}
		if w := pick(x, y); w > 0 {
			s.Hops, s.Weights = append(s.Hops, h), append(s.Weights, w)
		}
	}
	return s
}

func smaller(x, y uint32) uint32 { return min(x, y) }
func larger(x, y uint32) uint32  { return max(x, y) }

func (c *Core) members(s share.Shape) []Member {
	out := make([]Member, len(s.Hops))
	for i, n := range s.Hops {
		out[i] = Member{NextHop: c.hops.byNumber[n].id, Weight: s.Weights[i]}
	}
	return out
}

func (c *Core) ensureHops(s share.Shape) readiness {
	state := ready
	for _, n := range s.Hops {
		state = max(state, c.ensureHop(c.hops.byNumber[n]))
	}
	return state
}

func (c *Core) hasRoomFor(s *shape) bool {
	free := c.leavesFree(s)
	return c.gauges[groupGauge].has(1+free.Groups) && (c.gauges[slotGauge].has(s.cost+free.Slots) || c.replacesWidest(s))
}

func (c *Core) createGroup(s *shape) {
	g := &group{id: c.groupIDs.take(), after: s.Shape, maxSize: c.maxSizeFor(sizeOf(s.Shape), c.stated.GroupSize)}
	if buckets := c.buckets(); buckets > 0 {
		g.buckets = c.layOut(c.forebear(s), s.Shape, buckets)
		g.bucketsAfter, g.maxSize = g.buckets, c.maxSizeFor(buckets, c.stated.GroupSize)
	}
	g.busy = c.round
	c.groups.add(g, inCore)
	c.gauges[groupGauge].add(1)
	c.fill(g, s.Shape)
	c.emit(Op{Verb: Insert, Object: Group, ID: g.id, Members: c.members(s.Shape), Buckets: c.bucketIDs(g.buckets), MaxSize: g.maxSize, group: g})
}

// editGroup changes a group in place, if the slots allow. Until the op is
// done, the group is charged for both its old and its new contents.
func (c *Core) editGroup(g *group, to share.Shape) bool {
	if g.buckets != nil {
		to = snap(to, len(g.buckets))
	}
	both := c.combine(g.Shape, to, larger)
	if !g.holds(both) || !c.gauges[slotGauge].has(c.costIn(g, both)-g.cost) {
		return false
	}
	op := Op{Verb: Modify, Object: Group, ID: g.id, Members: c.members(to), MaxSize: g.maxSize, group: g}
	if g.buckets != nil {
		g.bucketsAfter = c.layOut(g.buckets, to, len(g.buckets))
		op.Buckets = c.bucketIDs(g.bucketsAfter)
	} else if both.Equal(to) {
		op.Undo = c.members(g.Shape)
	}
	g.busy, g.before, g.after = c.round, g.Shape, to
	c.fill(g, both)
	c.emit(op)
	return true
}

func (c *Core) editable(g *group) bool {
	return (c.Profile.Edits != fib.NoEdits || g.buckets != nil) && g.shape == nil && g.busy != c.round && !g.spoiled && !c.resting(&g.progress)
}

func (c *Core) groupDone(op *Op) {
	g := op.group
	switch {
	case op.Outcome == Done && op.Verb != Delete:
		c.fill(g, g.after)
		g.buckets, g.before = g.bucketsAfter, share.Shape{}
		return
	case op.Outcome == Done:
		c.forgetGroup(g)
		return
	case op.Spoiled || op.Verb == Delete:
		g.spoiled = true
	case op.Verb == Insert:
		c.forgetGroup(g)
	default:
		c.fill(g, g.before)
	}
	c.rest(&g.progress)
	if op.Verb != Delete {
		c.rest(&c.building)
	}
}

func (c *Core) forgetGroup(g *group) {
	g.maxSize, g.buckets = 0, nil
	c.fill(g, share.Shape{})
	c.groups.remove(g, inCore)
	c.gauges[groupGauge].add(-1)
	c.groupIDs.free(g.id)
}
