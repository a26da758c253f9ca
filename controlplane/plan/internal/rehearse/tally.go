package rehearse

import (
	"cmp"

	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
)

// slack is the error of adding up shares in different orders.
const slack = 1e-9

// A tally is the worst that some runs of a trial have met.
type tally struct {
	*trial
	judge *scenario.Judge
	// cells is by probe and moment.
	cells     [][]cell
	unsettled *unsettled
	busiest   demand.LinkLoad
	// use is by switch.
	use      []use
	searched Search
}

// A cell's text is empty where nothing was held against the probe.
type cell struct {
	value float64
	text  string
	order order
	// excuse is that of a reading.
	excuse string
}

type unsettled struct {
	*simnet.OscillationError
	err   error
	at    moment
	order order
}

type use struct{ groups, members, wanted, prefixes int }

func (u use) max(v use) use {
	return use{max(u.groups, v.groups), max(u.members, v.members), max(u.wanted, v.wanted), max(u.prefixes, v.prefixes)}
}

func (t *trial) newTally() *tally {
	sum := &tally{trial: t, judge: scenario.NewJudge(t.Scenario), use: make([]use, len(t.Nodes))}
	for range t.probes {
		sum.cells = append(sum.cells, make([]cell, momentOf(len(t.moves), converging)))
	}
	return sum
}

func (t *tally) merge(other *tally) {
	t.judge.Merge(other.judge)
	t.unsettled = cmp.Or(t.unsettled, other.unsettled)
	for i := range t.cells {
		for at, c := range other.cells[i] {
			if own := &t.cells[i][at]; c.text != "" && (own.text == "" || c.value > own.value+slack) {
				*own = c
			}
		}
	}
	t.mergeUse(other)
}

func (t *tally) mergeUse(other *tally) {
	if other.busiest.Above(t.busiest) {
		t.busiest = other.busiest
	}
	for id := range t.use {
		t.use[id] = t.use[id].max(other.use[id])
	}
}

func (t *tally) noteUse(r *run, loads *scenario.Loads, o *scenario.Observation) {
	for id := range t.use {
		now := use{groups: r.net.Groups[id], members: r.net.Members[id], wanted: r.net.Wanted[id]}
		if !o.Passing {
			now.prefixes = r.net.RIB(topology.NodeID(id)).Summary().Prefixes
		}
		t.use[id] = t.use[id].max(now)
	}
	if load, link, side := r.demands.BusiestLink(r.Topology, loads); load.Above(t.busiest) {
		load.Link, load.When = r.LinkName(link, side), o.Moment()
		t.busiest = load
	}
}
