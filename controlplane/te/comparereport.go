package te

import (
	"fmt"
	"io"
	"strings"

	"github.com/headgate/headgate/internal/htmlreport"
	"github.com/headgate/headgate/internal/texttable"
)

// What Chang et al. report, in sections V-B and III-A of "Balancing SDN Control
// Plane Availability and Traffic Engineering Efficiency in Data Centers".
const (
	publishedGain          = "Published (Chang et al.), for 64 blocks under gravity with spikes: 8 slices lower P99 by 13.5% and the maximum by 11.6%; 4 slices by 13.6% and 9.7%."
	publishedFragmentation = "Published, for 96 blocks: 20% of the pairs lose more than 19%, which is P80 here."
)

// String names the scheme and its number of partitions.
func (o outcome) String() string {
	switch o.Scheme {
	case sharding:
		return texttable.Count(o.Partitions, "shard")
	case slicing:
		return texttable.Count(o.Partitions, "slice")
	default:
		return "ECMP"
	}
}

// page is the report, for both the terminal and the browser.
func (c *comparison) page() htmlreport.Page {
	percentile := func(of string) htmlreport.Axis { return htmlreport.Axis{Label: "percentile of " + of} }
	load := htmlreport.Section{Heading: "Link utilisation", Table: &htmlreport.Table{
		Columns: []string{"Scheme", "P50", "P75", "P90", "P99", "Max", "Transit", "Busiest link"},
	}}
	gain := htmlreport.Section{Heading: "How much lower slicing is than sharding", Text: []string{publishedGain}, Table: &htmlreport.Table{
		Columns: []string{"Partitions", "P50", "P75", "P90", "P99", "Max"},
	}}
	loss := htmlreport.Section{Heading: "Transit capacity that a pair loses to sharding", Text: []string{"Slicing loses none. " + publishedFragmentation}, Table: &htmlreport.Table{
		Columns: []string{"Scheme", "P50", "P80", "P99", "Max"},
	}}
	losses := htmlreport.Plot{Title: "Fragmentation loss", X: percentile("pairs"), Y: htmlreport.Axis{Label: "% of transit capacity"}}
	for i, o := range c.Outcomes {
		row := append(percents(o.String(), o.Utilization, 50, 75, 90, 99, 100), texttable.Percent(o.Transit), o.Busiest[0]+" to "+o.Busiest[1])
		load.Table.Rows = append(load.Table.Rows, row)
		if o.Scheme != slicing {
			continue
		}
		ecmp, sharded := c.Outcomes[0], c.Outcomes[i-1]
		load.Plots = append(load.Plots, htmlreport.Plot{
			Title: texttable.Count(o.Partitions, "partition"), X: percentile("links"), Y: htmlreport.Axis{Label: "% utilisation"},
			Series: []htmlreport.Series{series(ecmp, ecmp.Utilization), series(sharded, sharded.Utilization), series(o, o.Utilization)},
		})
		gain.Table.Rows = append(gain.Table.Rows, gains(sharded, o, 50, 75, 90, 99, 100))
		loss.Table.Rows = append(loss.Table.Rows, percents(sharded.String(), sharded.Fragmentation, 50, 80, 99, 100))
		losses.Series = append(losses.Series, series(sharded, sharded.Fragmentation))
	}
	loss.Plots = []htmlreport.Plot{losses}
	return htmlreport.Page{Title: "ECMP, physical sharding and virtual slicing", Sections: []htmlreport.Section{{Text: c.setting()}, load, gain, loss}}
}

func (c *comparison) setting() []string {
	lines := []string{fmt.Sprintf("%s, %s.", texttable.Count(c.Blocks, "block"), texttable.Count(c.Links, "link"))}
	add := func(when bool, format string, args ...any) {
		if when {
			lines = append(lines, fmt.Sprintf(format, args...))
		}
	}
	add(c.FailedLinks > 0, "%s has lost %s.", c.FailedBlock, texttable.Count(c.FailedLinks, "link"))
	add(c.Stale, "The plans were made for stale demand.")
	add(c.Hedge > 0, "The plans are hedged by %s.", texttable.Percent(c.Hedge))
	add(c.Chip != "", "Each slice has whole weights, in an equal part of a %s's tables.", c.Chip)
	add(len(c.NoPath) > 0, "Left out, with no path: %s.", texttable.Count(len(c.NoPath), "pair"))
	for _, o := range c.Outcomes {
		add(o.LostPairs > 0, "Left out of %s, with a path in none: %s.", o, texttable.Count(o.LostPairs, "pair"))
		add(o.TimedOut, "The time limit cut the plan for %s short.", o)
	}
	return lines
}

func percents(name string, values []float64, at ...int) []string {
	row := []string{name}
	for _, i := range at {
		row = append(row, texttable.Percent(values[i]))
	}
	return row
}

func gains(sharded, sliced outcome, at ...int) []string {
	row := []string{fmt.Sprint(sliced.Partitions)}
	for _, i := range at {
		if before := sharded.Utilization[i]; before > 0 {
			row = append(row, texttable.Percent(1-sliced.Utilization[i]/before))
		} else {
			row = append(row, "-")
		}
	}
	return row
}

func series(o outcome, percentiles []float64) htmlreport.Series {
	s := htmlreport.Series{Name: o.String()}
	for i, v := range percentiles {
		s.Points = append(s.Points, htmlreport.Point{X: float64(i), Y: 100 * v})
	}
	return s
}

// WriteHTML writes the tables, with plots, as one page that loads nothing.
func (c *comparison) WriteHTML(w io.Writer) error { return c.page().Write(w) }

// WriteText writes the tables for a terminal.
func (c *comparison) WriteText(w io.Writer) error {
	var b strings.Builder
	for _, s := range c.page().Sections {
		if s.Table != nil {
			fmt.Fprintf(&b, "\n%s\n", s.Heading)
			if err := textTable(s.Table).Print(&b); err != nil {
				return err
			}
		}
		for _, line := range s.Text {
			fmt.Fprintln(&b, texttable.Plain(line))
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func textTable(from *htmlreport.Table) *texttable.Table {
	headings := make([]string, len(from.Columns))
	for i, column := range from.Columns {
		if headings[i] = column; i > 0 && !strings.Contains(column, " ") {
			headings[i] = ">" + column
		}
	}
	table := texttable.New(headings...)
	for _, row := range from.Rows {
		cells := make([]any, len(row))
		for i, cell := range row {
			cells[i] = cell
		}
		table.Add(cells...)
	}
	return table
}
