package allocate

import (
	"cmp"
	"hash/fnv"
	"slices"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

// Rule is a reason to detour one prefix before another.
type Rule string

// The rules, in order. A prefix's own alternates are tried longest prefix first, which is the
// third of Edge Fabric's five (SIGCOMM 2017, section 5.2).
const (
	Faster      Rule = "its alternate is measured to be faster"
	IPv4First   Rule = "IPv4 goes before IPv6"
	Volunteered Rule = "the peer asks for it to go first"
	BestPath    Rule = "BGP ranks its alternate highest"
	LowerPrefix Rule = "it is the lowest of the prefixes that tie"
	OnlyOne     Rule = "no other prefix can go"
)

type alternate struct {
	Leg
	// draw spreads equally good alternates over the prefixes.
	draw uint32
}

// candidate is an item on an overloaded link, with the alternates that it has yet to try.
type candidate struct {
	*item
	volunteered bool
	alternates  []alternate
	full        []routes.Exit
}

func (c *candidate) faster() bool { return c.Better != nil && *c.Better == c.alternates[0].Exit }

// compare orders two candidates by their next alternates.
func (c *candidate) compare(o *candidate) (int, Rule) {
	if order := firstIf(c.faster(), o.faster()); order != 0 {
		return order, Faster
	}
	if order := firstIf(c.Prefix.Addr().Is4(), o.Prefix.Addr().Is4()); order != 0 {
		return order, IPv4First
	}
	if order := firstIf(c.volunteered, o.volunteered); order != 0 {
		return order, Volunteered
	}
	if order := cmp.Compare(c.alternates[0].Rank(), o.alternates[0].Rank()); order != 0 {
		return order, BestPath
	}
	return c.Prefix.Compare(o.Prefix), LowerPrefix
}

// candidateOf lists the routes that would take an item off a link.
func (a *allocator) candidateOf(it *item, from *link) *candidate {
	c := &candidate{item: it, alternates: make([]alternate, 0, len(it.choices.Routes))}
	c.volunteered = slices.ContainsFunc(it.choices.Preferred(), func(r *routes.Route) bool { return r.Volunteered && from.carries(r.Exit) })
	offer := func(covering routes.Choices) {
		for _, r := range covering.Routes {
			known := slices.ContainsFunc(c.alternates, func(o alternate) bool { return o.Exit == r.Exit })
			if r.CanDetour() && !from.carries(r.Exit) && !known {
				c.alternates = append(c.alternates, alternate{Leg{Route: r, Via: covering.Prefix}, a.draw(it, r.Exit)})
			}
		}
	}
	offer(it.choices)
	for covering := range a.Table.Covering(it.choices.Prefix) {
		offer(covering)
	}
	isBetter := func(x alternate) bool { return it.Better != nil && x.Exit == *it.Better }
	slices.SortStableFunc(c.alternates, func(x, y alternate) int {
		return cmp.Or(firstIf(isBetter(x), isBetter(y)), cmp.Compare(y.Via.Bits(), x.Via.Bits()), cmp.Compare(x.Rank(), y.Rank()), cmp.Compare(x.draw, y.draw))
	})
	return c
}

// draw is a rendezvous hash, so an exit that comes or goes does not shuffle the others.
func (a *allocator) draw(it *item, e routes.Exit) uint32 {
	prefix, nextHop, h := it.Prefix.Addr().As16(), e.NextHop.As16(), fnv.New32a()
	h.Write(prefix[:])
	h.Write(nextHop[:])
	h.Write([]byte(a.Interfaces[e.Interface].Name))
	// FNV alone would order names that differ in their last letter the same way for most prefixes.
	sum := (h.Sum32() ^ uint32(e.Neighbor)) * 0x9e3779b1
	return (sum ^ sum>>15) * 0x85ebca6b
}

// queue is a heap of candidates.
type queue []*candidate

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(any)     { panic("allocate: the queue only shrinks") }

func (q queue) Less(i, j int) bool {
	order, _ := q[i].compare(q[j])
	return order < 0
}

func (q *queue) Pop() any {
	*q = (*q)[:len(*q)-1]
	return nil
}

// rule says what puts the first candidate ahead of the second.
func (q queue) rule() Rule {
	if len(q) == 1 {
		return OnlyOne
	}
	second := 1
	if len(q) > 2 && q.Less(2, 1) {
		second = 2
	}
	_, rule := q[0].compare(q[second])
	return rule
}
