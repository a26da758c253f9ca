package scheme

import (
	"cmp"
	"slices"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
)

// ECMP splits each pair equally over the first links of its shortest paths.
func ECMP(g *flow.Network, pairs []flow.Pair) []flow.Pair {
	pairs = slices.Clone(pairs)
	for i := range pairs {
		p := &pairs[i]
		if p.Paths = nil; g.Width(p.From, p.To, p.To) > 0 {
			p.Paths = []flow.Path{{Hop: p.To, Share: 1}}
			continue
		}
		links := 0.0
		for hop := range g.N {
			if g.Width(p.From, hop, p.To) > 0 {
				p.Paths = append(p.Paths, flow.Path{Hop: hop, Share: float64(g.Links[p.From*g.N+hop])})
				links += float64(g.Links[p.From*g.N+hop])
			}
		}
		for j := range p.Paths {
			p.Paths[j].Share /= links
		}
	}
	return pairs
}

// Traffic is a rule for how a pair's demand is divided among the shards.
type Traffic string

// The rules.
const (
	// Equal gives each shard the same part, so that a faulty one harms no more than another.
	Equal Traffic = "equal"
	// ByCapacity follows each shard's capacity at the pair's tighter block.
	ByCapacity Traffic = "capacity"
)

// Divide gives each shard a part of every pair. A pair that has no path in
// some shards is shared by the others; lost counts the pairs that have none in any.
func Divide(shards []*flow.Network, pairs []flow.Pair, rule Traffic) (parts [][]flow.Pair, lost int) {
	parts = make([][]flow.Pair, len(shards))
	capacities, weights := make([][]float64, len(shards)), make([]float64, len(shards))
	for i, g := range shards {
		capacities[i] = g.BlockCapacities()
	}
	for _, p := range pairs {
		all := 0.0
		for i, g := range shards {
			switch _, ok := g.DefaultHop(p.From, p.To); {
			case !ok:
				weights[i] = 0
			case rule == ByCapacity:
				weights[i] = min(capacities[i][p.From], capacities[i][p.To])
			default:
				weights[i] = 1
			}
			all += weights[i]
		}
		for i, weight := range weights {
			if weight > 0 {
				parts[i] = append(parts[i], flow.Pair{From: p.From, To: p.To, Demand: p.Demand * weight / all})
			}
		}
		if all == 0 {
			lost++
		}
	}
	return parts, lost
}

// Follow routes today's pairs by a plan that was made for others. One that the plan lacks takes its default path.
func Follow(g *flow.Network, plan, pairs []flow.Pair) []flow.Pair {
	paths := make([][]flow.Path, g.N*g.N)
	for _, p := range plan {
		paths[p.From*g.N+p.To] = p.Paths
	}
	pairs = slices.Clone(pairs)
	for i, p := range pairs {
		if pairs[i].Paths = paths[p.From*g.N+p.To]; pairs[i].Paths == nil {
			hop, _ := g.DefaultHop(p.From, p.To)
			pairs[i].Paths = []flow.Path{{Hop: hop, Share: 1}}
		}
	}
	return pairs
}

// Usage is the utilisation of every physical link, in each direction.
type Usage struct {
	bundles []bundle
	links   int
	// Traffic is all that is carried, and Transit what takes two hops of it.
	Traffic, Transit float64
}

type bundle struct {
	edge, links int
	utilisation float64
}

// Add takes in a fabric, or one shard of it, with its routed pairs.
func (u *Usage) Add(g *flow.Network, pairs []flow.Pair) {
	for e, load := range g.Loads(pairs) {
		if g.Links[e] > 0 {
			u.bundles, u.links = append(u.bundles, bundle{e, g.Links[e], load / g.Capacity[e]}), u.links+g.Links[e]
		}
	}
	slices.SortStableFunc(u.bundles, func(a, b bundle) int { return cmp.Compare(a.utilisation, b.utilisation) })
	traffic := 0.0
	for _, p := range pairs {
		traffic += p.Demand
	}
	u.Traffic, u.Transit = u.Traffic+traffic, u.Transit+traffic*flow.Transit(pairs)
}

// Percentile is the least utilisation that so many percent of the links are within, and an edge that has it.
func (u *Usage) Percentile(percent int) (utilisation float64, edge int) {
	links := 0
	for _, b := range u.bundles {
		utilisation, edge = b.utilisation, b.edge
		if links += b.links; 100*links >= percent*u.links {
			break
		}
	}
	return utilisation, edge
}
