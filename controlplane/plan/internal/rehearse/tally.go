package rehearse

import (
	"cmp"
	"fmt"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/plan/internal/traffic"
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
	busiest   LinkLoad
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
	if other.busiest.above(t.busiest) {
		t.busiest = other.busiest
	}
	for id := range t.use {
		t.use[id] = t.use[id].max(other.use[id])
	}
}

func (t *tally) noteUse(r *run, loads *traffic.Loads, o *scenario.Observation) {
	for id := range t.use {
		now := use{groups: r.net.Groups[id], members: r.net.Members[id], wanted: r.net.Wanted[id]}
		if !o.Passing {
			now.prefixes = r.net.RIB(topology.NodeID(id)).Summary().Prefixes
		}
		t.use[id] = t.use[id].max(now)
	}
	if load, link, side := r.busiestLink(loads); load.above(t.busiest) {
		load.Link, load.When = r.LinkName(link, side), o.Moment()
		t.busiest = load
	}
}

// LinkLoad is the traffic on one direction of a link.
type LinkLoad struct {
	Link string  `json:"link"`
	Gbps float64 `json:"gbps"`
	// Utilization is a fraction of the link's speed, and 0 where that is not known.
	Utilization float64 `json:"utilization,omitempty"`
	When        string  `json:"when"`
}

func (l LinkLoad) above(other LinkLoad) bool {
	if l.Utilization > 0 || other.Utilization > 0 {
		return l.Utilization > other.Utilization*(1+slack)
	}
	return l.Gbps > other.Gbps*(1+slack)
}

func (l LinkLoad) String() string {
	text := fmt.Sprintf("the link %s carried %.4g Gbit/s", l.Link, l.Gbps)
	if l.Utilization > 0 {
		text += fmt.Sprintf(" (%.1f%% of its speed)", 100*l.Utilization)
	}
	return text
}

// linkLoad leaves the names out.
func (r *Rehearsal) linkLoad(link topology.LinkID, bits float64) LinkLoad {
	load := LinkLoad{Gbps: bits / 1e9}
	if speed := cmp.Or(r.Links[link].Bandwidth, r.Speed); speed > 0 && !r.demands.Assumed {
		load.Utilization = bits / speed.Bits()
	}
	return load
}

func (r *Rehearsal) busiestLink(loads *traffic.Loads) (most LinkLoad, link topology.LinkID, side int) {
	for id := range loads.Links {
		for s, bits := range &loads.Links[id] {
			if bits == 0 {
				continue
			}
			if load := r.linkLoad(topology.LinkID(id), bits); load.above(most) {
				most, link, side = load, topology.LinkID(id), s
			}
		}
	}
	return most, link, side
}
