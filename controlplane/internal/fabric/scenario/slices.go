package scenario

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

// The verbs of slices.
const (
	Misroute  Verb = "misroute"
	StopSlice Verb = "stop-slice"
	Mend      Verb = "mend"
	Evict     Verb = "evict"
	Readmit   Verb = "readmit"
)

// slicingSpec is a fabric file without its blocks, which are the topology's switches.
type slicingSpec struct {
	HeartbeatTimeout *time.Duration    `yaml:"heartbeat-timeout"`
	ProbeInterval    *time.Duration    `yaml:"probe-interval"`
	Quota            slicespec.Quota   `yaml:"quota"`
	Slices           []slicespec.Slice `yaml:"slices,required"`
}

func (r *reader) slicing(spec *slicingSpec) {
	if spec == nil {
		return
	}
	f := slicespec.NewFabric()
	f.HeartbeatTimeout, f.ProbeInterval = *cmp.Or(spec.HeartbeatTimeout, &f.HeartbeatTimeout), *cmp.Or(spec.ProbeInterval, &f.ProbeInterval)
	f.Quota, f.Slices = spec.Quota, spec.Slices
	for _, n := range r.Nodes {
		if n.Kind != topology.Headgate {
			r.file.Faultf("slicing", "%s runs %s, and every block of a sliced fabric is a Headgate", n.Name, n.Kind)
		}
		b := slicespec.Block{Name: n.Name}
		for _, o := range n.Origins {
			if o.Packets == topology.Accept {
				b.Prefixes = append(b.Prefixes, o.Prefix)
			}
		}
		f.Blocks = append(f.Blocks, b)
	}
	for _, p := range f.Complete() {
		r.file.Faultf("slicing."+p.Path, "%s", p.Message)
	}
	if err := f.CheckBudget(r.Budget); err != nil {
		r.file.Faultf("slicing.quota", "%v", err)
	}
	speeds := map[[2]topology.NodeID]float64{}
	for i, l := range r.Links {
		pair := [2]topology.NodeID{min(l.Ends[0].Node, l.Ends[1].Node), max(l.Ends[0].Node, l.Ends[1].Node)}
		if speed := r.Gbps(topology.LinkID(i)); speeds[pair] == 0 {
			speeds[pair] = speed
		} else if speeds[pair] != speed {
			r.file.Faultf("slicing", "the links between %s and %s must have one bandwidth", r.Nodes[pair[0]].Name, r.Nodes[pair[1]].Name)
		}
	}
	r.Slicing = f
}

// Gbps is a link's speed as the slices take it: 100 where it has no bandwidth.
func (s *Scenario) Gbps(id topology.LinkID) float64 {
	return cmp.Or(s.Links[id].Bandwidth.Bits()/1e9, 100)
}

func (r *reader) sliceNamed(at, name string) string {
	if r.Slicing == nil {
		r.file.Faultf(at, "the scenario has no \"slicing\"")
	} else if r.Slicing.Slice(name) == nil {
		r.file.Faultf(at, "there is no slice %q; %s", name, yamlfile.Suggest(name, r.Slicing.SliceNames()))
	}
	return name
}

// SliceState is what the steps have done to a slice.
type SliceState struct {
	// Fault is [Misroute], [StopSlice] or empty.
	Fault   Verb
	Evicted bool
}

func (s *SliceState) do(verb Verb) error {
	if verb == Evict || verb == Readmit {
		return flip(&s.Evicted, verb == Evict, "is evicted already", "is not evicted")
	}
	faulty := s.Fault != ""
	s.Fault = verb
	if verb == Mend {
		s.Fault = ""
	}
	return flip(&faulty, verb != Mend, "has a fault already", "has no fault")
}

// sigmas is how far a link's load may be from the plan. A sound fabric of a
// thousand links passes nineteen times in twenty.
const sigmas = 4

// deviation finds the link that is farthest from its planned load, in standard
// deviations. Each flow takes a link or does not, so the variance of a load is
// at most its mean times the weight of the heaviest flow.
func (o *Observation) deviation() (worst float64, text string) {
	for id, sides := range o.Planned {
		for side, planned := range sides {
			load := o.links[id][side]
			if off := math.Abs(load-planned) / math.Sqrt(o.heaviest*max(planned, o.heaviest)); off > worst || text == "" {
				worst, text = off, fmt.Sprintf("the link %s carried %s of the traffic for a planned %s, which is %.1f standard deviations off",
					o.topology.LinkName(topology.LinkID(id), side), texttable.Percent(o.share(load)), texttable.Percent(o.share(planned)), off)
			}
		}
	}
	return worst, text
}

// recovery is how long the action in hand has left packets lost, less the time
// for which the last measurement with a loss kept the runner from looking again.
// A loss that is there when the check begins to hold is left to the next step to end.
func (r *record) recovery(o *Observation, never time.Duration) (float64, string) {
	last := r.lossy
	r.lossy = nil
	if o.Lost() > 0 {
		r.lossy = o
	}
	switch {
	case r.measurements == 0 && o.Step != nil && !o.Passing:
		return 0, "no step was taken"
	case r.lossy != nil && !o.Passing:
		return never.Seconds(), texttable.Percent(o.Lost()) + " of the traffic was still lost"
	case r.lossy != nil || last == nil:
		return 0, "no packet was lost"
	}
	least := o.Began
	if last.Passing {
		least -= last.Ended - last.Began
	}
	return max(least, time.Nanosecond).Seconds(), fmt.Sprintf("the loss ended between %.3f and %.3f s", least.Seconds(), o.Ended.Seconds())
}

// Holds says that an observation has what a check needs.
func (o *Observation) Holds(c *Check) bool {
	if c.After > 0 && o.Step != nil && o.Step.Removal || !o.holdsEgress(c) || c.BuiltIn && o.Done >= c.Until {
		return false
	}
	return o.Done >= c.After && (c.Kind != FollowsPlan || o.Planned != nil) && (o.total > 0 || !slices.Contains([]Kind{FollowsPlan, Recovers}, c.Kind))
}
