package scenario

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
)

// sigmas is how far a link's load may be from the plan. A sound fabric of a
// thousand links passes nineteen times in twenty.
const sigmas = 4

// deviation finds the link that is farthest from its planned load, in standard
// deviations. Each flow takes a link or does not, so the variance of a load is
// at most its mean times the weight of the heaviest flow.
func (o *Observation) deviation() (worst float64, text string) {
	for id, sides := range o.Planned {
		// The plan is for the links between blocks.
		if ends := o.topology.Links[id].Ends; o.topology.Nodes[ends[0].Node].Block != "" && o.topology.Nodes[ends[0].Node].Block == o.topology.Nodes[ends[1].Node].Block {
			continue
		}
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
