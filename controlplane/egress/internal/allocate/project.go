package allocate

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

type hop struct {
	iface   int
	address netip.Addr
}

type link struct {
	Link
	index int
	// target is what relief aims at, and the most that a detour may fill it to.
	target float64
	// items is those that prefer it.
	items []*item
}

// item is a demand that has a route.
type item struct {
	Demand
	choices routes.Choices
	// inner is the demands inside it that have the same route, and so would follow its override.
	inner []*item
	// Of its parts, moved have left the preferred routes.
	parts, moved int
	override     *Override
}

func (a *allocator) listLinks() {
	add := func(l Link) {
		a.links = append(a.links, link{Link: l, index: len(a.links), target: max(0, l.Limit-a.Margin*l.Capacity)})
	}
	for i, f := range a.Interfaces {
		add(Link{Interface: i, Capacity: f.Capacity, Limit: f.Capacity * f.Threshold})
	}
	a.limited = map[hop]int{}
	for i, f := range a.Interfaces {
		for _, address := range slices.SortedFunc(maps.Keys(f.Limits), netip.Addr.Compare) {
			a.limited[hop{i, address}] = len(a.links)
			add(Link{Interface: i, NextHop: address, Capacity: f.Limits[address], Limit: f.Limits[address]})
		}
	}
}

// linksOf yields the links that an exit's traffic counts against.
func (a *allocator) linksOf(e routes.Exit) iter.Seq[*link] {
	return func(yield func(*link) bool) {
		if e.Interface == routes.Unplaced || !yield(&a.links[e.Interface]) {
			return
		}
		if at, ok := a.limited[hop{e.Interface, e.NextHop}]; ok {
			yield(&a.links[at])
		}
	}
}

func (l *link) carries(e routes.Exit) bool {
	return e.Interface == l.Interface && (!l.NextHop.IsValid() || l.NextHop == e.NextHop)
}

// shareOf is the part of an item's traffic that BGP puts on the link.
func (l *link) shareOf(it *item) float64 {
	n := 0
	for _, r := range it.choices.Preferred() {
		if l.carries(r.Exit) {
			n++
		}
	}
	return float64(n) / float64(it.choices.Used)
}

func (a *allocator) charge(e routes.Exit, rate float64) {
	for l := range a.linksOf(e) {
		l.After += rate
	}
}

func (a *allocator) chargePreferred(it *item, rate float64) {
	for _, r := range it.choices.Preferred() {
		a.charge(r.Exit, rate/float64(it.choices.Used))
	}
}

// project puts each demand on its preferred routes, in equal shares.
func (a *allocator) project() {
	for _, f := range a.Fixed {
		a.charge(f.Exit, f.Rate)
	}
	demands := slices.Clone(a.Demands)
	slices.SortFunc(demands, func(x, y Demand) int { return x.Prefix.Compare(y.Prefix) })
	a.items = make([]item, 0, len(demands))
	var around []*item
	for _, d := range demands {
		choices, ok := a.Table.Choose(d.Prefix)
		if !ok {
			a.result.Unrouted += d.Rate
			continue
		}
		a.items = append(a.items, item{Demand: d, choices: choices, parts: a.partsOf(choices)})
		it := &a.items[len(a.items)-1]
		a.chargePreferred(it, d.Rate)
		for _, r := range choices.Preferred() {
			for l := range a.linksOf(r.Exit) {
				if len(l.items) == 0 || l.items[len(l.items)-1] != it {
					l.items = append(l.items, it)
				}
			}
		}
		around = slices.DeleteFunc(around, func(outer *item) bool { return !outer.Prefix.Overlaps(d.Prefix) })
		for _, outer := range around {
			if outer.choices.Prefix == choices.Prefix {
				outer.inner, outer.parts = append(outer.inner, it), 1
			}
		}
		around = append(around, it)
	}
}

// maxParts makes a step of about 3% of a prefix, which is within what the group budget may be off by.
const maxParts = 32

// partsOf is how finely a prefix can be shared. Only one router can apply weights, so all its exits must be there.
func (a *allocator) partsOf(c routes.Choices) int {
	router := c.Routes[0].Router
	if router >= len(a.Budgets) || a.Budgets[router].Groups == 0 ||
		slices.ContainsFunc(c.Preferred(), func(r *routes.Route) bool { return r.Router != router || !r.CanDetour() }) {
		return 1
	}
	return max(1, min(maxParts, a.Budgets[router].GroupSize/c.Used))
}

// movable is the traffic that an override of the whole prefix would move.
func (it *item) movable(withPriority bool) float64 {
	rate := it.Rate
	if !withPriority {
		rate -= it.Priority
	}
	for _, inner := range it.inner {
		if inner.moved == 0 {
			rate += inner.Rate
		}
	}
	return rate
}
