package allocate

import (
	"container/heap"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

// relieve moves traffic off a link until it is at its target, or nothing more can go.
func (a *allocator) relieve(from *link) {
	if from.After <= from.target+slack {
		return
	}
	from.Obstacle = NoRoute
	var q queue
	for _, it := range from.items {
		if it.moved == it.parts || it.movable(false) <= 0 {
			continue
		}
		if c := a.candidateOf(it, from); a.skipFull(c, from) {
			q = append(q, c)
		}
	}
	heap.Init(&q)
	for len(q) > 0 && from.After > from.target+slack {
		c := q[0]
		if parts := a.partsFor(c, from); parts > 0 && a.admit(c.item, from) {
			if c.override.Rule == "" {
				c.override.Rule, c.override.Full = q.rule(), c.full
			}
			a.move(c.item, c.alternates[0].Leg, parts)
		} else if parts > 0 {
			from.Obstacle, c.alternates = Cap, nil
		}
		if c.moved < c.parts && from.After > from.target+slack && a.skipFull(c, from) {
			heap.Fix(&q, 0)
		} else {
			heap.Pop(&q)
		}
	}
}

// skipFull passes over the alternates that have no room, and reports whether one is left.
func (a *allocator) skipFull(c *candidate, from *link) bool {
	for len(c.alternates) > 0 && a.partsFor(c, from) == 0 {
		c.full, c.alternates = append(c.full, c.alternates[0].Exit), c.alternates[1:]
		if from.Obstacle == NoRoute {
			from.Obstacle = NoRoom
		}
	}
	return len(c.alternates) > 0
}

// partsFor is how many parts should go to the candidate's next alternate: all
// that are left or none, or with weights as many as are needed and fit.
func (a *allocator) partsFor(c *candidate, from *link) int {
	to, left := c.alternates[0].Exit, c.parts-c.moved
	part := c.movable(false) / float64(c.parts)
	if part <= 0 {
		return 0
	}
	fitting := int(min(float64(left), a.room(c.item, to)/part))
	router := c.choices.Routes[0].Router
	if c.parts > 1 && to.Router == router && (c.moved > 0 || a.groups[router].Groups > 0) {
		needed := math.Ceil((from.After - from.target - slack) / (part * from.shareOf(c.item)))
		return int(min(float64(fitting), needed))
	}
	if c.moved > 0 || fitting < left {
		return 0
	}
	return left
}

// room is how much of an item can go to an exit. What it has on the exit's links already is not counted twice.
func (a *allocator) room(it *item, to routes.Exit) float64 {
	room := math.Inf(1)
	for l := range a.linksOf(to) {
		free := l.target + slack - l.After
		if free <= 0 || l.Capacity == 0 {
			return 0
		}
		room = min(room, free/(1-l.shareOf(it)))
	}
	return room
}

// admit gives an item its override, unless the cap forbids. The link is nil for a move to a faster path.
func (a *allocator) admit(it *item, from *link) bool {
	if it.override != nil {
		return true
	}
	if len(a.overridden) >= a.MaxOverrides {
		a.result.Capped = true
		return false
	}
	it.override = &Override{Prefix: it.Prefix, From: it.choices, Relieves: -1, Rule: Faster}
	if from != nil {
		it.override.Relieves, it.override.Load, it.override.Rule = from.index, from.After, ""
	}
	a.overridden = append(a.overridden, it)
	return true
}

func (a *allocator) move(it *item, to Leg, parts int) {
	o := it.override
	rate := it.movable(o.ForPerformance()) * float64(parts) / float64(it.parts)
	a.chargePreferred(it, -rate)
	a.charge(to.Exit, rate)
	if it.moved == 0 && parts < it.parts {
		a.groups[to.Router].Groups--
	}
	for _, inner := range it.inner {
		if inner.moved == 0 {
			inner.moved = inner.parts
		}
	}
	it.moved += parts
	o.Moved += rate
	o.add(to, parts*it.choices.Used)
	a.moves++
}

func (o *Override) add(leg Leg, weight int) {
	at := slices.IndexFunc(o.Legs, func(l Leg) bool { return l.Exit == leg.Exit })
	if at < 0 {
		at, o.Legs = len(o.Legs), append(o.Legs, leg)
	}
	o.Legs[at].Weight += weight
}

// finish adds the legs that stay, and puts the weights in lowest terms.
func (it *item) finish() Override {
	o := it.override
	o.Fraction = float64(it.moved) / float64(it.parts)
	if it.moved < it.parts {
		for _, r := range it.choices.Preferred() {
			o.add(Leg{Route: r, Via: it.choices.Prefix}, it.parts-it.moved)
		}
	}
	divisor := 0
	for _, l := range o.Legs {
		for w := l.Weight; w != 0; {
			divisor, w = w, divisor%w
		}
	}
	for i := range o.Legs {
		o.Legs[i].Weight /= divisor
	}
	return *o
}

// improve comes after relief, so that congestion has the first claim on room and on the cap.
func (a *allocator) improve() {
	for i := range a.items {
		it := &a.items[i]
		if it.Better == nil || it.moved > 0 {
			continue
		}
		at := slices.IndexFunc(it.choices.Routes, func(r *routes.Route) bool { return r.Exit == *it.Better && r.CanDetour() })
		if at >= it.choices.Used && it.movable(true) <= a.room(it, *it.Better) && a.admit(it, nil) {
			a.move(it, Leg{Route: it.choices.Routes[at], Via: it.choices.Prefix}, it.parts)
		}
	}
}
