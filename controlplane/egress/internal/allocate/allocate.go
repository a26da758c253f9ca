// Package allocate decides which prefixes leave their preferred paths. It is
// pure and keeps nothing between calls, and the order of its input does not count.
package allocate

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

// Input is a site as it would be with no overrides. Rates are bits a second.
type Input struct {
	Table *routes.Table
	// Interfaces is indexed by [routes.Exit.Interface].
	Interfaces []Interface
	// Demands has each prefix once.
	Demands []Demand
	// Fixed is traffic that no override moves.
	Fixed []Load
	// Budgets is indexed by [routes.Exit.Router]. A router without one takes whole prefixes only.
	Budgets []Budget
	// Margin is how far under its threshold a link is brought, and a detour kept, as a fraction of its capacity.
	Margin       float64
	MaxOverrides int
}

// Interface is a link out of the site.
type Interface struct {
	Name     string
	Capacity float64
	// Threshold is the fraction of Capacity above which it is overloaded.
	Threshold float64
	// Limits is the most that each of these next hops may get.
	Limits map[netip.Addr]float64
}

// Demand is the traffic for the addresses of a prefix that no longer route or demand covers.
type Demand struct {
	Prefix netip.Prefix
	Rate   float64
	// Priority is the part of Rate that stays on the preferred paths in a detour.
	Priority float64
	// Better, unless nil, is an exit that has proved faster than the preferred ones.
	Better *routes.Exit
}

// Load is traffic through an exit.
type Load struct {
	Exit routes.Exit
	Rate float64
}

// Budget is a router's room for overrides that share a prefix among exits.
type Budget struct {
	Groups, GroupSize int
}

// Result is the overrides in the order in which they were chosen, and the load that they leave.
type Result struct {
	Overrides []Override
	// Links has the interfaces in their order, and then the next hops with a limit.
	Links []Link
	// Unrouted is the traffic that has no route.
	Unrouted float64
	// Capped says that more overrides were wanted than allowed.
	Capped bool
}

// Link is an interface, or one next hop on it.
type Link struct {
	Interface int
	NextHop   netip.Addr
	Capacity  float64
	// Limit is the load above which it is overloaded.
	Limit float64
	// Before is the load without overrides, and After with them.
	Before, After float64
	// Obstacle is why it is still overloaded.
	Obstacle Obstacle
}

// slack keeps a load that is just on its limit from being over it by rounding.
const slack = 0.5

// Excess is the overload that is left.
func (l Link) Excess() float64 {
	if l.After <= l.Limit+slack {
		return 0
	}
	return l.After - l.Limit
}

// Obstacle is what keeps a link overloaded.
type Obstacle string

// The obstacles.
const (
	NoRoute Obstacle = "what is left has no other route, or must stay"
	NoRoom  Obstacle = "the other routes have no room"
	Cap     Obstacle = "the cap on overrides is reached"
)

// Override puts a prefix on other exits.
type Override struct {
	Prefix netip.Prefix
	// From is BGP's choice.
	From routes.Choices
	// Legs has the detours in the order of choice, and then the preferred routes that keep a part.
	Legs []Leg
	// Moved is the traffic that it moves, and Fraction that as a part of what could be moved.
	Moved, Fraction float64

	// Relieves is the index of the overloaded link, which had Load at that point. It is -1 for a move to a faster path.
	Relieves int
	Load     float64
	// Rule is what put this prefix ahead of the next.
	Rule Rule
	// Full is the better alternates that had no room.
	Full []routes.Exit
}

// ForPerformance reports whether the override is not for congestion.
func (o Override) ForPerformance() bool { return o.Relieves < 0 }

// Leg is one exit of an override.
type Leg struct {
	*routes.Route
	// Via is the prefix that has the route, which may cover more than the override.
	Via    netip.Prefix
	Weight int
}

// Run projects the load, relieves what is overloaded, and then moves prefixes to faster paths that have room.
func Run(in Input) Result {
	a := &allocator{Input: in, groups: slices.Clone(in.Budgets)}
	a.listLinks()
	a.project()

	// A next hop's relief often relieves its interface too.
	var over []*link
	for i := range a.links {
		l := &a.links[i]
		if l.Before = l.After; l.Excess() > 0 {
			over = append(over, l)
		}
	}
	slices.SortFunc(over, func(x, y *link) int {
		return cmp.Or(firstIf(x.NextHop.IsValid(), y.NextHop.IsValid()),
			cmp.Compare(in.Interfaces[x.Interface].Name, in.Interfaces[y.Interface].Name), x.NextHop.Compare(y.NextHop))
	})
	// One link's relief can make room for another's.
	for moves := -1; moves != a.moves; {
		moves = a.moves
		for _, l := range over {
			a.relieve(l)
		}
	}
	a.improve()

	for _, l := range a.links {
		if l.Excess() == 0 {
			l.Obstacle = ""
		}
		a.result.Links = append(a.result.Links, l.Link)
	}
	a.result.Overrides = make([]Override, 0, len(a.overridden))
	for _, it := range a.overridden {
		a.result.Overrides = append(a.result.Overrides, it.finish())
	}
	return a.result
}

type allocator struct {
	Input
	links []link
	// limited has the index in links of each next hop with a limit.
	limited map[hop]int
	// items is in the order of prefixes.
	items      []item
	overridden []*item
	groups     []Budget
	moves      int
	result     Result
}

// firstIf orders that which is true first.
func firstIf(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}
