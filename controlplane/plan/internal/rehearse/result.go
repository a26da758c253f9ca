package rehearse

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
)

// Result is the outcome of a rehearsal.
type Result struct {
	Scenario string `json:"scenario"`
	Passed   bool   `json:"passed"`
	// Checks are the file's, then "settles", then the built-in ones that failed. AlsoChecked has the other built-in ones.
	Checks      []Check `json:"checks"`
	AlsoChecked []Check `json:"also_checked"`
	// Proved says that all passed, and that the search through all orders was complete.
	Proved bool `json:"proved"`
	// Orders is how many seeded ones were tried, for each failure.
	Orders       int    `json:"orders"`
	Search       Search `json:"search"`
	Switches     int    `json:"switches"`
	Links        int    `json:"links"`
	Measurements int    `json:"measurements"`
	// BusiestLink is nil where the file has no demands.
	BusiestLink *demand.LinkLoad `json:"busiest_link,omitempty"`
	Tables      []TableUse       `json:"tables"`
	Failures    []Failure        `json:"failures,omitempty"`
	Notes       []string         `json:"notes,omitempty"`
	// Warnings say what was not rehearsed as the files have it, and what is unlikely to be meant.
	Warnings []string `json:"warnings,omitempty"`

	// shown is the run that a page steps through.
	shown *run
}

// Check is a verdict over all orders.
type Check struct {
	scenario.Verdict
	BuiltIn bool `json:"built_in,omitempty"`
	// PlainBGPWorst is Worst for the same steps without their RPAs, where they have some.
	PlainBGPWorst *float64 `json:"plain_bgp_worst,omitempty"`
	// Trace is nil where the check passed, or nothing was measured for it.
	Trace *Trace `json:"trace,omitempty"`

	unit scenario.Kind
	// fault is what the Trace tells of, and probe its index or -1.
	fault *fault
	probe int
}

// Cause says whose doing a fault is.
type Cause string

// The causes.
const (
	// ByRPA faults do not come about without the RPAs, or are milder.
	ByRPA Cause = "rpa"
	// ByConvergence faults pass, and plain BGP has them too.
	ByConvergence Cause = "convergence"
	// BySteps faults last, for good or until the last switch is told, and plain BGP has them too.
	BySteps Cause = "steps"
	// AtStart faults are there before the first step.
	AtStart Cause = "start"
)

// TableUse is the most that any switch of a role has held or wanted.
type TableUse struct {
	Role         string `json:"role"`
	Switches     int    `json:"switches"`
	Prefixes     int    `json:"prefixes"`
	Groups       int    `json:"groups"`
	Members      int    `json:"members"`
	WantedGroups int    `json:"wanted_groups"`
}

// Failure is the outcome under one failure.
type Failure struct {
	Name string `json:"name"`
	// StandsFor counts the failures that the scenario cannot tell from it, with itself.
	StandsFor int `json:"stands_for"`
	// Failed names the checks that fail under it.
	Failed []string `json:"failed"`
}

// An outcome is a trial beside the same one as plain BGP, which may be itself.
type outcome struct{ own, plain *tally }

// A fault is where a probe was beyond its limit.
type fault struct {
	cell
	in    *tally
	at    moment
	cause Cause
}

// noise is how much worse than plain BGP a state may be and not be the RPAs' doing, since the orders differ.
const noise = 1.05

func (o outcome) cause(probe int, at moment) Cause {
	// A state that lasts is passed through too, and a step that plain BGP skips has no other.
	plain := highest(o.plain.cells[probe][at : momentOf(at.move(), settled)+1]).value
	switch {
	case at == 0:
		return AtStart
	case o.own.cells[probe][at].value > plain*noise || !o.own.probes[probe].Exceeded(plain):
		return ByRPA
	case at.phase() == converging:
		return ByConvergence
	}
	return BySteps
}

// worst returns the fault to show, and the worst that is let off: a loss with an excuse, or
// for the other built-in checks what plain BGP does anyway while it converges.
func (o outcome) worst(probe int) (shown, excused *fault) {
	p := &o.own.probes[probe]
	for at, c := range o.own.cells[probe] {
		if !p.Exceeded(c.value) {
			continue
		}
		f := &fault{c, o.own, moment(at), o.cause(probe, moment(at))}
		if c.excuse != "" || p.builtIn && !p.BuiltIn && f.cause == ByConvergence {
			excused = worse(excused, f)
		} else {
			shown = worse(shown, f)
		}
	}
	return shown, excused
}

// worse prefers what the RPAs did, then the greater, then the end of the first move that has it.
func worse(a, b *fault) *fault {
	switch {
	case a == nil || b == nil:
		return cmp.Or(a, b)
	case (a.cause == ByRPA) != (b.cause == ByRPA):
		if b.cause == ByRPA {
			return b
		}
	case b.value > a.value+slack, b.value > a.value-slack && b.at > a.at && b.at.move() == a.at.move():
		return b
	}
	return a
}

func (r *Rehearsal) report(ctx context.Context, outcomes []outcome, orders []order) (*Result, error) {
	first := outcomes[0].own
	sum, plain := first.newTally(), first.newTally()
	res := &Result{Scenario: r.Name, Orders: len(orders), Switches: len(r.Nodes), Links: len(r.Links), Search: Search{Complete: true}, AlsoChecked: []Check{}}
	for i, o := range outcomes {
		sum.merge(o.own)
		plain.merge(o.plain)
		s := o.own.searched
		res.Search = Search{res.Search.Complete && s.Complete, res.Search.Runs + s.Runs, res.Search.States + s.States}
		if i > 0 {
			res.Failures = append(res.Failures, o.failure())
		}
	}
	var unsettled error
	if sum.unsettled != nil {
		unsettled = sum.unsettled.err
	}
	verdicts := sum.judge.Verdicts(unsettled)
	var builtIn []Check
	for i, p := range r.probes {
		c, f := check(i, outcomes, sum, verdicts)
		if first != outcomes[0].plain {
			c.PlainBGPWorst = new(highest(plain.cells[i]).value)
		}
		if err := res.explain(ctx, &c, i, f); err != nil {
			return nil, err
		}
		switch {
		case !p.builtIn:
			res.Checks = append(res.Checks, c)
		case c.Passed:
			res.AlsoChecked = append(res.AlsoChecked, c)
		default:
			builtIn = append(builtIn, c)
		}
	}
	settles := Check{Verdict: verdicts[len(verdicts)-1]}
	if err := res.explain(ctx, &settles, -1, oscillation(outcomes)); err != nil {
		return nil, err
	}
	res.Checks = slices.Concat(res.Checks, []Check{settles}, builtIn)
	res.Passed = !slices.ContainsFunc(res.Checks, func(c Check) bool { return !c.Passed })
	res.Proved, res.Measurements = res.Passed && res.Search.Complete, sum.judge.Measurements
	res.Tables, res.Notes, res.Warnings = sum.tables(), r.notes(), r.warnings()
	if sum.busiest.Link != "" && !r.demands.Assumed {
		res.BusiestLink = &sum.busiest
	}
	res.shown = cmp.Or(res.shown, first.newRun(orders[0]))
	return res, nil
}

func (res *Result) explain(ctx context.Context, c *Check, probe int, f *fault) (err error) {
	if f == nil {
		return nil
	}
	if res.shown = cmp.Or(res.shown, f.in.newRun(f.order)); f.in.failure.name != "" {
		c.Detail = f.text + ", without " + f.in.failure.name
	}
	c.fault, c.probe = f, probe
	c.Trace, err = f.trace(ctx, probe, nil)
	return err
}

func highest(cells []cell) (worst cell) {
	for _, c := range cells {
		if c.text != "" && (worst.text == "" || c.value > worst.value+slack) {
			worst = c
		}
	}
	return worst
}

func check(probe int, outcomes []outcome, sum *tally, verdicts []scenario.Verdict) (Check, *fault) {
	var shown, excused *fault
	for _, o := range outcomes {
		f, e := o.worst(probe)
		// A fault that needs no failure is the one to mend first.
		if excused = worse(excused, e); shown == nil || shown.in.failure.name != "" {
			shown = worse(shown, f)
		}
	}
	p := &sum.probes[probe]
	if !p.builtIn {
		return Check{Verdict: verdicts[probe], unit: p.Kind}, shown
	}
	worst := highest(sum.cells[probe])
	c := Check{Verdict: scenario.Verdict{Name: p.Name, Passed: shown == nil, Detail: worst.text, Worst: worst.value}, BuiltIn: true, unit: p.Kind}
	switch {
	case shown != nil:
		c.Detail, c.Worst = shown.text, shown.value
	case worst.text == "" || p.BuiltIn && sum.judge.Measurements == 0:
		// With no packet to follow and no check of the file's, a pass would say nothing.
		c.Passed, c.Detail = !p.BuiltIn || sum.judge.Measurements+len(sum.Checks) > 0, "nothing was measured for it"
	case excused != nil:
		c.Detail = cmp.Or(excused.excuse, "only as plain BGP does in passing") + ": " + excused.text
	case p.Kind == scenario.NoLoop:
		c.Detail = "no packet looped"
	case p.Kind == scenario.NoBlackHole:
		c.Detail = "no packet was lost"
	case p.Kind == demand.TablesFit:
		c.Detail = "no route was degraded in a settled state"
	}
	return c, shown
}

func oscillation(outcomes []outcome) *fault {
	for _, o := range outcomes {
		if u := o.own.unsettled; u != nil {
			f := &fault{cell{text: u.err.Error(), order: u.order}, o.own, u.at, ByRPA}
			if u.at == 0 {
				f.cause = AtStart
			} else if o.plain.unsettled != nil {
				f.cause = BySteps
			}
			return f
		}
	}
	return nil
}

func (o outcome) failure() Failure {
	f := Failure{Name: o.own.failure.name, StandsFor: o.own.failure.standsFor, Failed: []string{}}
	for i, p := range o.own.probes {
		if shown, _ := o.worst(i); shown != nil {
			f.Failed = append(f.Failed, p.Name)
		}
	}
	if o.own.unsettled != nil {
		f.Failed = append(f.Failed, scenario.Settles)
	}
	return f
}

func (t *tally) tables() (list []TableUse) {
	for _, role := range t.Roles() {
		var most use
		for _, id := range role.Nodes {
			most = most.max(t.use[id])
		}
		list = append(list, TableUse{role.Name, len(role.Nodes), most.prefixes, most.groups, most.members, most.wanted})
	}
	return list
}

func (r *Rehearsal) warnings() []string {
	partly := func(own *configs.Switch) bool {
		return own.Filters() && slices.ContainsFunc(own.Config.Ports.Front(), func(p agentconf.Port) bool {
			return slices.ContainsFunc(r.demands.Destinations, func(to demand.Destination) bool {
				all, some := own.Denies(p.ID, to.Address)
				return some && !all
			})
		})
	}
	return slices.Concat(r.Warnings, r.ImportWarnings(), r.WarnOf("an ACL stops some of the packets to a destination of the demands, and the planner lets them all pass", partly), r.HaltWarnings())
}

func (r *Rehearsal) notes() (notes []string) {
	var foreign []string
	for _, n := range r.Nodes {
		if n.Kind != topology.Headgate {
			foreign = append(foreign, fmt.Sprintf("%s (%s)", n.Name, n.Kind))
		}
	}
	if shown := 5; len(foreign) > shown {
		foreign = append(foreign[:shown], fmt.Sprintf("and %d more", len(foreign)-shown))
	}
	if foreign != nil {
		notes = append(notes, "Rehearsed as plain BGP, by Headgate's own decision process: "+strings.Join(foreign, ", ")+".")
	}
	if r.Slicing != nil {
		notes = append(notes, slicesNote)
	}
	if r.Egress != nil {
		notes = append(notes, "The egress controller was left out, so its switch was rehearsed with no overrides.")
	}
	if r.demands.Assumed {
		notes = append(notes, fmt.Sprintf("The file has no demands, so the lowest tier was taken to send to %s whose hosts stay.", texttable.Count(len(r.demands.Destinations), "prefix")))
	}
	if r.stride > 1 {
		notes = append(notes, fmt.Sprintf("Passing states were sampled, once in %d writes. With fewer destinations in the demands they are sampled more often.", r.stride))
	}
	return notes
}
