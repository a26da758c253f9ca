package rib

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/attr"
)

// candidate is an accepted path on its way through the decision.
type candidate struct {
	id     uint32
	path   *path
	set    *set
	from   *peer
	via    *resolution
	weight uint64
	// lost is why the path is not used.
	lost *Reason
}

func lostOn(rule, detail string) *Reason { return &Reason{StageSelection, rule, detail} }

var (
	notLocal       = lostOn("local-origin", "a prefix of our own is preferred")
	notFresh       = lostOn("long-lived-stale", "the path is long-lived stale, and another is fresh")
	lowerLocalPref = lostOn("local-pref", "another path has a higher local preference")
	longerPath     = lostOn("as-path-length", "another path has a shorter AS path")
	worseOrigin    = lostOn("origin", "another path has a better origin")
	higherMED      = lostOn("med", "another path from the same AS has a lower MED")
	notExternal    = lostOn("external-over-internal", "another path comes from an external peer")
	overMaxPaths   = lostOn("max-paths", "the path is as good as those used, but loses the tie-break for max-paths")
	zeroBandwidth  = &Reason{StageWeights, "zero-bandwidth", "its link bandwidth is 0, and another path has some"}
)

// decide works out what a prefix forwards to and advertises.
func (r *RIB) decide(id uint32) {
	d := r.dests.at(id)
	d.flags &^= touched
	r.candidates = r.gather(r.candidates[:0], d)
	usable := admit(d, r.candidates)
	r.contribute(d, len(usable) > 1 || (len(usable) == 1 && usable[0].from.id != aggregator))
	selected := selectPaths(usable, r.cfg.MaxPaths)
	if len(selected) == 0 {
		r.publish(id, d, noRoute, nil, noBandwidth)
		return
	}
	bandwidth := roundBandwidth(weigh(selected), d.bandwidth, r.cfg.BandwidthTolerance)
	route := uint32(noRoute)
	switch best := &selected[0]; {
	case best.from.local() && best.path.pathID == discarding:
		route = dropRoute
	case !best.from.local():
		r.hops = flatten(r.hops[:0], selected)
		route = r.routes.intern(r.hops, d.route)
	}
	r.publish(id, d, route, pathToAdvertise(selected), bandwidth)
}

// gather appends the paths of d that passed import policy.
func (r *RIB) gather(list []candidate, d *dest) []candidate {
	for id := d.paths; id != 0; {
		p := r.paths.at(id)
		if p.effective != 0 {
			e := r.sets.at(p.effective)
			list = append(list, candidate{id: id, path: p, set: e, from: r.peers[p.peer], via: &r.nextHops.at(e.nextHop).resolution})
		}
		id = p.next
	}
	return list
}

// survivors moves the paths that have not lost to the front, in order, and returns them.
func survivors(paths []candidate) []candidate {
	n := 0
	for i := range paths {
		if paths[i].lost == nil {
			if i != n {
				paths[i], paths[n] = paths[n], paths[i]
			}
			n++
		}
	}
	return paths[:n]
}

// admit is the step after import policy. It returns the paths that may take
// part in selection: those whose next hop resolves, and not through d itself.
func admit(d *dest, paths []candidate) []candidate {
	for i := range paths {
		switch c := &paths[i]; {
		case c.from.local():
		case c.via.fault != nil:
			c.lost = c.via.fault
		case len(c.via.through) > 0 && slices.Contains(c.via.through, d.prefix()):
			c.lost = circular
		}
	}
	return survivors(paths)
}

// selectPaths returns the paths to forward on, the best first. It strikes out
// paths rule by rule as RFC 4271 section 9.1.2.2 does, so that the order of
// arrival never matters, not even for MED.
func selectPaths(paths []candidate, maxPaths int) []candidate {
	if len(paths) < 2 {
		return paths
	}
	paths = keepExternal(keepLowestMED(keepBestRank(paths)))
	if maxPaths > 0 && len(paths) > maxPaths {
		slices.SortFunc(paths, func(a, b candidate) int { return breakTie(&a, &b) })
		for i := maxPaths; i < len(paths); i++ {
			paths[i].lost = overMaxPaths
		}
		return paths[:maxPaths]
	}
	for i := 1; i < len(paths); i++ {
		if breakTie(&paths[i], &paths[0]) < 0 {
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

func keepBestRank(paths []candidate) []candidate {
	best := paths[0].rank()
	for i := range paths {
		best = min(best, paths[i].rank())
	}
	for i := range paths {
		switch c, differs := &paths[i], paths[i].rank()^best; {
		case differs == 0:
		case differs >= 1<<rankLearned:
			c.lost = notLocal
		case differs >= 1<<rankLongLived:
			c.lost = notFresh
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

// pathToAdvertise chooses, of the selected paths, the one that peers hear of.
func pathToAdvertise(selected []candidate) *candidate { return &selected[0] }

// publish records a decision, and notes what it changes for the FIB and for each peer.
// It takes over the caller's reference to the route.
func (r *RIB) publish(id uint32, d *dest, route uint32, chosen *candidate, bandwidth attr.Bandwidth) {
	was, wasWaiting := *d, r.isWaiting(d)
	r.countWaiting(d, -1)
	d.route, d.bandwidth, d.advertised, d.source = route, bandwidth, 0, 0
	r.countWaiting(d, +1)
	if chosen != nil {
		d.advertised, d.source = r.retain(chosen.path.effective), chosen.from.id
	}
	if route != was.route && r.fib != nil && d.flags&rerouted == 0 {
		d.flags |= rerouted
		r.rerouted = append(r.rerouted, id)
	}
	other := d.source != was.source || wasWaiting != r.isWaiting(d) || !r.sameButBandwidth(d.advertised, was.advertised)
	for _, to := range r.up {
		// A peer hears either of our sum or of the path's own bandwidth.
		differs := d.advertised != was.advertised
		if r.nextHopIsSelf(to, d.source) {
			differs = d.bandwidth != was.bandwidth
		}
		if other || differs || to.session.AddPath.Has(d.family) {
			r.mark(to, id, d)
		}
	}
	r.release(was.advertised)
	r.routes.release(was.route)
}
