package routematch

import (
	"net/netip"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/internal/problem"
)

// Index holds values under prefix ranges, so that a long list costs no more to
// search than a short one. The zero value is empty.
type Index[V any] struct {
	table bart.Table[*entry[V]]
}

type entry[V any] struct {
	min, max int
	value    V
	// next has the same prefix, and was added earlier.
	next *entry[V]
}

// SetOf returns an index of ranges with no values.
func SetOf(ranges []PrefixRange) *Index[struct{}] {
	x := new(Index[struct{}])
	for _, r := range ranges {
		x.Add(r, struct{}{})
	}
	return x
}

// Add puts a value under a range.
func (x *Index[V]) Add(r PrefixRange, value V) {
	next, _ := x.table.Get(r.Prefix)
	x.table.Insert(r.Prefix, &entry[V]{r.Min, r.Max, value, next})
}

// Find offers accept the value of each range that shares a prefix with r, and
// whose own prefix covers r's, until it accepts one. It reports whether it did.
func (x *Index[V]) Find(r PrefixRange, accept func(V) bool) bool {
	for within := r.Prefix; ; {
		cover, e, _ := x.table.LookupPrefixLPM(within)
		if e == nil {
			return false
		}
		for ; e != nil; e = e.next {
			if max(e.min, r.Min) <= min(e.max, r.Max) && accept(e.value) {
				return true
			}
		}
		if cover.Bits() == 0 {
			return false
		}
		within = netip.PrefixFrom(cover.Addr(), cover.Bits()-1).Masked()
	}
}

// Contains reports whether a prefix lies in any range.
func (x *Index[V]) Contains(p netip.Prefix) bool {
	return x.Find(Exactly(p), func(V) bool { return true })
}

// Exactly returns the range of one prefix.
func Exactly(p netip.Prefix) PrefixRange { return PrefixRange{p, p.Bits(), p.Bits()} }

// CheckRanges adds a fault for each item of the list at the YAML path at that no text could have given.
func CheckRanges(at string, ranges []PrefixRange, ps *problem.List) {
	for i, r := range ranges {
		switch p := r.Prefix; {
		case !p.IsValid():
			ps.Addf(problem.Item(at, i), "a prefix is missing")
		case p != p.Masked() || r.Min < p.Bits() || r.Min > r.Max || r.Max > p.Addr().BitLen():
			ps.Addf(problem.Item(at, i), "%s with lengths from %d to %d is not a prefix range", p, r.Min, r.Max)
		}
	}
}
