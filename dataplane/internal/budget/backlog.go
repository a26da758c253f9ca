package budget

// backlog is work on many routes that is done a page at a time, so that the core is
// never busy for long. No round runs until it is through, or a class would see some
// of its routes change, and move them one by one. Only repairs are written meanwhile.
type backlog struct {
	// unreviewed is how many routes, from the start of all, have yet to have their want worked out afresh.
	unreviewed int
	// reviewed counts those that have been since the review began.
	reviewed int
	// due is the routes whose calm has ended.
	due        []*route
	repairOwed bool
	gathering  bool
}

const (
	batchesPerPage = 4
	// mostReviews is how often flapping next hops may start the review anew before it is done in one go.
	mostReviews = 4
)

func (c *Core) page() int { return batchesPerPage * c.Batch }

func (c *Core) behind() bool { return c.gathering || c.catchingUp() }

func (c *Core) catchingUp() bool { return c.unreviewed+len(c.due) > 0 }

// Gather says that several calls of Apply are one change, or that the last of them has been.
func (c *Core) Gather(on bool) { c.gathering, c.stale = on, true }

// reviewAll follows a change that any route's want may depend on.
func (c *Core) reviewAll() {
	c.unreviewed, c.stale = len(c.all), true
	if c.unreviewed <= c.page() {
		c.review()
	}
}

// review goes from the end of the table, since a route that is forgotten leaves its place to the last.
func (c *Core) review() {
	end := min(c.unreviewed, len(c.all))
	c.unreviewed = max(0, end-c.page())
	if c.reviewed > mostReviews*len(c.all) {
		c.unreviewed = 0
	}
	c.reviewed += end - c.unreviewed
	for _, r := range c.all[c.unreviewed:end] {
		if r.held {
			c.reviewHeld(r)
		}
		c.rewant(r)
	}
	if c.unreviewed == 0 {
		c.reviewed = 0
		c.endRelease()
	}
}

func (c *Core) commitDue() {
	n := min(len(c.due), c.page())
	for _, r := range c.due[:n] {
		// One that has changed again meanwhile has another delay.
		if r.delay == nil {
			c.commit(r)
		}
	}
	c.due = c.due[n:]
	if len(c.due) == 0 {
		c.due = nil
	}
}

// catchUp does a page of the backlog, unless there is a repair to write first.
func (c *Core) catchUp() {
	if c.repairOwed {
		c.round, c.roundAt = c.round+1, c.now
		c.repair()
		c.repairOwed = len(c.batch) > 0
	}
	switch {
	case len(c.batch) > 0:
	case c.unreviewed > 0:
		c.review()
	default:
		c.commitDue()
	}
}
