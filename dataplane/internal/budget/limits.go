package budget

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
	"github.com/headgate/headgate/dataplane/internal/weights"
)

const (
	groupGauge = iota
	slotGauge
	classGauge
	hopGauge
	routeGauge      // four of them: see tableGauge
	labelGauge      = routeGauge + 4
	localLabelGauge = labelGauge + 1
	sliceSetGauge   = labelGauge + 2
	sliceSlotGauge  = labelGauge + 3
	gaugeCount      = labelGauge + 4
)

var gaugeNames = [gaugeCount]fib.ResourceName{
	fib.Groups, fib.Members, fib.Classes, fib.NextHops,
	fib.IPv4Routes, fib.IPv6Routes, fib.IPv4DSCPRoutes, fib.IPv6DSCPRoutes,
	fib.Labels, fib.LocalLabels, fib.SliceSets, fib.SliceSlots,
}

func tableGauge(k key) int {
	if k.use == fib.End {
		return localLabelGauge
	} else if k.use != 0 {
		return labelGauge
	}
	g := routeGauge
	if k.v6() {
		g++
	}
	if k.table != 0 {
		g += 2
	}
	return g
}

const unlimited = math.MaxInt32

// A gauge accounts for one resource. Use is charged when an op is sent, and
// refunded only when it is acknowledged.
type gauge struct {
	used, peak              int
	reach                   int // the most that the batch in flight may bring about
	budget, stated, learned int
	proven                  int // the most that the target has acknowledged
	refusedAt               int // the use at which only this resource can have run out, or 0
	probeAt, probeEvery     Time
}

func (g *gauge) limit() int     { return min(g.budget, g.stated, g.learned) }
func (g *gauge) free() int      { return g.limit() - g.used }
func (g *gauge) has(n int) bool { return n <= 0 || n <= g.free() }

func (g *gauge) add(n int) {
	g.used += n
	g.reach = max(g.reach, g.used)
}

func (g *gauge) takeOne() bool {
	ok := g.has(1)
	if ok {
		g.add(1)
	}
	return ok
}

type limits struct {
	gauges [gaugeCount]gauge
	stated Sizes
	// starved says that a planned group waits for room, and lingering that
	// something unused waits to be deleted.
	starved, lingering bool
	// widest is the slots of the groups that are needlessly so: see replacesWidest.
	widest int
	retries
}

// Sizes is what a target says that it holds. What is absent has no limit.
type Sizes struct {
	Tables    map[fib.ResourceName]int
	GroupSize int
	// SliceSetSize is the GroupSize of slice sets.
	SliceSetSize int
	// MemberCost, unless 0, takes the place of the profile's.
	MemberCost int
	// LastID, unless 0, is the greatest id of a next hop or a group.
	LastID ID
}

// SetSizes tells the core of the target that it is about to adopt.
func (c *Core) SetSizes(now Time, s Sizes) {
	for i, name := range gaugeNames {
		c.gauges[i].stated = orUnlimited(s.Tables[name])
	}
	c.stated, c.hops.ids.greatest, c.groupIDs.greatest = s, s.LastID, s.LastID
	c.SetBudget(now, c.Budget)
}

func orUnlimited(n int) int {
	if n <= 0 {
		return unlimited
	}
	return n
}

// largestGroup bounds the search for weights where nothing else does.
const largestGroup = 4096

// SetBudget changes the budget. Use falls to a lower one without loss.
func (c *Core) SetBudget(now Time, b fib.Budget) {
	c.now, c.Budget = now, b
	for i := range c.gauges {
		c.gauges[i].budget = unlimited
	}
	c.gauges[groupGauge].budget = min(orUnlimited(b.Groups), maxID)
	c.gauges[slotGauge].budget = orUnlimited(b.Members)
	c.gauges[classGauge].budget = min(orUnlimited(b.Classes), maxID)
	c.gauges[hopGauge].budget = maxID
	buckets := c.buckets()
	c.rules = weights.Rules{
		GroupSize:  min(orUnlimited(b.GroupSize), orUnlimited(c.stated.GroupSize), largestGroup),
		MemberCost: cmp.Or(c.stated.MemberCost, c.Profile.MemberCost),
		Platform:   c.Profile.Platform,
		Resilient:  b.Resilient && c.Profile.CheckResilient() == nil,
	}
	if c.Profile.Lacks&fib.PartGroups != 0 {
		c.rules.GroupSize = 1
	}
	if c.rules.Resilient {
		c.rules.GroupSize = min(c.rules.GroupSize, mostBuckets)
	}
	for _, d := range c.active {
		if d.shape != nil && (!c.allowed(d.shape.Shape) || c.buckets() != buckets) {
			c.assign(d, nil)
			d.placed, c.unplaced = false, append(c.unplaced, d)
		}
	}
	c.limitsChanged()
}

// allowed says that a shape is within the group size.
func (c *Core) allowed(s share.Shape) bool {
	return sizeOf(s) <= c.rules.GroupSize
}

// sizeOf is the sum of a shape's weights.
func sizeOf(s share.Shape) int { return weights.Rules{}.Cost(s.Weights) }

// room is what the groups may take at any instant.
func (c *Core) room() share.Room {
	r := share.Room{Groups: c.gauges[groupGauge].limit(), Slots: c.gauges[slotGauge].limit()}
	if c.rules.Resilient {
		r.Groups = min(r.Groups, r.Slots/c.rules.Reserved(c.buckets()))
	}
	return r
}

// spareFrom is how many times the reserve a budget must be to spare it.
const spareFrom = 8

// settledRoom leaves out the reserve for making a group before breaking one.
func (c *Core) settledRoom() share.Room {
	r, largest := c.room(), c.rules.Reserved(c.rules.GroupSize)
	if r.Groups >= spareFrom && r.Slots >= spareFrom*largest {
		r.Groups--
		r.Slots -= largest
	}
	return r
}

// A learned limit is lifted now and then, in case the refusal was a passing one.
const (
	firstProbe = 2 * time.Second
	lastProbe  = 5 * time.Minute
)

// learn lowers limits to what the target turned out to hold.
func (c *Core) learn(batch []Op) {
	whole := !slices.ContainsFunc(batch, func(op Op) bool { return op.Outcome != Done })
	for i := range c.gauges {
		g := &c.gauges[i]
		if whole {
			g.peak = max(g.peak, g.reach)
		}
		g.peak, g.reach, g.proven = max(g.peak, g.used), 0, max(g.proven, g.used)
	}
	for i := range batch {
		op := &batch[i]
		if op.Outcome != Full || op.Verb == Delete {
			continue
		}
		switch {
		case op.Object == Group:
			c.learnFromGroup(op)
		case op.Verb == Modify:
		case op.Object == NextHop:
			c.lower(hopGauge, c.gauges[hopGauge].used)
		case op.Object == SliceSet:
			c.lower(sliceSetGauge, c.gauges[sliceSetGauge].used)
		case op.Object == Class:
			c.lower(classGauge, c.gauges[classGauge].used)
		default:
			table := tableGauge(op.route.key)
			c.lower(table, c.gauges[table].used)
		}
	}
}

// learnFromGroup blames the groups, the slots or both, since targets do not
// say which ran out. A limit that the target has met before is let off.
func (c *Core) learnFromGroup(op *Op) {
	groups, slots := &c.gauges[groupGauge], &c.gauges[slotGauge]
	more := c.rules.Cost(op.group.after.Weights)
	if op.Verb == Modify && (op.MaxSize > 0 || op.Buckets != nil) {
		more = 0
	} else if op.Verb == Modify {
		more -= c.rules.Cost(op.group.before.Weights)
	}
	newGroups := op.Verb == Insert && groups.used >= groups.proven
	newSlots := slots.used+more > slots.proven
	if op.Verb == Insert && (newGroups || !newSlots) {
		c.lower(groupGauge, max(1, groups.used))
	}
	if more > 0 && newSlots {
		c.lower(slotGauge, slots.below(slots.used+more, max(slots.proven, slots.used+more/2), !newGroups))
	} else if more > 0 && !newGroups {
		c.lower(slotGauge, slots.used+more/2)
	}
}

// below keeps a guess at the limit under a use that is known to be refused, so
// that each probe need not close in on the limit afresh.
func (g *gauge) below(refused, guess int, sure bool) int {
	if g.refusedAt <= g.proven {
		g.refusedAt = 0
	}
	if sure {
		g.refusedAt = min(orUnlimited(g.refusedAt), refused)
	}
	return min(guess, orUnlimited(g.refusedAt)-1)
}

func (c *Core) lower(which, to int) {
	g := &c.gauges[which]
	if g.learned == unlimited {
		if c.now > g.probeAt+lastProbe {
			g.probeEvery = 0
		}
		g.probeEvery = min(max(firstProbe, 2*g.probeEvery), lastProbe)
		g.probeAt = c.now + g.probeEvery
		if which == slotGauge {
			// Trying one limit at a time tells which is the real one.
			g.probeAt -= g.probeEvery / 2
		}
	}
	g.learned = min(g.learned, to)
	c.limitsChanged()
}

func (c *Core) probeLimits() {
	for i := range c.gauges {
		if g := &c.gauges[i]; g.learned != unlimited && c.reached(g.probeAt) {
			g.learned = unlimited
			c.limitsChanged()
		}
	}
}

// MaxMembers is the most slots that the budget and the target's stated size allow.
func (c *Core) MaxMembers() int { return min(c.gauges[slotGauge].budget, c.gauges[slotGauge].stated) }
