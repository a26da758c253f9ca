package scenario

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
)

// Settles is the check that every scenario has.
const Settles = "settles"

// Disposition is where a packet ends, in Batfish's words.
type Disposition string

// The dispositions.
const (
	Accepted Disposition = "accepted"
	// DeliveredToSubnet packets reached their prefix, but no host has their address.
	DeliveredToSubnet   Disposition = "delivered to subnet"
	NoRoute             Disposition = "no route"
	NullRouted          Disposition = "null routed"
	NeighborUnreachable Disposition = "neighbor unreachable"
	Loop                Disposition = "loop"
	// DeniedIn packets were stopped by an ACL.
	DeniedIn Disposition = "denied in"
)

// Path is the way of one packet. In a loop, its last switch has come before.
type Path struct {
	To    netip.Addr
	Nodes []topology.NodeID
	Links []topology.LinkID
	End   Disposition
}

// Observation is what the demands met in one state of the fabric.
type Observation struct {
	// Done is how many steps have settled. Step is the one in hand, or nil at the start.
	Done  int
	Step  *Step
	Title string
	// Passing says that the fabric was still converging.
	Passing bool
	// Groups and WantedGroups are each switch's most since the last observation.
	Groups, WantedGroups []int
	// Began and Ended are the times of the measurement, from the start of the action in hand.
	Began, Ended time.Duration
	// Planned is the traffic that the slices plan for each link, by the side that sends, or nil.
	Planned [][2]float64
	// Steering is nil without an egress controller.
	Steering *Steering

	topology        *topology.Topology
	total, heaviest float64
	nodes, transit  []float64
	links           [][2]float64 // by the side that sends
	looped, lost    misses
}

type misses struct {
	weight float64
	first  Path
}

// NewObservation returns an empty one.
func NewObservation(t *topology.Topology) *Observation {
	n := len(t.Nodes)
	return &Observation{topology: t, Groups: make([]int, n), WantedGroups: make([]int, n), nodes: make([]float64, n), transit: make([]float64, n), links: make([][2]float64, len(t.Links))}
}

// Add counts a packet that stands for some amount of traffic. It keeps none of the path's slices.
func (o *Observation) Add(p Path, weight float64) {
	if p.End == Accepted && len(p.Links) == 0 {
		return // it has not crossed the fabric
	}
	o.total, o.heaviest = o.total+weight, max(o.heaviest, weight)
	for i, id := range p.Links {
		o.links[id][o.topology.Links[id].Side(p.Nodes[i])] += weight
	}
	crossed, m := p.Nodes, &o.lost
	if p.End == Loop {
		crossed, m = crossed[:len(crossed)-1], &o.looped
	}
	for i, id := range crossed {
		if o.nodes[id] += weight; i > 0 && (i < len(crossed)-1 || p.End != Accepted) {
			o.transit[id] += weight
		}
	}
	if p.End == Accepted {
		return
	}
	if m.weight == 0 {
		m.first = Path{To: p.To, Nodes: slices.Clone(p.Nodes), End: p.End}
	}
	m.weight += weight
}

func (o *Observation) share(weight float64) float64 {
	if o.total == 0 {
		return 0
	}
	return min(weight/o.total, 1)
}

// Lost is the share of the traffic that was not accepted.
func (o *Observation) Lost() float64 { return o.share(o.lost.weight + o.looped.weight) }

// Moment says when it was made.
func (o *Observation) Moment() string {
	switch {
	case o.Step == nil:
		return "at the start"
	case o.Passing:
		return fmt.Sprintf("during %q", o.Title)
	}
	return fmt.Sprintf("after %q", o.Title)
}

// Verdict is the outcome of a check.
type Verdict struct {
	Name   string `json:"name"`
	Passed bool   `json:"passed"`
	Detail string `json:"detail"`
	// Worst is the most that was seen while it held: a fraction of the traffic, or a number of groups, seconds or standard deviations.
	Worst float64 `json:"worst"`
	// PeakWantedGroups, for peak-groups, is the most that a switch would have taken with no budget.
	PeakWantedGroups *int `json:"peak_wanted_groups,omitempty"`
}

// Judge holds a scenario's checks against observations.
type Judge struct {
	scenario *Scenario
	records  []record
	// Measurements counts the observations that had traffic.
	Measurements int
}

type record struct {
	held, excused, wanted finding
	measurements          int
	last                  Reading
	lossy                 *Observation // the last measurement, if it lost packets
	overload              overload
}

// finding is the worst so far. Its text is empty before the first.
type finding struct {
	value   float64
	text    string
	passing bool
}

// worsen prefers a settled state to a passing one that is as bad, since it lasts.
func (f *finding) worsen(o *Observation, value float64, text string) {
	if f.yields(value, o.Passing) {
		*f = finding{value, text + " " + o.Moment(), o.Passing}
	}
}

func (f *finding) yields(value float64, passing bool) bool {
	return f.text == "" || value > f.value+1e-9 || (value > f.value-1e-9 && f.passing && !passing)
}

// NewJudge returns a judge that has seen nothing.
func NewJudge(s *Scenario) *Judge { return &Judge{scenario: s, records: make([]record, len(s.Checks))} }

// Observe takes one state into account.
func (j *Judge) Observe(o *Observation) {
	measured := 0
	if o.total > 0 {
		measured = 1
	}
	j.Measurements += measured
	for i := range j.scenario.Checks {
		c, r := &j.scenario.Checks[i], &j.records[i]
		r.last = (Reading{})
		if !o.Holds(c) {
			continue
		}
		value, text := o.Measure(c)
		if c.Kind == Recovers {
			value, text = r.recovery(o, time.Duration(j.scenario.Timeout))
		}
		if c.Kind == Relieved {
			value, text = r.overload.relief(o, c.Limit)
		}
		r.last = Reading{value, text, o.Excuses(c) == ""}
		if !r.last.Held {
			r.excused.worsen(o, value, o.Excuses(c)+": "+text)
		} else {
			r.measurements += measured
			r.held.worsen(o, value, text)
		}
		if c.Kind == PeakGroups {
			id := highest(c.Nodes, o.WantedGroups)
			r.wanted.worsen(o, float64(o.WantedGroups[id]), fmt.Sprintf("peak of wanted groups %d, on %s", o.WantedGroups[id], o.topology.Nodes[id].Name))
		}
	}
}

func highest[T int | float64](among []topology.NodeID, values []T) topology.NodeID {
	best := among[0]
	for _, id := range among {
		if values[id] > values[best] {
			best = id
		}
	}
	return best
}

// Measure returns the value that a check looks at, and words for it.
func (o *Observation) Measure(c *Check) (value float64, text string) {
	t := o.topology
	switch {
	case c.Kind == NoLoop:
		return o.describe(o.looped, "looped")
	case c.Kind == NoBlackHole:
		return o.describe(o.lost, "was lost")
	case c.Kind == MaxLoss || c.Kind == Recovers:
		return o.Lost(), texttable.Percent(o.Lost()) + " of the traffic did not arrive"
	case c.Kind == FollowsPlan:
		return o.deviation()
	case c.Kind == Relieved || c.Kind == PlainBGP:
		return o.overrides()
	case c.Kind == PeakGroups:
		id := highest(c.Nodes, o.Groups)
		return float64(o.Groups[id]), t.Nodes[id].Name + " held " + texttable.Count(o.Groups[id], "group")
	case c.Links == nil:
		id := highest(c.Nodes, o.nodes)
		value, text = o.nodes[id], t.Nodes[id].Name
	}
	for _, id := range c.Links {
		for side, weight := range o.links[id] {
			if weight > value || text == "" {
				value, text = weight, "the link "+t.LinkName(id, side)
			}
		}
	}
	return o.share(value), fmt.Sprintf("%s carried %s of the traffic", text, texttable.Percent(o.share(value)))
}

func (o *Observation) describe(m misses, fate string) (float64, string) {
	var names []string
	for _, id := range m.first.Nodes {
		names = append(names, o.topology.Nodes[id].Name)
	}
	share := o.share(m.weight)
	return share, fmt.Sprintf("%s of the traffic %s (to %s: %s, %s)", texttable.Percent(share), fate, m.first.To, strings.Join(names, " > "), m.first.End)
}

// Verdicts returns one for each check, and last one on whether the fabric
// settled each time, for which unsettled is nil or says why not.
func (j *Judge) Verdicts(unsettled error) (verdicts []Verdict) {
	for i := range j.scenario.Checks {
		verdicts = append(verdicts, j.records[i].verdict(&j.scenario.Checks[i]))
	}
	last := Verdict{Name: Settles, Passed: true, Detail: "the fabric settled at the start and after every step"}
	if unsettled != nil {
		last.Passed, last.Detail = false, unsettled.Error()
	}
	return append(verdicts, last)
}

func (r *record) verdict(c *Check) Verdict {
	exceeds := func(f finding) bool { return c.Exceeded(f.value) }
	v := Verdict{Name: c.Name, Passed: !exceeds(r.held), Detail: r.held.text, Worst: r.held.value}
	switch {
	case r.held.text == "" || (r.measurements == 0 && c.Kind != PeakGroups):
		v.Passed, v.Detail = false, "nothing was measured for it"
	case c.Kind == PeakGroups:
		v.Detail += fmt.Sprintf(", and the limit is %g; %s", c.Limit, r.wanted.text)
		v.PeakWantedGroups = new(int(r.wanted.value))
	case c.Kind == Recovers || c.Kind == FollowsPlan:
		v.Detail += fmt.Sprintf(", and the limit is %g", c.Limit)
	case c.Kind == Relieved:
		v.Detail += ", and the limit is " + texttable.Count(int(c.Limit), "cycle")
	case c.Kind == PlainBGP:
	case c.Kind == MaxShare || c.Kind == MaxLoss:
		v.Detail += ", and the limit is " + texttable.Percent(c.Limit)
	case v.Passed && c.Kind == NoLoop:
		v.Detail = "no packet looped in " + texttable.Count(r.measurements, "measurement")
	case v.Passed:
		v.Detail = "no packet was lost in " + texttable.Count(r.measurements, "measurement")
	}
	if exceeds(r.excused) {
		v.Detail += "; " + r.excused.text
	}
	return v
}
