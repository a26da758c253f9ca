package share

import (
	"math"
	"slices"
)

// A cluster is the items that will share one group. Its floor is the least
// share that any of them requests of each next hop. Weights in proportion to
// the floor oversubscribe no one by more than 1/mass, and no weights do better;
// a next hop that one of them lacks falls out, which keeps sharing safe.
type cluster struct {
	items []*item
	hops  []Hop
	floor []float64
	mass  float64
	least int // the most next hops that any item insists on
}

func newCluster(it *item) *cluster {
	return &cluster{items: []*item{it}, hops: slices.Clone(it.Hops), floor: slices.Clone(it.Shares), mass: 1, least: it.Least}
}

// loss is the mass that the request in sc would cost, or +Inf if that passes most
// or leaves fewer next hops than hops.
func (c *cluster) loss(sc *Scale, most float64, hops int) float64 {
	var loss float64
	common := 0
	for i, h := range c.hops {
		share := sc.Share(h)
		if share > 0 {
			common++
		}
		if loss += max(0, c.floor[i]-share); loss > most {
			return math.Inf(1)
		}
	}
	if common < hops {
		return math.Inf(1)
	}
	return loss
}

// add takes in the item whose request is in sc.
func (c *cluster) add(it *item, sc *Scale) {
	c.items, c.least = append(c.items, it), max(c.least, it.Least)
	kept := 0
	c.mass = 0
	for i, h := range c.hops {
		if f := min(c.floor[i], sc.Share(h)); f > 0 {
			c.hops[kept], c.floor[kept] = h, f
			c.mass += f
			kept++
		}
	}
	c.hops, c.floor = c.hops[:kept], c.floor[:kept]
}

// A covering is a way of putting items into clusters.
type covering struct {
	*solver
	items []*item
	// warm keeps together the items that share a group now, where it can.
	warm bool
	// strict keeps for each item the next hops that it insists on.
	strict bool
}

// comparisons bounds the work of one pass over the items. Past it, an item is
// compared only with the clusters made nearest to it.
const comparisons = 2_000_000

func reach(items int) int { return max(64, comparisons/items) }

// within covers the items with at most groups clusters of at least this mass.
// The pass is greedy, so where passes are cheap, an item that finds no place
// gets the first choice in another.
func (v covering) within(mass float64, groups int) ([]*cluster, bool) {
	for passes := min(32, comparisons/8/len(v.items)/max(1, groups)); ; passes-- {
		clusters, failed := v.pass(mass, groups)
		if failed < 0 || passes <= 0 {
			return clusters, failed < 0
		}
		v.items = slices.Concat(v.items[failed:failed+1], v.items[:failed], v.items[failed+1:])
	}
}

// pass puts each item where it costs least, and returns the index of the first
// with no place, or -1. An item that does as well on a lone next hop takes none.
func (v covering) pass(mass float64, groups int) (clusters []*cluster, failed int) {
	home := map[string]*cluster{}
	for i, it := range v.items {
		if it.ideal.Lone() || (!v.strict || it.Least < 2) && it.Lone*mass <= 1 {
			continue
		}
		v.scale.Load(it.Request)
		var best *cluster
		if c := home[it.current]; c != nil {
			best = v.cheapest([]*cluster{c}, it, mass)
		}
		if best == nil {
			best = v.cheapest(clusters[max(0, len(clusters)-reach(len(v.items))):], it, mass)
		}
		switch {
		case best != nil:
			best.add(it, &v.scale)
		case len(clusters) >= groups:
			return nil, i
		default:
			best = newCluster(it)
			clusters = append(clusters, best)
		}
		if v.warm && !it.Current.Lone() && home[it.current] == nil {
			home[it.current] = best
		}
	}
	return clusters, -1
}

func (v covering) cheapest(clusters []*cluster, it *item, mass float64) (best *cluster) {
	least := math.Inf(1)
	for _, c := range slices.Backward(clusters) {
		hops := 2
		if v.strict {
			hops = max(hops, c.least, it.Least)
		}
		if loss := c.loss(&v.scale, min(least, c.mass-mass+1e-12), hops); loss < least {
			best, least = c, loss
		}
	}
	return best
}

// tightest searches for the greatest mass at which the groups cover the items.
func (v covering) tightest(groups int) (clusters []*cluster, mass float64, ok bool) {
	if clusters, ok = v.within(1, groups); ok {
		return clusters, 1, true
	}
	if clusters, ok = v.within(0, groups); !ok {
		return nil, 0, false
	}
	// Stop when the error, 1/mass - 1, is known to a part in a hundred.
	for high := 1.0; high-mass > max(1e-5, 0.01*mass*(1-high)) && !v.Abandoned(); {
		try := (mass + high) / 2
		if found, ok := v.within(try, groups); ok {
			clusters, mass = found, try
		} else {
			high = try
		}
	}
	return clusters, mass, true
}

// split spends spare groups on the items that gain most by standing alone.
func (v covering) split(clusters []*cluster, groups int) []*cluster {
	spare := groups - len(clusters)
	if spare == 0 {
		return clusters
	}
	// Only the floors' proportions matter here, so any fine weights will do.
	p := make(plan, len(v.solver.items))
	for _, c := range clusters {
		fine := make([]uint32, len(c.floor))
		for i, f := range c.floor {
			fine[i] = uint32(f * 1e9)
		}
		shape := NewShape(c.hops, fine)
		for _, it := range c.items {
			p[it.index] = shape
		}
	}
	alone := map[*item]bool{}
	var out []*cluster
	for _, it := range v.neediest(v.items, p) {
		if len(out) < spare && !it.ideal.Lone() {
			alone[it] = true
			out = append(out, newCluster(it))
		}
	}
	for _, c := range clusters {
		var rest *cluster
		for _, it := range c.items {
			if v.scale.Load(it.Request); alone[it] {
				continue
			}
			if rest == nil {
				rest = newCluster(it)
				out = append(out, rest)
			} else {
				rest.add(it, &v.scale)
			}
		}
	}
	return out
}
