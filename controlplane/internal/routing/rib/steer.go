package rib

import (
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

// Explaining fills in these reasons' rules, so that deciding allocates nothing.
var (
	notInPathSet = &Reason{StageSelection, "", "it matches no signature of the path set that was chosen"}
	belowMinimum = &Reason{StageSelection, "", "the route is below its native minimum, and is withdrawn"}
	zeroWeight   = &Reason{StageWeights, "", "its weight is 0"}
)

// ruling is what the RPAs had to do with a decision.
type ruling struct {
	selector *rpa.Selector
	weigher  *rpa.Weigher
	// pathSet is the chosen one's index plus one, or 0 for native selection.
	pathSet     int
	minNextHops int
	violation   rpa.Violation
	// weighed says that the weigher's weights stand.
	weighed bool
}

// look returns the paths as package rpa sees them. The list lasts until the next call.
func (r *RIB) look(paths []candidate) []rpa.Path {
	view := slices.Grow(r.rpas.view[:0], len(paths))[:len(paths)]
	for i := range paths {
		c, p := &paths[i], &view[i]
		p.Match, p.Peer, p.NextHop, p.LinkBandwidth = r.match(c.path.effective), int(c.from.id), c.set.nextHop, rpa.Bandwidth(c.set.weight)
	}
	r.rpas.view = view
	return view
}

// steer decides on usable paths as the RPAs say, or reports that none governs the prefix.
func (r *RIB) steer(d *dest, v *decision) bool {
	prefix := d.prefix()
	if !r.rpas.MayGovern(prefix) {
		return false
	}
	view := r.look(v.usable)
	v.selector, v.weigher = r.rpas.Governing(prefix, view)
	if v.selector == nil && v.weigher == nil {
		return false
	}
	if v.selector == nil || !r.selectPathSet(v, view) {
		v.selected = r.selectPaths(v.usable)
	}
	v.flags, v.advertise = proven, &v.selected[0]
	switch {
	case v.pathSet > 0:
		v.flags |= sole
		if !v.selector.Spec.Unsafe.AdvertiseBestPath {
			v.advertise = leastPreferred(v.selected)
		}
	case v.selector != nil && v.selector.Spec.NativeMinimum != nil:
		r.enforceMinimum(d, v)
	}
	if len(v.selected) > 0 {
		r.assignWeights(d, v)
	}
	return true
}

// selectPathSet reports whether a path set has enough next hops. A drained or
// long-lived stale path stays a last resort: no signature can choose it over another.
func (r *RIB) selectPathSet(v *decision, view []rpa.Path) bool {
	if len(v.selector.Spec.PathSets) == 0 {
		return false
	}
	sound := keepBestRank(v.usable, rankDrained)
	if len(sound) < len(view) {
		view = r.look(sound)
	}
	v.pathSet = r.rpas.Select(v.selector, view) + 1
	if v.pathSet == 0 {
		return false
	}
	for i := range sound {
		if !view[i].Selected {
			sound[i].lost = notInPathSet
		}
	}
	v.selected = bestFirst(keepDistinct(survivors(sound)), r.cfg.MaxPaths)
	v.minNextHops = int(v.selector.Spec.PathSets[v.pathSet-1].MinNextHops)
	return true
}

// leastPreferred returns the path to advertise for a path set. The AS path's length comes
// before local preference, since only it travels: it then grows along every way that
// packets take back to us, so no such way can close. Of equals, the first stays.
func leastPreferred(selected []candidate) *candidate {
	badness := func(c *candidate) uint64 {
		return (c.set.rank>>rankLength&math.MaxUint16)<<34 | (c.set.rank>>rankLocalPref&math.MaxUint32)<<2 | c.set.rank&3
	}
	worst := &selected[0]
	for i := 1; i < len(selected); i++ {
		c := &selected[i]
		if a, b := badness(c), badness(worst); a > b || (a == b && worst != &selected[0] && breakTie(c, worst) < 0) {
			worst = c
		}
	}
	return worst
}

func (r *RIB) enforceMinimum(d *dest, v *decision) {
	capacity := r.rpas.Measure(v.selector, r.look(v.selected))
	v.minNextHops = capacity.MinNextHops
	if capacity.Met {
		return
	}
	if d.flags&proven == 0 && !r.inherited(d) {
		v.flags = 0
	}
	switch v.violation = v.selector.OnViolation(v.flags != 0); v.violation {
	case rpa.Drain:
		v.flags |= sole | drained
	case rpa.KeepFIBWarm:
		v.advertise = nil
	case rpa.Withdraw:
		for i := range v.selected {
			v.selected[i].lost = belowMinimum
		}
		v.selected, v.advertise, v.flags = nil, nil, 0
	}
}

// inherited reports whether the run before a restart left the prefix in the switch.
func (r *RIB) inherited(d *dest) bool {
	holder, ok := r.fib.(Holder)
	return ok && r.Restarting() && holder.Holds(d.prefix())
}

func (r *RIB) assignWeights(d *dest, v *decision) {
	var view []rpa.Path
	if v.weigher != nil {
		view = r.look(v.selected)
		v.weighed = r.rpas.Weigh(v.weigher, view)
	}
	var sum attr.Bandwidth
	if v.weighed {
		sum = prescribe(v.selected, view)
	} else {
		sum = weigh(v.selected)
	}
	switch {
	case v.advertise == nil:
	case v.weigher != nil && v.weigher.Spec.AdvertiseBandwidth != nil:
		v.bandwidth = *v.weigher.Spec.AdvertiseBandwidth
	default:
		v.bandwidth = roundBandwidth(sum, d.bandwidth, r.cfg.BandwidthTolerance)
	}
}

// prescribe is weigh for an RPA's weights. A path that carries nothing adds nothing to the sum.
func prescribe(selected []candidate, view []rpa.Path) attr.Bandwidth {
	sum, all := 0.0, true
	for i := range selected {
		c := &selected[i]
		c.weight = view[i].Weight
		if c.weight == 0 {
			c.lost = zeroWeight
			continue
		}
		sum, all = sum+c.bandwidth(), all && c.set.hasBandwidth
	}
	if !all {
		return noBandwidth
	}
	return attr.Bandwidth(sum)
}
