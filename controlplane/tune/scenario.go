package tune

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/htmlreport"
	"github.com/headgate/headgate/internal/texttable"
)

// scenarioReport is the answer for a scenario.
type scenarioReport struct {
	Scenario string       `json:"scenario"`
	Orders   int          `json:"orders"`
	Roles    []roleReport `json:"roles"`
}

func (r *scenarioReport) Met() bool {
	return !slices.ContainsFunc(r.Roles, func(role roleReport) bool { return !role.Met() })
}

// roleReport is the answer for a role. Switch wanted most groups of all, in the order of Seed.
type roleReport struct {
	Role     string `json:"role"`
	Switches int    `json:"switches"`
	Switch   string `json:"switch"`
	Seed     uint64 `json:"seed"`
	*report
}

// runScenario is [runTrace] for a File that is a scenario. It tunes for each role that has routes.
func runScenario(ctx context.Context, o Options) (*scenarioReport, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	r, err := rehearse(ctx, &o)
	if err != nil {
		return nil, err
	}
	report := &scenarioReport{Scenario: r.name, Orders: r.orders}
	for _, role := range r.roles {
		role.report, err = tuneOn(ctx, o, role.orders)
		if err != nil {
			return nil, err
		}
		report.Roles = append(report.Roles, role.roleReport)
	}
	return report, nil
}

func (r *scenarioReport) overview() (text string, table htmlreport.Table) {
	table.Columns = []string{"Role", "Switches", "Heaviest", "Wanted groups", "Recommended"}
	for _, role := range r.Roles {
		answer := role.config()
		if answer == "" {
			answer = role.verdict()
		}
		table.Rows = append(table.Rows, []string{role.Role, fmt.Sprint(role.Switches), role.Switch, fmt.Sprint(role.Unlimited.PeakWantedGroups), answer})
	}
	return fmt.Sprintf("Rehearsed %s in %s. Each role's budget held in all of them, for the switch that wanted most groups in each.", r.Scenario, texttable.Count(r.Orders, "order")), table
}

// WriteText writes each role's report for a terminal, and then a line for each.
func (r *scenarioReport) WriteText(w io.Writer) error {
	var out strings.Builder
	for _, role := range r.Roles {
		fmt.Fprintf(&out, "Role %s\n", texttable.Plain(role.Role))
		if err := role.WriteText(&out); err != nil {
			return err
		}
		out.WriteString("\n")
	}
	text, overview := r.overview()
	table := texttable.New("ROLE", ">SWITCHES", "HEAVIEST", ">WANTED GROUPS", "RECOMMENDED")
	for _, c := range overview.Rows {
		table.Add(c[0], c[1], c[2], c[3], c[4])
	}
	if _, err := fmt.Fprintf(w, "%s%s\n\n", &out, text); err != nil {
		return err
	}
	return table.Print(w)
}

// WriteHTML writes the same as one page that needs no other file.
func (r *scenarioReport) WriteHTML(w io.Writer) error {
	text, table := r.overview()
	page := htmlreport.Page{Title: pageTitle, Sections: []htmlreport.Section{{Text: []string{text}, Table: &table}}}
	for _, role := range r.Roles {
		for _, s := range role.sections() {
			s.Heading = strings.TrimSuffix("Role "+role.Role+": "+strings.ToLower(s.Heading), ": ")
			page.Sections = append(page.Sections, s)
		}
	}
	return page.Write(w)
}
