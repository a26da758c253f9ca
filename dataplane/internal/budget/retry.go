package budget

import "time"

const (
	firstRetry = 20 * time.Millisecond
	lastRetry  = 2 * time.Second
)

// retries paces the repetition of refused writes. Only what was refused
// waits, so that one bad entry holds up no other.
type retries struct {
	retry      uint64 // the number of retries so far
	retryAt    Time
	retryEvery Time
	retryOwed  bool
	// building and classing rest when a new group or class is refused.
	building, classing progress
}

func (c *Core) rest(p *progress) {
	p.refused = c.retry + 1
	c.oweRetry()
}

func (c *Core) resting(p *progress) bool { return p.refused > c.retry }

func (c *Core) retryLater(r *route) {
	r.enter(forRetry, &c.refusals)
	c.oweRetry()
}

func (c *Core) oweRetry() {
	if c.retryOwed {
		return
	}
	if c.now > c.retryAt+lastRetry {
		c.retryEvery = 0
	}
	c.retryEvery = min(max(firstRetry, 2*c.retryEvery), lastRetry)
	c.retryOwed, c.retryAt = true, c.now+c.retryEvery
	c.wake = min(c.wake, c.retryAt)
}

func (c *Core) retryRefused() {
	if !c.retryOwed || !c.reached(c.retryAt) {
		return
	}
	c.retryOwed = false
	c.retry++
	for _, r := range leave(forRetry, &c.refusals, len(c.refusals)) {
		c.enqueue(r)
	}
}
