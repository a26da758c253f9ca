package demand

import (
	"cmp"
	"net/netip"
	"slices"
	"sort"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

// Flow is one key's traffic.
type Flow struct {
	Key
	Rate float64
}

// Group is the flows of a prefix, by address.
type Group struct {
	Prefix netip.Prefix
	Flows  []Flow
}

// Rate is the sum of the flows.
func (g Group) Rate() (rate float64) {
	for _, f := range g.Flows {
		rate += f.Rate
	}
	return rate
}

// Sorted lists the rates by address, so that sums of them come out the same each time.
func (r Rates) Sorted() []Flow {
	flows := make([]Flow, 0, len(r))
	for key, rate := range r {
		flows = append(flows, Flow{key, rate})
	}
	slices.SortFunc(flows, func(a, b Flow) int {
		if order := a.Destination.Compare(b.Destination); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), cmp.Compare(a.DSCP, b.DSCP))
	})
	return flows
}

// ByMatch groups sorted flows by their longest match or, with cells set, by [routes.Table.Cell].
// The groups may share memory with the flows. It also returns the rate that has no route.
func ByMatch(table *routes.Table, flows []Flow, cells bool) (groups []Group, unrouted float64) {
	at := map[netip.Prefix]int{}
	matchOf := func(f Flow, last netip.Prefix) (prefix netip.Prefix) {
		switch {
		case !cells:
			prefix, _ = table.Match(netip.PrefixFrom(f.Destination, f.Destination.BitLen()))
		case last.Contains(f.Destination):
			prefix = last
		default:
			prefix, _ = table.Cell(f.Destination)
		}
		return prefix
	}
	// A group is one run of the flows, or several where longer routes lie inside it.
	take := func(prefix netip.Prefix, run []Flow) {
		if i, known := at[prefix]; known {
			groups[i].Flows = append(groups[i].Flows, run...)
		} else if prefix.IsValid() {
			at[prefix], groups = len(groups), append(groups, Group{prefix, slices.Clip(run)})
		} else {
			unrouted += Group{Flows: run}.Rate()
		}
	}
	start, prefix := 0, netip.Prefix{}
	for i, f := range flows {
		if next := matchOf(f, prefix); next != prefix {
			take(prefix, flows[start:i])
			start, prefix = i, next
		}
	}
	take(prefix, flows[start:])
	return groups, unrouted
}

// Split halves a group until each piece is at most above, or is one address. Pieces with no traffic
// are left out. A default route is always split, since its override would replace the routers' own.
func (g Group) Split(above float64, yield func(Group)) {
	if len(g.Flows) == 0 {
		return
	}
	if g.Prefix.IsSingleIP() || (g.Prefix.Bits() > 0 && g.Rate() <= above) {
		yield(g)
		return
	}
	bits := g.Prefix.Bits() + 1
	low := netip.PrefixFrom(g.Prefix.Addr(), bits)
	half := sort.Search(len(g.Flows), func(i int) bool { return !low.Contains(g.Flows[i].Destination) })
	Group{low, g.Flows[:half]}.Split(above, yield)
	if high := g.Flows[half:]; len(high) > 0 {
		Group{netip.PrefixFrom(high[0].Destination, bits).Masked(), high}.Split(above, yield)
	}
}
