// Package destination finds the statement that governs a prefix, and the
// statements that claim the same prefixes. Statements are known by their place
// in a list.
package destination

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/internal/routematch"
)

// Set is one statement's destination. Where both fields are set, both must hold.
type Set struct {
	Prefixes    []routematch.PrefixRange
	Communities []routematch.CommunityPattern
}

// Index holds destinations. It never changes.
type Index struct {
	byPrefix routematch.Index[int]
	// anywhere is those that name no prefix.
	anywhere    []int
	hasPrefixes bool
}

// NewIndex indexes a list.
func NewIndex(sets []Set) *Index {
	x := new(Index)
	for i, s := range sets {
		if len(s.Prefixes) == 0 {
			x.anywhere = append(x.anywhere, i)
		}
		for _, r := range s.Prefixes {
			if r.Prefix.IsValid() {
				x.byPrefix.Add(r, i)
				x.hasPrefixes = true
			}
		}
	}
	return x
}

// Find returns the destination that governs a prefix, or -1. Of those for which
// applies is true, one that names prefixes comes before one that does not, and
// then the first in the list.
func (x *Index) Find(p netip.Prefix, applies func(int) bool) int {
	best := -1
	if x.hasPrefixes {
		x.byPrefix.Find(routematch.Exactly(p), func(i int) bool {
			if (best < 0 || i < best) && applies(i) {
				best = i
			}
			return false
		})
	}
	for n := 0; best < 0 && n < len(x.anywhere); n++ {
		if applies(x.anywhere[n]) {
			best = x.anywhere[n]
		}
	}
	return best
}

// Overlap is two destinations, in the order of the list, and something that both name.
type Overlap struct {
	First, Second int
	What          string
}

// Overlaps yields, once each, the pairs that name a common prefix or, naming no
// prefixes, a common community. Different communities keep any two apart.
func Overlaps(sets []Set) iter.Seq[Overlap] {
	return func(yield func(Overlap) bool) {
		x, seen := NewIndex(sets), map[[2]int]bool{}
		stop := func(i, j int, r *routematch.PrefixRange) bool {
			pair := [2]int{min(i, j), max(i, j)}
			if i == j || seen[pair] {
				return false
			}
			what, shared := common(sets[i].Communities, sets[j].Communities, r)
			if !shared {
				return false
			}
			seen[pair] = true
			return !yield(Overlap{pair[0], pair[1], what})
		}
		for j, s := range sets {
			for _, r := range s.Prefixes {
				if x.byPrefix.Find(r, func(i int) bool { return stop(i, j, &r) }) {
					return
				}
			}
		}
		for n, j := range x.anywhere {
			if slices.ContainsFunc(x.anywhere[:n], func(i int) bool { return stop(i, j, nil) }) {
				return
			}
		}
	}
}

// common says what two destinations share, given that they share prefixes in r, or have none.
func common(a, b []routematch.CommunityPattern, r *routematch.PrefixRange) (string, bool) {
	for i := range a {
		if slices.ContainsFunc(b, func(p routematch.CommunityPattern) bool { return p.Overlaps(&a[i]) }) {
			text, _ := a[i].MarshalText()
			return "routes with community " + string(text), true
		}
	}
	if r == nil || (len(a) > 0 && len(b) > 0) {
		return "", false
	}
	text, _ := r.MarshalText()
	return "prefixes in " + string(text), true
}
