package rib

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func lostOn(rule, detail string) *Reason { return &Reason{StageSelection, rule, detail} }

var (
	notLocal       = lostOn("local-origin", "a prefix of our own is preferred")
	notFresh       = lostOn("long-lived-stale", "the path is long-lived stale, and another is fresh")
	isDrained      = lostOn("graceful-shutdown", "the path is drained, and another is not")
	lowerLocalPref = lostOn("local-pref", "another path has a higher local preference")
	longerPath     = lostOn("as-path-length", "another path has a shorter AS path")
	worseOrigin    = lostOn("origin", "another path has a better origin")
	higherMED      = lostOn("med", "another path from the same AS has a lower MED")
	notExternal    = lostOn("external-over-internal", "another path comes from an external peer")
	sameNextHop    = lostOn("same-next-hop", "another path has the same next hop, which counts once")
	otherAS        = lostOn("multipath-relax", "the best path comes from another AS, and multipath-relax is off")
	overMaxPaths   = lostOn("max-paths", "the path would be used, but max-paths others come before it")
	zeroBandwidth  = &Reason{StageWeights, "zero-bandwidth", "its link bandwidth is 0, and another path has some"}
)

// selectPaths returns the paths to forward on, the best first. It strikes out
// paths rule by rule as RFC 4271 section 9.1.2.2 does, so that the order of
// arrival never matters, not even for MED.
func (r *RIB) selectPaths(paths []candidate) []candidate {
	if len(paths) < 2 {
		return paths
	}
	paths = keepDistinct(keepExternal(keepLowestMED(keepBestRank(paths, rankOrigin))))
	if r.cfg.SameAS {
		paths = r.keepSameAS(bestFirst(paths, 0))
	}
	return bestFirst(paths, r.cfg.MaxPaths)
}

// keepDistinct leaves the best path through each next hop, since two reflectors send copies of one.
func keepDistinct(paths []candidate) []candidate {
	for i := range paths {
		c := &paths[i]
		for j := 0; c.shared && c.lost == nil && j < len(paths); j++ {
			switch other := &paths[j]; {
			case other.set.nextHop != c.set.nextHop || byPreference(other, c) >= 0:
			case c.from.local():
				c.lost = notLocal
			case other.from == c.from && !c.from.internal && c.set.hasBandwidth && other.set.hasBandwidth:
				// With add-path, each is a part of that peer's capacity.
			default:
				c.lost = sameNextHop
			}
		}
	}
	return survivors(paths)
}

// keepSameAS is FRR's default: external paths need the best one's neighbour AS, and internal ones its whole AS path.
func (r *RIB) keepSameAS(paths []candidate) []candidate {
	var best, other attr.Set
	r.unpack(paths[0].path.effective, &best)
	for i := range paths {
		c := &paths[i]
		r.unpack(c.path.effective, &other)
		if c.from.ASN != paths[0].from.ASN || c.from.internal && other.Path != best.Path {
			c.lost = otherAS
		}
	}
	return survivors(paths)
}

// bestFirst puts the best path in front, and keeps only the best maxPaths.
func bestFirst(paths []candidate, maxPaths int) []candidate {
	if maxPaths > 0 && len(paths) > maxPaths {
		slices.SortFunc(paths, func(a, b candidate) int { return byPreference(&a, &b) })
		for i := maxPaths; i < len(paths); i++ {
			paths[i].lost = overMaxPaths
		}
		return paths[:maxPaths]
	}
	for i := 1; i < len(paths); i++ {
		if byPreference(&paths[i], &paths[0]) < 0 {
			paths[0], paths[i] = paths[i], paths[0]
		}
	}
	return paths
}

func (c *candidate) rank() uint64 {
	if c.from.local() {
		return c.set.rank
	}
	return c.set.rank | 1<<rankLearned
}

// keepBestRank compares the parts of the rank from the bit lowest up.
func keepBestRank(paths []candidate, lowest uint) []candidate {
	best := paths[0].rank()
	for i := range paths {
		best = min(best, paths[i].rank())
	}
	for i := range paths {
		switch c, differs := &paths[i], paths[i].rank()^best; {
		case differs>>lowest == 0:
		case differs >= 1<<rankLearned:
			c.lost = notLocal
		case differs >= 1<<rankLongLived:
			c.lost = notFresh
		case differs >= 1<<rankDrained:
			c.lost = isDrained
		case differs >= 1<<rankLocalPref:
			c.lost = lowerLocalPref
		case differs >= 1<<rankLength:
			c.lost = longerPath
		default:
			c.lost = worseOrigin
		}
	}
	return survivors(paths)
}

func keepLowestMED(paths []candidate) []candidate {
	for i := range paths {
		mine := paths[i].set
		for j := 0; mine.med > 0 && j < len(paths); j++ {
			if other := paths[j].set; other.neighborAS == mine.neighborAS && other.med < mine.med {
				paths[i].lost = higherMED
				break
			}
		}
	}
	return survivors(paths)
}

func keepExternal(paths []candidate) []candidate {
	internal := 0
	for i := range paths {
		if paths[i].from.internal {
			internal++
		}
	}
	if internal == 0 || internal == len(paths) {
		return paths
	}
	for i := range paths {
		if paths[i].from.internal {
			paths[i].lost = notExternal
		}
	}
	return survivors(paths)
}

func byPreference(a, b *candidate) int {
	if a.set.rank != b.set.rank {
		return cmp.Compare(a.set.rank, b.set.rank)
	}
	return breakTie(a, b)
}

// breakTie orders paths that are equally good (RFC 4271 section 9.1.2.2 f and g, RFC 4456 section 9).
func breakTie(a, b *candidate) int {
	if c := cmp.Compare(a.routerID(), b.routerID()); c != 0 {
		return c
	}
	return cmp.Or(
		cmp.Compare(a.set.clusters, b.set.clusters),
		a.from.Address.Compare(b.from.Address),
		cmp.Compare(a.from.id, b.from.id),
		cmp.Compare(a.path.pathID, b.path.pathID),
	)
}

func (c *candidate) routerID() uint32 {
	if c.set.originator != 0 {
		return c.set.originator
	}
	return c.from.session.RouterID
}
