package rehearse

import (
	"context"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
)

// Frame is one state of the fabric. Shares are of all the traffic.
type Frame struct {
	Title   string
	Passing bool
	// Faults are what checks hold against it.
	Faults []string
	Lost   float64
	Nodes  []NodeFrame
	// Links has each one's busier direction.
	Links []LinkFrame

	badness float64
}

// NodeFrame is a switch in a [Frame].
type NodeFrame struct {
	Share                 float64
	Groups, Wanted        int
	Absent, Drained, RPAs bool
}

// LinkFrame is a link in a [Frame].
type LinkFrame struct {
	Share, Gbps, Utilization float64
	// From is the side that sends it.
	From int
	Down bool
}

// Shown returns the fabric of a result, and words for the order that [Frames] steps through.
func Shown(res *Result) (*topology.Topology, string) {
	r := res.shown
	return r.Topology, "--replay " + r.order.replay(r.failure)
}

// Frames runs the order of a result's first fault or, with none, its
// first order. It gives each settled state, and before it the worst passing one where that is worse than both ends.
func Frames(ctx context.Context, res *Result, give func(*Frame)) error {
	r := res.shown.newRun(res.shown.order)
	var passing *Frame
	var before float64
	r.measured = func(loads *scenario.Loads, o *scenario.Observation, readings []reading) {
		badness := r.badness(loads, o, readings)
		if o.Passing {
			if badness > before+slack && (passing == nil || badness > passing.badness+slack) {
				passing = r.frame(loads, o, readings, badness)
			}
			return
		}
		if passing != nil && passing.badness > badness+slack {
			give(passing)
		}
		give(r.frame(loads, o, readings, badness))
		passing, before = nil, badness
	}
	err := r.play(ctx)
	if passing != nil {
		give(passing)
	}
	return err
}

// badness ranks by the checks that fail, then by loss, by the busiest link and by groups.
func (r *run) badness(loads *scenario.Loads, o *scenario.Observation, readings []reading) float64 {
	most, _, _ := r.demands.BusiestLink(r.Topology, loads)
	badness := 10*o.Lost() + most.Gbps*1e9/max(loads.Total, 1) + 1e-6*float64(slices.Max(o.WantedGroups))
	for i, reading := range readings {
		if reading.Held && r.probes[i].Exceeded(reading.Value) {
			badness += 100 * (1 + reading.Value)
		}
	}
	return badness
}

func (r *run) frame(loads *scenario.Loads, o *scenario.Observation, readings []reading, badness float64) *Frame {
	f := &Frame{Title: o.Moment(), Passing: o.Passing, Lost: o.Lost(), badness: badness}
	for i, reading := range readings {
		if reading.Held && r.probes[i].Exceeded(reading.Value) {
			f.Faults = append(f.Faults, fmt.Sprintf("%s: %s %s", r.probes[i].Name, reading.Text, o.Moment()))
		}
	}
	total := max(loads.Total, 1)
	for id := range topology.NodeID(len(r.Nodes)) {
		known, absent := r.net.Known(id), r.net.State.Nodes[id].Absent || slices.Contains(r.failure.Nodes, id)
		f.Nodes = append(f.Nodes, NodeFrame{loads.Nodes[id] / total, o.Groups[id], o.WantedGroups[id], absent, known.Drained || known.State != filter.Live, len(known.RPAs) > 0})
	}
	for id := range topology.LinkID(len(r.Links)) {
		from := 0
		if loads.Links[id][1] > loads.Links[id][0] {
			from = 1
		}
		bits := loads.Links[id][from]
		load := r.demands.LinkLoad(r.Topology, id, bits)
		f.Links = append(f.Links, LinkFrame{bits / total, load.Gbps, load.Utilization, from, !r.net.Up(id)})
	}
	return f
}
