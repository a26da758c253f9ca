package tune

import (
	"fmt"
	"io"
	"slices"

	"github.com/headgate/headgate/internal/htmlreport"
)

// WriteHTML writes the report as one page that needs no other file.
func (r *report) WriteHTML(w io.Writer) error {
	return htmlreport.Page{Title: pageTitle, Sections: r.sections()}.Write(w)
}

const pageTitle = "Headgate budget report"

func (r *report) sections() []htmlreport.Section {
	sections := []htmlreport.Section{
		{Text: append(r.summary(), r.verdict()), Code: r.config()},
		{Heading: "How far to trust it", Text: r.advice()},
		{Heading: "What each budget costs", Plots: r.sweepPlots()},
		{Heading: "Over time", Plots: r.timePlots()},
		{Heading: "Every budget", Table: &htmlreport.Table{Columns: columns, Rows: r.rows()}, Text: []string{
			"A prefix's error is the most by which a next hop gets more than its share of the traffic. Worst is that of any prefix at any time, " +
				"Weighted the mean over the traffic at its worst moment, and Settled the worst once routes were quiet. " +
				"Degraded is how long some prefix was above the error allowed. Link is the busiest link's load over its wanted load, " +
				"and Moved the flows that were sent to another next hop, where 100% is every flow once. Writes are P4Runtime updates.",
		}},
	}
	return slices.DeleteFunc(sections, func(s htmlreport.Section) bool { return s.Text == nil && s.Plots == nil })
}

// sweepPlots has a line for each number of members, or the reverse where only those vary.
func (r *report) sweepPlots() []htmlreport.Plot {
	byMembers := len(r.Budgets) > 1 && r.Budgets[0].Groups == r.Budgets[len(r.Budgets)-1].Groups
	plot := func(title, unit string, y func(outcome) float64) htmlreport.Plot {
		p := htmlreport.Plot{Title: title, X: htmlreport.Axis{Label: "groups in the budget", Log: true}, Y: htmlreport.Axis{Label: unit}, Dots: true}
		for _, b := range r.Budgets {
			name, x := limit(b.Members)+" members", b.Groups
			if byMembers {
				name, x, p.X.Label = limit(b.Groups)+" groups", b.Members, "members in the budget"
			}
			at := slices.IndexFunc(p.Series, func(s htmlreport.Series) bool { return s.Name == name })
			if at < 0 {
				at, p.Series = len(p.Series), append(p.Series, htmlreport.Series{Name: name})
			}
			p.Series[at].Points = append(p.Series[at].Points, htmlreport.Point{X: float64(x), Y: y(b)})
		}
		return p
	}
	worst := plot("Worst error", "%", func(b outcome) float64 { return 100 * b.WorstError })
	if r.SettledOnly {
		worst = plot("Worst settled error", "%", func(b outcome) float64 { return 100 * b.SettledError })
	}
	link := plot("Busiest link", "times its wanted load", func(b outcome) float64 { return b.BusiestLink })
	moved := plot("Moved flows", "%", func(b outcome) float64 { return 100 * b.MovedFlows })
	worst.Limit, link.Limit, moved.Limit = r.errorLimit(), allowed(r.MaxLink), allowed(100*r.MaxMoved)
	return []htmlreport.Plot{
		worst, link, moved,
		plot("Weighted error", "%", func(b outcome) float64 { return 100 * b.WeightedError }),
		plot("Time degraded", "seconds", func(b outcome) float64 { return b.DegradedSeconds }),
		plot("Writes", "P4Runtime updates", func(b outcome) float64 { return float64(b.Writes) }),
	}
}

func (r *report) timePlots() []htmlreport.Plot {
	series := func(name string, of outcome, y func(moment) float64) htmlreport.Series {
		s := htmlreport.Series{Name: name}
		for _, m := range of.timeline {
			s.Points = append(s.Points, htmlreport.Point{X: m.at.Seconds(), Y: y(m)})
		}
		return s
	}
	held := func(m moment) float64 { return float64(m.groups) }
	worst := func(m moment) float64 { return 100 * m.worst }
	seconds := htmlreport.Axis{Label: "seconds"}
	groups := htmlreport.Plot{Title: "Groups", X: seconds, Y: htmlreport.Axis{Label: "groups", Log: true}, Steps: true, Series: []htmlreport.Series{
		series("wanted", r.Unlimited, func(m moment) float64 { return float64(m.wanted) }),
		series("held with no limit", r.Unlimited, held),
	}}
	errs := htmlreport.Plot{Title: "Worst error", X: seconds, Y: htmlreport.Axis{Label: "%"}, Steps: true}
	errs.Limit = r.errorLimit()
	links := htmlreport.Plot{Title: "Busiest link", X: seconds, Y: htmlreport.Axis{Label: "times its wanted load"}, Steps: true, Limit: allowed(r.MaxLink)}
	add := func(name string, of outcome) {
		errs.Series = append(errs.Series, series(name, of, worst))
		links.Series = append(links.Series, series(name, of, func(m moment) float64 { return m.link }))
	}
	for _, at := range slices.Compact([]int{0, len(r.Budgets) / 2}) {
		b := r.Budgets[at]
		add(fmt.Sprintf("groups %d, members %s", b.Groups, limit(b.Members)), b)
	}
	if r.Recommended != nil {
		groups.Series = append(groups.Series, series("held, as recommended", *r.Recommended, held))
		add("recommended", *r.Recommended)
	}
	return []htmlreport.Plot{groups, errs, links}
}

func allowed(y float64) *htmlreport.Limit {
	if y == 0 {
		return nil
	}
	return &htmlreport.Limit{Name: "allowed", Y: y}
}

func (r *report) errorLimit() *htmlreport.Limit {
	if r.MaxError >= anyError {
		return nil
	}
	return &htmlreport.Limit{Name: "allowed", Y: 100 * r.MaxError}
}
