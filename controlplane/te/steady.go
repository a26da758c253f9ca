package te

import (
	"slices"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
)

// maxWeight keeps the sums of an earlier answer's weights from overflow.
const maxWeight = 1 << 16

// Change is how far weights are from those of [Options.Start].
type Change struct {
	// Pairs is how many have other weights or paths, or had none.
	Pairs int `json:"pairs"`
	// Moved is the least part of all traffic that must change its path for that.
	Moved float64 `json:"moved"`
}

// heldPaths is an earlier answer's weights by the edge of their pair, as far as the mesh has their blocks.
func (m *mesh) heldPaths(old *Weights) [][]flow.Path {
	held := make([][]flow.Path, m.N*m.N)
	for _, s := range old.Splits {
		e, ok := m.edge(s.From, s.To)
		if !ok {
			continue
		}
		held[e] = m.pathsOf(e%m.N, s.Paths)
		if slices.ContainsFunc(held[e], func(q flow.Path) bool { return q.Weight < 1 || q.Weight > maxWeight }) {
			held[e] = nil
		}
		if len(held[e]) < len(s.Paths) {
			// A path that cannot exist stands for those that are gone, so that the pair counts as changed.
			held[e] = append(held[e], flow.Path{Hop: e / m.N})
		}
	}
	return held
}

func (m *mesh) change(held [][]flow.Path, pairs []flow.Pair) *Change {
	var c Change
	all := 0.0
	for _, p := range pairs {
		old := held[p.From*m.N+p.To]
		if all += p.Demand; flow.SameWeights(p.Paths, old) {
			continue
		}
		stays := 0.0
		for _, q := range p.Paths {
			if i := slices.IndexFunc(old, func(r flow.Path) bool { return r.Hop == q.Hop }); i >= 0 {
				stays += min(q.Share, old[i].Share)
			}
		}
		c.Pairs, c.Moved = c.Pairs+1, c.Moved+p.Demand*max(0, 1-stays)
	}
	if all > 0 {
		c.Moved /= all
	}
	return &c
}
