package budget

// When routes lose next hops faster than the switch is written, removals go before all else.
// They get nearly all of each batch, and a light route takes one write, to a lone next hop:
// a group would take several, and be wrong again with the first of its next hops to go.
type triage struct {
	// triageEnds is a while after the last batch that could not take every removal.
	triageEnds Time
	// removals counts the routes that have lost a next hop since the last round, and writeTook is its batch's time.
	removals           int
	roundAt, writeTook Time
}

// These are in terms of the budget's Quiet.
const (
	triagesPerQuiet    = 4
	slowWritesPerQuiet = 50
)

// beginRound starts a triage if many removals have had to wait for a slow batch.
func (c *Core) beginRound() {
	if c.writeTook > c.Budget.Quiet/slowWritesPerQuiet && c.removals > c.Batch/10 {
		c.noteOverflow()
	}
	c.removals, c.roundAt, c.writeTook = 0, c.now, 0
}

func (c *Core) inTriage() bool { return c.now < c.triageEnds }

// noteOverflow says that removals are left over from this batch.
func (c *Core) noteOverflow() { c.triageEnds = c.now + c.Budget.Quiet/triagesPerQuiet }

// leastShare is the ops of a batch that each queue of routes may have.
func (c *Core) leastShare() int {
	if c.inTriage() {
		return max(1, c.Batch/100)
	}
	return max(1, c.Batch/8)
}

// leisure is the most ops of a batch for a kind of work that can wait.
func (c *Core) leisure() int {
	if c.inTriage() && len(c.batch) >= c.Batch/2 {
		return c.leastShare()
	}
	return c.Batch
}

// hurried says that a demand is too light to wait for a class or a group just now.
// With resilient groups none is, since a lone next hop moves nearly all of its flows.
func (c *Core) hurried(d *demand) bool {
	return c.inTriage() && !c.rules.Resilient && d.routes <= smallClass && !d.protected && !c.heavy(d)
}
