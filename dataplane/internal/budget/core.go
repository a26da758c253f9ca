// Package budget is the data plane's core: wanted routes and the time go in,
// batches of changes to the switch come out. It has no clock, lock or I/O.
//
// What is wanted, what is planned and what is installed are kept apart:
//
//	route → demand → shape      a demand is a distinct request; a shape is a planned group
//	route → class  → group      what the switch has acknowledged
//
// Shapes always fit in the budget together. Next moves the installed side
// toward them, a safe step at a time.
package budget

import (
	"math"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
	"github.com/headgate/headgate/dataplane/internal/weights"
	"github.com/headgate/headgate/internal/hashindex"
)

// Time is the time since any fixed instant before the core was made.
type Time = time.Duration

// Never is the deadline of a core with nothing to do.
const Never Time = math.MaxInt64

// Config is what a core cannot change once it is made, and its first budget.
type Config struct {
	Profile fib.Profile
	Budget  fib.Budget
	// Quotas bounds the routes of the owners that it names.
	Quotas map[fib.Owner]int
	// Batch bounds the route ops and the class ops of one batch. 0 means 1,000.
	Batch int
}

// Core is the state machine. Between Next and its Done, only Next and Adopt
// may not be called.
type Core struct {
	Config
	rules weights.Rules
	now   Time
	scale share.Scale

	hops    hopTable
	owners  map[fib.Owner]*owner
	demands map[string]*demand
	active  roster[*demand] // the demands that are some route's goal
	shapes  map[string]*shape
	planned roster[*shape]
	byHops  map[uint64][]*shape // the planned, by the hash of their next hops
	groups  roster[*group]
	classes roster[*class]
	// dirty holds the classes that may need a write. A round looks at no others.
	dirty []*class

	groupIDs, classIDs idPool
	routeTable
	limits
	calm
	planning
	queues
	holding
	backlog
	triage
	movement movement
	slicing

	wantedRoutes, wantedGroups, peakWantedGroups int

	// round counts calls of Next. An object that bears the current round has
	// an op in the batch, or waits for one.
	round   uint64
	batch   []Op
	spare   []Op
	stale   bool // something changed since Next last found no work
	hasNews bool
	wake    Time // when Next will have work even so
	cursor  int  // where the scan of dirty resumes
}

// New returns a core, which writes nothing until Adopt shows it the switch.
func New(cfg Config) *Core {
	if cfg.Batch == 0 {
		cfg.Batch = 1000
	}
	c := &Core{
		Config:  cfg,
		owners:  map[fib.Owner]*owner{},
		demands: map[string]*demand{},
		shapes:  map[string]*shape{},
		byHops:  map[uint64][]*shape{},
		round:   1,
		wake:    Never,
	}
	c.seed = hashindex.NewSeed()
	c.hops.init()
	c.ledger.perRoute = 1
	c.ticks = map[Time][]*route{}
	c.parked, c.found = map[*route]*demand{}, map[*route]*demand{}
	c.sets, c.pinned = map[ID]*sliceSet{}, map[fib.Label]int{}
	for i := range c.gauges {
		c.gauges[i] = gauge{stated: unlimited, learned: unlimited}
	}
	c.SetBudget(0, cfg.Budget)
	return c
}

// Next returns the next batch, or nothing if there is no work until Deadline.
// The caller sets each op's outcome and hands the batch to Done.
func (c *Core) Next(now Time) []Op {
	c.now = now
	if c.adopted && c.behind() {
		c.batch = nil
		c.catchUp()
		return c.batch
	}
	// Some steps change only the record, and may let others write.
	for c.adopted && (c.stale || now >= c.wake) {
		c.round++
		c.batch, c.stale, c.wake, c.repairOwed = nil, false, Never, false

		c.beginRound()
		c.retryRefused()
		c.probeLimits()
		c.updateSlices()
		c.commitQuiet()
		if c.behind() {
			c.stale, c.repairOwed = true, true
			return c.batch
		}
		c.rebindClasses()
		c.placeDemands()
		c.tidyAtPace()

		c.buildGroups()
		c.retargetClasses()
		c.moveRoutes()
		c.sweep()
		if len(c.batch) > 0 {
			return c.batch
		}
		if c.tidyOwed && !c.stale && !c.lingering && len(c.paced) == 0 && c.reached(c.triageEnds) {
			c.tidyOwed = false
			c.tidy()
		}
	}
	return nil
}

// Deadline is when Next or Plan will next have work, if nothing else happens.
func (c *Core) Deadline() Time {
	switch {
	case !c.adopted, c.gathering && !c.catchingUp() && !c.repairOwed:
		return Never
	case c.stale:
		return c.now
	}
	return min(c.wake, c.planDue())
}

// Done takes the outcomes of the last batch.
func (c *Core) Done(now Time, batch []Op) {
	c.countMoves(batch)
	c.writeTook = now - c.roundAt
	c.now, c.stale, c.batch = now, true, nil
	for i := range batch {
		switch op := &batch[i]; op.Object {
		case NextHop:
			c.hopDone(op)
		case Group:
			c.groupDone(op)
		case SliceSet:
			c.setDone(op)
		case Class:
			c.classDone(op)
		case Route:
			c.routeDone(op)
		}
	}
	c.learn(batch)
	c.confirmBatch(batch)
}

func (c *Core) emit(op Op) {
	if c.batch == nil {
		c.batch, c.spare = c.spare, nil
	}
	c.batch = append(c.batch, op)
}

// Reuse lends the memory of a batch that is done to the next one.
func (c *Core) Reuse(batch []Op) {
	clear(batch)
	c.spare = batch[:0]
}

// reached says whether t has come, and if not, sees that Next runs then.
func (c *Core) reached(t Time) bool {
	if t > c.now {
		c.wake = min(c.wake, t)
	}
	return t <= c.now
}
