package rehearse

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/internal/texttable"
)

var causes = map[Cause]string{
	ByRPA:         "The RPAs add this: plain BGP does not do it, or does less of it.",
	ByConvergence: "Plain BGP does this anyway while it converges. It passes.",
	BySteps:       "The steps lead here, and plain BGP stays like this until something else changes.",
	AtStart:       "It is so before the first step.",
}

// Row returns the check's name, result, what plain BGP would give, and detail.
func (c *Check) Row() []string {
	name, result, plain := c.Name, "pass", ""
	if c.BuiltIn {
		name += " (built in)"
	}
	if !c.Passed {
		result = "FAIL"
	}
	switch {
	case c.PlainBGPWorst == nil:
	case c.unit == demand.NoFunnel:
		plain = fmt.Sprintf("%.2f times", *c.PlainBGPWorst)
	case slices.Contains([]scenario.Kind{scenario.PeakGroups, scenario.Recovers, demand.TablesFit}, c.unit):
		plain = fmt.Sprintf("%.4g", *c.PlainBGPWorst)
	default:
		plain = texttable.Percent(*c.PlainBGPWorst)
	}
	return []string{name, result, cmp.Or(plain, "-"), c.Detail}
}

// Lines tells the trace to people.
func (t *Trace) Lines() []string {
	where := "switch " + t.Switch
	if t.Prefix.IsValid() {
		where += ", prefix " + t.Prefix.String()
	}
	if t.Statement != "" {
		if where += ", statement " + t.Statement; t.Cause != ByRPA {
			where += ", which does not prevent it"
		}
	}
	order := t.Order
	if t.Seed != nil {
		order = fmt.Sprintf("seed %d, %s", *t.Seed, order)
	}
	if t.Failure != "" {
		order += ", without " + t.Failure
	}
	lines := []string{causes[t.Cause], "Look at " + where + ".", fmt.Sprintf("Order: %s. Run it again with --replay %s", order, t.Replay)}
	for _, e := range t.Events {
		lines = append(lines, "  "+e)
	}
	if len(t.Way) > 0 {
		lines = append(lines, "Then:")
	}
	for _, w := range t.Way {
		lines = append(lines, "  "+w)
	}
	return lines
}

// Summary returns the sentences that end a report.
func (r *Result) Summary() []string {
	lines := slices.Clone(r.Notes)
	if l := r.BusiestLink; l != nil {
		lines = append(lines, fmt.Sprintf("At its busiest, %s, %s.", l, l.When))
	}
	failed := len(slices.DeleteFunc(slices.Clone(r.Checks), func(c Check) bool { return c.Passed }))
	last := fmt.Sprintf("%s: %d passed, %d failed, in %s", r.Scenario, len(r.Checks)+len(r.AlsoChecked)-failed, failed, texttable.Count(r.Orders, "seeded order"))
	if len(r.Failures) > 0 {
		last += fmt.Sprintf(" with no failure and under each of %d", len(r.Failures))
	}
	switch states := texttable.Count(r.Search.States, "state"); {
	case r.Proved:
		last += fmt.Sprintf(". The search through all orders was complete (%s), so this is a proof for the model.", states)
	case r.Search.Complete:
		last += fmt.Sprintf(". The search through all orders was complete (%s).", states)
	case r.Search.Runs > 0:
		last += fmt.Sprintf(". The search through all orders stopped at %s, so others remain.", states)
	default:
		last += ". Other orders remain."
	}
	return append(lines, last)
}

// String is the report for a terminal.
func (r *Result) String() string {
	var b strings.Builder
	flush := func(t *texttable.Table) {
		_ = t.Print(&b) // a builder takes everything
		b.WriteString("\n")
	}
	checks := texttable.New("Check", "Result", ">Plain BGP", "Worst seen")
	for _, c := range slices.Concat(r.Checks, r.AlsoChecked) {
		row := c.Row()
		checks.Add(row[0], row[1], row[2], row[3])
	}
	flush(checks)
	for _, c := range r.Checks {
		if c.Trace != nil {
			fmt.Fprintf(&b, "%s: %s\n", c.Name, texttable.Plain(c.Trace.What))
			for _, line := range c.Trace.Lines() {
				fmt.Fprintln(&b, " ", texttable.Plain(line))
			}
			b.WriteString("\n")
		}
	}
	if failures := texttable.New("Without", ">Stands for", "Result"); len(r.Failures) > 0 {
		for _, f := range r.Failures {
			failures.Add(f.Name, f.StandsFor, f.Outcome())
		}
		flush(failures)
	}
	tables := texttable.New("Role", ">Switches", ">Prefixes", ">Peak groups", ">Peak members", ">Wanted groups")
	for _, t := range r.Tables {
		tables.Add(t.Role, t.Switches, t.Prefixes, t.Groups, t.Members, t.WantedGroups)
	}
	flush(tables)
	return b.String() + strings.Join(r.Summary(), "\n") + "\n"
}

// Outcome is "pass", or names the checks that fail.
func (f *Failure) Outcome() string {
	if len(f.Failed) == 0 {
		return "pass"
	}
	return "FAIL: " + strings.Join(f.Failed, ", ")
}
