package tune

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

var columns = []string{"Groups", "Members", "Peak groups", "Peak members", "Worst error", "Weighted", "Settled", "Degraded", "Writes", "Meets"}

func limit(n int) string {
	if n == 0 {
		return "any"
	}
	return strconv.Itoa(n)
}

func (r outcome) cells() []string {
	meets := "no"
	if r.Meets {
		meets = "yes"
	}
	return []string{
		limit(r.Groups), limit(r.Members), strconv.Itoa(r.PeakGroups), strconv.Itoa(r.PeakMembers),
		texttable.Percent(r.WorstError), texttable.Percent(r.WeightedError), texttable.Percent(r.SettledError),
		fmt.Sprintf("%.1f s", r.DegradedSeconds), strconv.FormatUint(r.Writes, 10), meets,
	}
}

// rows is the sweep, then the replay without a limit, then the recommendation.
func (r *report) rows() (rows [][]string) {
	for _, b := range r.Budgets {
		rows = append(rows, b.cells())
	}
	rows = append(rows, r.Unlimited.cells())
	if r.Recommended != nil {
		rows = append(rows, r.Recommended.cells())
		rows[len(rows)-1][len(columns)-1] = "recommended"
	}
	return rows
}

func (r *report) summary() []string {
	in, u := r.Input, r.Unlimited
	weighed := "Errors are weighted by prefix count."
	if in.Flows > 0 {
		weighed = fmt.Sprintf("Errors are weighted by the traffic to %s.", texttable.Count(in.Flows, "prefix"))
	}
	return append([]string{
		fmt.Sprintf("Replayed %s: %s, %s in %.1f s.", in.Name, texttable.Count(in.Prefixes, "prefix"), texttable.Count(in.Changes, "change"), in.Seconds),
		fmt.Sprintf("Peak demand: %s wanted at once. With no limit but a group size of %d, the switch held up to %s and %s.",
			texttable.Count(u.PeakWantedGroups, "group"), u.GroupSize, texttable.Count(u.PeakGroups, "group"), texttable.Count(u.PeakMembers, "member")),
		weighed,
	}, in.Notes...)
}

func (r *report) verdict() string {
	aim := "keeps the worst error within " + texttable.Percent(r.MaxError)
	if r.SettledOnly {
		aim += " once settled"
	}
	if r.Recommended == nil {
		return fmt.Sprintf("No budget %s: %s.", aim, r.WhyNone)
	}
	return fmt.Sprintf("The smallest budget found that %s:", aim)
}

// config is the recommendation as it stands in the agent's file.
func (r *report) config() string {
	b := r.Recommended
	if b == nil {
		return ""
	}
	text := fmt.Sprintf("budget: {groups: %d, members: %d, group-size: %d", b.Groups, b.Members, b.GroupSize)
	if r.MaxError < fib.DefaultBudget().Tolerance {
		text += ", tolerance: " + strconv.FormatFloat(r.MaxError, 'f', -1, 64)
	}
	if r.quiet != nil && *r.quiet != fib.DefaultBudget().Quiet {
		text += ", quiet: " + r.quiet.String()
	}
	if r.KeepNextHops {
		text += ", keep-next-hops: true"
	}
	return text + "}"
}

// WriteText writes the report for a terminal.
func (r *report) WriteText(w io.Writer) error {
	var out strings.Builder
	for _, line := range r.summary() {
		out.WriteString(texttable.Plain(line) + "\n")
	}
	out.WriteString("\n")
	var headings []string
	for _, c := range columns {
		headings = append(headings, ">"+strings.ToUpper(c))
	}
	table := texttable.New(headings...)
	for _, c := range r.rows() {
		table.Add(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9])
	}
	if err := table.Print(&out); err != nil {
		return err
	}
	out.WriteString("\n" + r.verdict() + "\n")
	if config := r.config(); config != "" {
		out.WriteString("\n" + config + "\n")
	}
	_, err := io.WriteString(w, out.String())
	return err
}
