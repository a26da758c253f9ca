package slicectl

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
)

// A move is one block's change of its start entries.
type move struct {
	block         string
	before, after loads
	// meanwhile is the most that its traffic puts on each link while its switches change.
	meanwhile loads
}

// order puts the blocks in waves. Those of a wave change at their own pace, and no link
// meanwhile is fuller than it can be, or than the busiest is before or after.
func (c *Controller) order(in inputs, views map[string]view, demands []Demand) (waves [][]string) {
	n, have := newNetwork(c.Fabric, c.Slice, in.switches), map[string]slicespec.Program{}
	for name, v := range views {
		have[name] = v.program
	}
	moves := n.moves(have, c.want, demands)
	now, final := make([]float64, len(n.links)+1), make([]float64, len(n.links)+1)
	for _, m := range moves {
		m.before.addTo(now, 1)
		m.after.addTo(final, 1)
	}
	// The margin is for rounding.
	limit := max(1, slices.Max(now), slices.Max(final)) * (1 + 1e-9)
	for len(moves) > 0 {
		wave, rest := pick(moves, slices.Clone(now), limit)
		if wave == nil {
			at := 0
			for i := range rest {
				if rest[i].peak(now) < rest[at].peak(now) {
					at = i
				}
			}
			c.Logger.Warn("no order of the blocks keeps every link from being overloaded for a moment", "utilization", rest[at].peak(now))
			wave = []move{rest[at]}
			rest = slices.Delete(rest, at, at+1)
		}
		var blocks []string
		for _, m := range wave {
			m.before.addTo(now, -1)
			m.after.addTo(now, 1)
			blocks = append(blocks, m.block)
		}
		waves, moves = append(waves, blocks), rest
	}
	return waves
}

func (n *network) moves(have, want map[string]slicespec.Program, demands []Demand) (moves []move) {
	byBlock := map[string][]Demand{}
	for _, d := range demands {
		byBlock[d.From] = append(byBlock[d.From], d)
	}
	for _, b := range n.fabric.Blocks {
		under := func(m mix) loads {
			l := loads{}
			for _, d := range byBlock[b.Name] {
				n.carry(l, d, m)
			}
			return l
		}
		m := move{b.Name, under(mix{have, have}), under(mix{want, want}), loads{}}
		passing := []loads{m.before, m.after}
		if len(b.Leaves) > 0 {
			passing = append(passing, under(mix{have, want}), under(mix{want, have}))
		}
		for _, l := range passing {
			for i, load := range l {
				m.meanwhile[i] = max(m.meanwhile[i], load)
			}
		}
		moves = append(moves, m)
	}
	return moves
}

// pick takes the moves that fit beside each other. It spoils the loads.
func pick(moves []move, worst []float64, limit float64) (wave, rest []move) {
	for _, m := range moves {
		if m.peak(worst) > limit {
			rest = append(rest, m)
			continue
		}
		m.before.addTo(worst, -1)
		m.meanwhile.addTo(worst, 1)
		wave = append(wave, m)
	}
	return wave, rest
}

// peak is the most that a move may bring any link to.
func (m move) peak(now []float64) (peak float64) {
	for i, load := range m.meanwhile {
		if load > m.before[i] {
			peak = max(peak, now[i]-m.before[i]+load)
		}
	}
	return peak
}

func (l loads) addTo(sum []float64, sign float64) {
	for i, load := range l {
		sum[i] += sign * load
	}
}
