package rib

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Two shortcuts spare most of the decisions of a full table. Both hold only
// where no RPA is set, since an RPA may prefer any path and tell any prefixes apart.

// outranked reports whether a peer's path with this set, or with none, can come
// and go without changing anything that is decided for d.
func (r *RIB) outranked(d *dest, from *peer, effective uint32) bool {
	if r.rpas != nil || d.advertised == 0 || d.source < firstPeer || from.local() || r.addPath.Has(d.family) {
		return false
	}
	return (effective == 0 || r.sets.at(effective).rank > r.sets.at(d.advertised).rank) && !r.mayResolve(d)
}

// mayResolve reports whether a next hop may resolve through d, which then
// matters as the prefix that it is, and with all of its paths.
func (r *RIB) mayResolve(d *dest) bool {
	return r.indirect.Size() > 0 && d.bits > 0 && r.indirect.OverlapsPrefix(d.prefix())
}

// noteAudience works out who may hear of a change, and in which families of lesser paths too.
func (r *RIB) noteAudience() {
	r.addPath, r.audience = 0, r.audience[:0]
	r.pinDefaults()
	for _, p := range r.up {
		r.addPath |= p.session.AddPath
		p.mute = p.Out.Policy.RejectsAll() && p.Out.Default == 0
		if !p.mute {
			r.audience = append(r.audience, p)
		}
	}
}

// A precedent is the last decision of a Commit. Prefixes that came in one UPDATE
// mostly have the same paths from every peer, and so the same decision.
type precedent struct {
	// paths is empty where there is no precedent.
	paths []path
	// before is the bandwidth that the prefix had advertised, on which the new one depends.
	before attr.Bandwidth
	conclusion
}

func (r *RIB) followsPrecedent(d *dest) bool {
	known := r.precedent.paths
	if len(known) == 0 || d.bandwidth != r.precedent.before || r.mayResolve(d) {
		return false
	}
	for id := d.paths; id != 0; known = known[1:] {
		p := r.paths.at(id)
		if len(known) == 0 || p.effective != known[0].effective || p.peer != known[0].peer || p.pathID != known[0].pathID {
			return false
		}
		id = p.next
	}
	return len(known) == 0 && r.outranksNonBest(d, &r.precedent.conclusion)
}

// setPrecedent keeps a conclusion, unless it may depend on the prefix itself.
func (r *RIB) setPrecedent(d *dest, o conclusion) {
	r.precedent = precedent{r.precedent.paths[:0], d.bandwidth, o}
	if r.rpas != nil || r.mayResolve(d) || slices.ContainsFunc(r.candidates, func(c candidate) bool { return c.from.local() }) {
		return
	}
	for id := d.paths; id != 0; id = r.paths.at(id).next {
		r.precedent.paths = append(r.precedent.paths, *r.paths.at(id))
	}
}
