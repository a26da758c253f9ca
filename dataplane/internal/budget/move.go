package budget

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// The queues of routes that need a write, most pressing first.
const (
	blackouts = iota // the route has lost all the next hops that it is on, or is removed
	losses           // it has lost some
	changes
	arrivals
	queueCount
)

// These hold routes that wait for something else than their turn.
const (
	forRoom = queueCount + iota
	forRetry
	forPace
	// forConfirmation has no list: a class counts such routes.
	forConfirmation
)

// queueSet has a bit for each queue that a route is in.
type queueSet uint8

type queues struct {
	turns [queueCount][]*route
	// fronts holds the routes that keep their turn while their class is being made.
	fronts   [queueCount][]*route
	roomless [gaugeCount][]*route
	refusals []*route
	paced    []*route
	paceAt   Time
	tidyOwed bool
}

func (r *route) enter(queue int, q *[]*route) {
	if r.queued&(1<<queue) == 0 {
		r.queued |= 1 << queue
		*q = push(*q, r)
	}
}

// leave takes up to n routes from the front of a queue.
func leave(queue int, q *[]*route, n int) []*route {
	n = min(n, len(*q))
	front := (*q)[:n:n]
	if *q = (*q)[n:]; len(*q) == 0 {
		*q = nil
	}
	for _, r := range front {
		r.queued &^= 1 << queue
	}
	return front
}

func (c *Core) enqueue(r *route) {
	queue := changes
	switch cl := r.class; {
	case cl == nil:
		queue = arrivals
	case r.goal == nil || cl.out != r.goal.out:
		queue = blackouts
	case c.safe(cl.target, r.goal):
	case cl.target.group != nil && slices.ContainsFunc(cl.target.group.Hops, r.goal.has):
		queue = losses
	default:
		queue = blackouts
	}
	if queue <= losses {
		c.removals++
	}
	r.enter(queue, &c.turns[queue])
	c.stale = true
}

// moveRoutes writes the routes whose class does not serve their goal. Each
// queue has a small share of the batch for itself, so that none starves.
func (c *Core) moveRoutes() {
	for g := range c.roomless {
		for _, r := range leave(forRoom, &c.roomless[g], max(0, min(c.Batch, c.gauges[g].free()))) {
			c.enqueue(r)
		}
	}
	var again [queueCount][]*route
	left := c.Batch
	for _, share := range []int{c.leastShare(), c.Batch} {
		for queue := range c.turns {
			left -= c.moveFrom(queue, min(share, left), &again[queue])
		}
	}
	if len(c.turns[blackouts])+len(c.turns[losses]) > 0 {
		c.noteOverflow()
	}
	for queue, routes := range again {
		c.fronts[queue] = append(routes, c.fronts[queue]...)
	}
	c.stale = c.stale || c.moving()
}

// moveFrom gives up to n routes of a queue their turn, and returns how many it did.
func (c *Core) moveFrom(queue, n int, again *[]*route) (moved int) {
	for _, from := range []*[]*route{&c.fronts[queue], &c.turns[queue]} {
		for moved < n && len(*from) > 0 {
			r := leave(queue, from, 1)[0]
			if r.writing || c.inPlace(r) {
				continue
			}
			if moved++; !c.move(r) {
				r.enter(queue, again)
			}
		}
	}
	return moved
}

func (c *Core) moving() bool {
	for queue := range c.turns {
		if len(c.fronts[queue])+len(c.turns[queue]) > 0 {
			return true
		}
	}
	return false
}

func (c *Core) inPlace(r *route) bool {
	if r.goal == nil && r.class == nil {
		c.forgetRoute(r)
	}
	if r.goal == nil {
		return r.class == nil || r.held
	}
	return r.class != nil && r.class.demand == r.goal && !r.untidy
}

// move writes a route, or returns false if it must wait a round.
func (c *Core) move(r *route) bool {
	op := Op{Verb: Modify, Object: Route, Key: r.key.public(), route: r}
	if r.queued&(1<<forRetry) != 0 {
		return true
	}
	if r.goal == nil && r.key.use == fib.Start && c.pinned[r.key.label()] > 0 {
		return true // the last set to let go of the label gives it another turn
	}
	if r.goal == nil {
		op.Verb, r.writing = Delete, true
		c.emit(op)
		return true
	}
	table := tableGauge(r.key)
	if r.class == nil && !c.gauges[table].has(1) {
		r.enter(forRoom, &c.roomless[table])
		return true
	}
	cl, state := c.classFor(r)
	switch state {
	case coming:
		r.waits = min(r.waits+1, patience)
		return false
	case blocked:
		c.retryLater(r)
		return true
	case ready:
	}
	c.tidyOwed = c.tidyOwed || r.untidy && cl != r.class
	r.waits, r.untidy = 0, false
	if r.class != nil && r.class.via(r.key) == cl.via(r.key) {
		c.attach(r, cl)
		c.stale = true
		return true
	}
	if r.class == nil {
		op.Verb = Insert
		c.gauges[table].add(1)
	}
	op.Via, op.class, r.writing = cl.via(r.key), cl, true
	cl.joining++
	c.emit(op)
	return true
}

// classFor finds or starts a class for a route. A route that has waited long
// enough is pointed straight at whatever is there.
func (c *Core) classFor(r *route) (*class, readiness) {
	hurried := !r.untidy && c.hurried(r.goal)
	d, patient := r.goal, r.waits < patience && !hurried
	c.tidyOwed = c.tidyOwed || hurried
	to, state := c.destination(d, r.key)
	if state == coming && patient {
		return nil, coming
	}
	if state != ready {
		if to, state = c.standIn(d, r.key, c.traffic(d)/float64(d.routes)); state != ready {
			return nil, state
		}
	}
	var direct *class
	for _, cl := range d.classes {
		switch {
		case cl.busy == c.round && patient:
			return nil, coming
		case cl.busy == c.round || !cl.present || cl.target != to:
		case cl.id != 0:
			return cl, ready
		default:
			direct = cl
		}
	}
	if patient && c.classesFor(d) && !c.resting(&c.classing) && c.gauges[classGauge].takeOne() {
		cl := c.newClass(c.classIDs.take(), d, to)
		cl.busy = c.round
		c.emit(Op{Verb: Insert, Object: Class, ID: cl.id, Via: to.via(), class: cl, to: to})
		to.reserve(1)
		return nil, coming
	}
	if direct == nil {
		direct = c.newClass(0, d, to)
	}
	return direct, ready
}

func (c *Core) classesFor(d *demand) bool { return c.Profile.Classes && d.action == fib.Forward }

// attach records where a route now points: nowhere, if cl is nil.
func (c *Core) attach(r *route, cl *class) {
	c.noteLabel(r)
	var rate float64
	awaited := int(r.queued >> forConfirmation)
	if old := r.class; old != nil {
		rate = old.rate / float64(len(old.routes))
		old.rate -= rate
		old.leaving -= old.strays(r.goal)
		old.unconfirmed -= awaited
		old.routes.remove(r, inParent)
		c.markDirty(old)
	}
	r.class = cl
	if cl != nil {
		cl.rate += rate
		cl.unconfirmed += awaited
		cl.leaving += cl.strays(r.goal)
		cl.routes.add(r, inParent)
		c.markDirty(cl)
	}
}

func (c *Core) routeDone(op *Op) {
	r := op.route
	if r.writing = false; op.class != nil {
		op.class.joining--
	}
	if done := op.Outcome == Done; op.Verb == Insert && !done || op.Verb == Delete && done {
		c.gauges[tableGauge(r.key)].add(-1)
	}
	if op.Outcome != Done {
		c.retryLater(r)
		return
	}
	c.attach(r, op.class)
	if op.Verb != Modify {
		c.notify(r, false)
	}
	if !c.inPlace(r) {
		c.enqueue(r)
	}
}
