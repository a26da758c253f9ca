package lab

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/te"
)

// offer is the traffic that controllers measure. Only the goroutine that takes the steps uses it.
type offer struct {
	flows []*flow
	// since is when the first of it was sent in the state.
	state *scenario.State
	since time.Time
}

func (f *fabric) isMeasured() bool { return f.SliceControl.Window > 0 }

// setFlows makes those for the rates of a state, while nothing is being measured.
func (f *fabric) setFlows(state *scenario.State) {
	s := *f.Scenario
	s.Demands = slices.Clone(s.Demands)
	for i := range s.Demands {
		s.Demands[i].Rate = s.Rate(state, i)
	}
	s.Demands = slices.DeleteFunc(s.Demands, func(d scenario.Demand) bool { return d.Rate == 0 })
	f.flows, f.offered.flows = makeFlows(&s), nil
	if f.isMeasured() {
		// Any stretch of them is then a fair sample.
		rand.New(rand.NewPCG(s.Seed, 1)).Shuffle(len(f.flows), func(i, j int) { f.flows[i], f.flows[j] = f.flows[j], f.flows[i] })
		for _, fl := range f.flows {
			f.offered.flows = append(f.offered.flows, &fl)
		}
	}
}

// offerTraffic sends a packet of each flow, for the switches to count.
func (f *fabric) offerTraffic(state *scenario.State) {
	if f.offered.state != state {
		f.offered.state, f.offered.since = state, time.Now()
	}
	flows := slices.DeleteFunc(slices.Clone(f.offered.flows), func(fl *flow) bool { return state.Nodes[fl.from].Absent })
	if e, isEmbedded := f.backing.(*embedded); isEmbedded {
		for _, fl := range flows {
			for _, out := range e.switches[fl.from].target.Inject(f.Nodes[fl.from].Access.Port, fl.frame) {
				e.carry(fl.from, out)
			}
		}
	} else if len(flows) > 0 {
		f.backing.launch(flows)
	}
}

func (f *fabric) followsDemands(s slicectl.State, state *scenario.State) bool {
	if f.isMeasured() {
		return s.Measured.After(f.offered.since)
	}
	return s.Plan != nil && (len(s.Plan.Paths) == 0 || slices.EqualFunc(s.Plan.Demands, f.blockDemands(state), func(a slicectl.Demand, b te.Demand) bool { return te.Demand(a) == b }))
}

// plannedLoads is what the sound slices' programs put on each link, by the side that sends, or nil where there is none.
func (f *fabric) plannedLoads(state *scenario.State) [][2]float64 {
	var sound []controller
	var weights float64
	for name, c := range f.controllers {
		if c.Controller != nil && !state.Slices[name].Evicted {
			sound, weights = append(sound, c), weights+float64(c.Slice.Weight)
		}
	}
	if sound == nil {
		return nil
	}
	var demands []slicectl.Demand
	for _, d := range f.blockDemands(state) {
		demands = append(demands, slicectl.Demand(d))
	}
	loads, ids := make([][2]float64, len(f.Links)), map[string]topology.NodeID{}
	for id, n := range f.Nodes {
		ids[n.Name] = topology.NodeID(id)
	}
	for _, c := range sound {
		for _, l := range c.State().Routing.Loads(demands) {
			if link, cabled := f.LinkAt(ids[l.From], l.Port); cabled {
				loads[link][f.Links[link].Side(ids[l.From])] += l.Utilization * f.Gbps(link) * 1e9 * float64(c.Slice.Weight) / weights
			}
		}
	}
	return loads
}
