package budget

import "github.com/headgate/headgate/dataplane/fib"

// news is what an owner has yet to hear of a route.
type news struct{ installed, confirmed bool }

// notify notes for the owner whether the route is in the switch.
func (c *Core) notify(r *route, confirmed bool) {
	o := r.owner
	if o == nil {
		return
	}
	c.hasNews = true
	// News for an owner that never asks would pile up for every prefix that there has ever been.
	if !o.listens {
		return
	}
	if o.news == nil {
		o.news = map[key]news{}
	}
	installed := r.class != nil
	o.news[r.key] = news{installed, installed && (confirmed || o.news[r.key].confirmed)}
}

// listen starts an owner's news, with all of its routes that are in the switch.
func (c *Core) listen(o *owner) {
	if o.listens {
		return
	}
	o.listens = true
	for _, r := range c.all {
		if r.owner == o && r.class != nil {
			c.notify(r, false)
		}
	}
}

func (r *route) unconfirmed() bool { return r.queued&(1<<forConfirmation) != 0 }

func (c *Core) setUnconfirmed(r *route, is bool) {
	if is == r.unconfirmed() {
		return
	}
	r.queued ^= 1 << forConfirmation
	switch {
	case r.class == nil:
	case is:
		r.class.unconfirmed++
	default:
		r.class.unconfirmed--
	}
}

// awaitConfirmation takes back any answer to an earlier request, which the owner could mistake for this one's.
func (c *Core) awaitConfirmation(r *route) {
	c.listen(r.owner)
	if n := r.owner.news[r.key]; n.confirmed {
		r.owner.news[r.key] = news{installed: n.installed}
	}
	c.setUnconfirmed(r, true)
}

// confirm answers a route's request if the switch does only what the route wants,
// and no write that is under way can change that.
func (c *Core) confirm(r *route) {
	cl := r.class
	if !r.unconfirmed() || cl == nil || r.held || r.writing || r.goal == nil || c.batch != nil && cl.busy == c.round {
		return
	}
	if cl.present && cl.out == r.goal.out && c.safe(cl.target, r.goal) {
		c.setUnconfirmed(r, false)
		c.notify(r, true)
	}
}

// confirmBatch looks at the routes that a batch may have moved.
func (c *Core) confirmBatch(batch []Op) {
	for i := range batch {
		switch op := &batch[i]; {
		case op.Object == Route:
			c.confirm(op.route)
		case op.Object == Class:
			c.confirmClasses(op.class)
		case op.Object == Group && op.Verb == Modify:
			c.confirmClasses(op.group.classes...)
		}
	}
}

func (c *Core) confirmClasses(classes ...*class) {
	for _, cl := range classes {
		for i := 0; cl.unconfirmed > 0 && i < len(cl.routes); i++ {
			c.confirm(cl.routes[i])
		}
	}
}

// HasNews says, once, that TakePresence has something for some owner.
func (c *Core) HasNews() bool {
	has := c.hasNews
	c.hasNews = false
	return has
}

// TakePresence returns the owner's routes that entered or left the switch, or were confirmed, since it last asked.
func (c *Core) TakePresence(name fib.Owner) []fib.Presence {
	o := c.owner(name)
	c.listen(o)
	if len(o.news) == 0 {
		return nil
	}
	out := make([]fib.Presence, 0, len(o.news))
	for k, n := range o.news {
		out = append(out, fib.Presence{Key: k.public(), Installed: n.installed, Confirmed: n.confirmed})
	}
	clear(o.news)
	if len(out) > 2*c.Batch {
		o.news = nil
	}
	return out
}
