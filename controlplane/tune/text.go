package tune

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

var columns = []string{"Groups", "Members", "Peak groups", "Peak members", "Worst error", "Weighted", "Settled", "Degraded", "Link", "Moved", "Writes", "Meets"}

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
		fmt.Sprintf("%.1f s", r.DegradedSeconds), fmt.Sprintf("%.2f", r.BusiestLink), texttable.Percent(r.MovedFlows), strconv.FormatUint(r.Writes, 10), meets,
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
	if r.Recommended == nil {
		return fmt.Sprintf("No budget %s: %s.", r.aims(), r.WhyNone)
	}
	if r.Margin.Least != r.Recommended.budget {
		return fmt.Sprintf("A budget that %s, with a margin:", r.aims())
	}
	return fmt.Sprintf("The smallest budget found that %s:", r.aims())
}

// evenLinks is a load on the busiest link that few would mind.
const evenLinks = 1.15

// advice follows the recommendation: what it can be trusted for, and what other aims would take.
func (r *report) advice() (lines []string) {
	best, m := r.Recommended, r.Margin
	if best == nil {
		return nil
	}
	switch {
	case m.Least != best.budget:
		lines = append(lines, fmt.Sprintf("It held in %s, and has %.0f%% more groups and %.0f%% more members than the least that held in %d.",
			texttable.Count(m.HeldOrders, "order"), 100*m.Groups, 100*m.Members, m.SearchedOrders))
	case m.HeldOrders > 1:
		lines = append(lines, fmt.Sprintf("It held in %d orders with no margin.", m.HeldOrders))
	default:
		lines = append(lines, "It is for this one order of events, and has no margin.")
	}
	at := slices.IndexFunc(r.Budgets, func(b outcome) bool { return b.BusiestLink <= evenLinks })
	if r.MaxLink == 0 && at >= 0 && r.Budgets[at].Groups < m.Least.Groups {
		b := r.Budgets[at]
		lines = append(lines, fmt.Sprintf("The links alone need less: with %s, the busiest had %.2f times its load. See --max-link.", texttable.Count(b.Groups, "group"), b.BusiestLink))
	}
	if !best.Resilient && r.MaxMoved == 0 && best.MovedFlows > max(0.05, 2*best.LeastMovedFlows) {
		lines = append(lines, fmt.Sprintf("Its writes moved %s of the flows, where %s had to. See --resilient and --max-moved.",
			texttable.Percent(best.MovedFlows), texttable.Percent(best.LeastMovedFlows)))
	}
	return lines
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
	if b.Resilient {
		text += ", resilient: true"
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
		table.Add(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10], c[11])
	}
	if err := table.Print(&out); err != nil {
		return err
	}
	out.WriteString("\n" + r.verdict() + "\n")
	if config := r.config(); config != "" {
		out.WriteString("\n" + config + "\n\n" + strings.Join(r.advice(), "\n") + "\n")
	}
	_, err := io.WriteString(w, out.String())
	return err
}
