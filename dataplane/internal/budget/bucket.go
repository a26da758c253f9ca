package budget

import (
	"cmp"
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/internal/share"
	"github.com/headgate/headgate/dataplane/internal/weights"
)

// A resilient group is a fixed number of buckets, and a flow's hash picks the same
// bucket in every group. So a flow keeps its next hop for as long as its bucket does:
// an edit rewrites only the buckets that must move, and a new group starts as a
// copy of the one that its routes come from.

// mostBuckets is what the ids of a group's own members can tell apart.
const mostBuckets = 2048

// buckets is how many a new group has, or 0 where groups are not resilient.
func (c *Core) buckets() int {
	if c.rules.Resilient {
		return c.rules.GroupSize
	}
	return 0
}

// snap returns the nearest to s that so many buckets can hold, with all of its next hops.
func snap(s share.Shape, buckets int) share.Shape {
	counts := slices.Clone(s.Weights)
	if buckets%sizeOf(s) != 0 {
		shares := make([]float64, len(counts))
		for i, w := range counts {
			shares[i] = float64(w)
		}
		counts = weights.Apportion(shares, slices.Repeat([]uint32{1}, len(counts)), buckets)
	}
	return share.Shape{Hops: s.Hops, Weights: weights.LowestTerms(counts)}
}

// refilled is a resilient group without some next hops. The others keep their buckets,
// and get the rest as the group's first class wants them.
func (c *Core) refilled(g *group, left share.Shape) share.Shape {
	shares, counts := make([]float64, len(left.Hops)), make([]uint32, len(left.Hops))
	for i, w := range left.Weights {
		shares[i], counts[i] = float64(w), w*uint32(len(g.buckets)/sizeOf(g.Shape))
	}
	if d := g.classes[0].demand; d != nil && d.within(left.Hops) {
		for i, n := range left.Hops {
			shares[i] = d.Shares[slices.Index(d.Hops, n)]
		}
	}
	return share.Shape{Hops: left.Hops, Weights: weights.LowestTerms(weights.Apportion(shares, counts, len(g.buckets)))}
}

// affinity is a next hop's liking for a bucket. It decides all that the least movement
// leaves open, so that groups with different pasts still tend to agree.
func (c *Core) affinity(n share.Hop, bucket int) int64 {
	return int64(mix(c.hops.byNumber[n].hash+uint64(bucket)) >> 2)
}

// layOut gives the buckets to the shape's next hops, changing as few of from as can be. from may be nil.
func (c *Core) layOut(from []share.Hop, to share.Shape, buckets int) []share.Hop {
	lacks := make(map[share.Hop]int, len(to.Hops))
	for i, n := range to.Hops {
		lacks[n] = int(to.Weights[i]) * buckets / sizeOf(to)
	}
	for _, n := range from {
		lacks[n]--
	}
	type move struct {
		bucket int
		to     share.Hop
		gain   int64
	}
	var moves []move
	takers := slices.DeleteFunc(slices.Clone(to.Hops), func(n share.Hop) bool { return lacks[n] <= 0 })
	for bucket := range buckets {
		var had int64
		if from != nil {
			if lacks[from[bucket]] >= 0 {
				continue
			}
			had = c.affinity(from[bucket], bucket)
		}
		for _, n := range takers {
			moves = append(moves, move{bucket, n, c.affinity(n, bucket) - had})
		}
	}
	slices.SortFunc(moves, func(a, b move) int { return cmp.Compare(b.gain, a.gain) })
	layout, moved := make([]share.Hop, buckets), make([]bool, buckets)
	copy(layout, from)
	for _, m := range moves {
		if moved[m.bucket] || lacks[m.to] == 0 || from != nil && lacks[from[m.bucket]] == 0 {
			continue
		}
		if from != nil {
			lacks[from[m.bucket]]++
		}
		layout[m.bucket], moved[m.bucket] = m.to, true
		lacks[m.to]--
	}
	return layout
}

// forebear is the buckets that a shape's new group is to be most like: those of the group
// that most of its routes are on, or else of the nearest one. It may be nil.
func (c *Core) forebear(s *shape) []share.Hop {
	var best *group
	most := 0
	consider := func(g *group, routes int) {
		if g != nil && len(g.buckets) == c.buckets() && len(g.Hops) > 0 && routes > most {
			best, most = g, routes
		}
	}
	for _, d := range s.users {
		consider(d.origin, d.routes)
		for _, cl := range d.classes {
			consider(cl.target.group, d.routes+len(cl.routes))
		}
	}
	if best != nil {
		return best.buckets
	}
	least := math.Inf(1)
	for _, g := range c.groups {
		if len(g.buckets) == c.buckets() {
			if moved := c.leastMoved(g.Shape, s.Shape); moved < least {
				best, least = g, moved
			}
		}
	}
	if best == nil {
		return nil
	}
	return best.buckets
}

func (c *Core) bucketIDs(layout []share.Hop) (ids []ID) {
	for _, n := range layout {
		ids = append(ids, c.hops.byNumber[n].id)
	}
	return ids
}
