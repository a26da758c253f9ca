package demo

import (
	"errors"
	"fmt"
	"strings"

	"github.com/headgate/headgate/internal/texttable"
)

// result is both runs. Peaks, groups and updates are as the switch counted
// them; updates are those from the start of the maintenance.
type result struct {
	PacketsSent          uint64 `json:"packets_sent"`
	PacketsLost          uint64 `json:"packets_lost"`
	BudgetGroups         int    `json:"budget_groups"`
	PeakGroups           int    `json:"peak_groups"`
	UnbudgetedPeakGroups int    `json:"unbudgeted_peak_groups"`

	BudgetMembers         int    `json:"budget_members"`
	PeakMembers           int    `json:"peak_members"`
	UnbudgetedPeakMembers int    `json:"unbudgeted_peak_members"`
	FinalGroups           int    `json:"final_groups"`
	UnbudgetedFinalGroups int    `json:"unbudgeted_final_groups"`
	Updates               uint64 `json:"updates"`
	UnbudgetedUpdates     uint64 `json:"unbudgeted_updates"`
	UnbudgetedPacketsSent uint64 `json:"unbudgeted_packets_sent"`
	UnbudgetedPacketsLost uint64 `json:"unbudgeted_packets_lost"`

	Resilient bool `json:"resilient"`
	// MovedFlows is the share of the long flows whose packets changed their link.
	MovedFlows           float64 `json:"moved_flows"`
	UnbudgetedMovedFlows float64 `json:"unbudgeted_moved_flows"`
	// BusiestLink is the most that a link had, as a multiple of its wanted load. It alone is the agent's own figure.
	BusiestLink           float64 `json:"busiest_link"`
	UnbudgetedBusiestLink float64 `json:"unbudgeted_busiest_link"`

	// Split is that of the run with a budget, after the maintenance.
	Split    []share `json:"split"`
	Prefixes int     `json:"prefixes"`
	Seed     uint64  `json:"seed"`
	Seconds  float64 `json:"seconds"`
}

// share is one session's part of the traffic, as a fraction of 1.
type share struct {
	Session  string  `json:"session"`
	Gbps     int     `json:"gbps"`
	Wanted   float64 `json:"wanted"`
	Measured float64 `json:"measured"`
}

// Check returns an error where a packet was lost or the budget was passed.
func (r result) Check() error {
	var errs []error
	if lost := r.PacketsLost + r.UnbudgetedPacketsLost; lost > 0 {
		errs = append(errs, fmt.Errorf("the run lost %s", texttable.Count(int(lost), "packet")))
	}
	if r.PeakGroups > r.BudgetGroups {
		errs = append(errs, fmt.Errorf("the switch held %d groups, over the budget of %d", r.PeakGroups, r.BudgetGroups))
	}
	if r.PeakMembers > r.BudgetMembers {
		errs = append(errs, fmt.Errorf("the switch held %d slots, over the budget of %d", r.PeakMembers, r.BudgetMembers))
	}
	return errors.Join(errs...)
}

// String is the result for people.
func (r result) String() string {
	runs := texttable.New("In the maintenance", ">Budget", ">With it", ">Without")
	runs.Add("Peak groups", r.BudgetGroups, r.PeakGroups, r.UnbudgetedPeakGroups)
	runs.Add("Peak member slots", r.BudgetMembers, r.PeakMembers, r.UnbudgetedPeakMembers)
	runs.Add("Groups at the end", "", r.FinalGroups, r.UnbudgetedFinalGroups)
	runs.Add("Long flows moved", "", texttable.Percent(r.MovedFlows), texttable.Percent(r.UnbudgetedMovedFlows))
	runs.Add("Busiest link, over its share", "", fmt.Sprintf("%.2f", r.BusiestLink), fmt.Sprintf("%.2f", r.UnbudgetedBusiestLink))
	runs.Add("Table updates", "", r.Updates, r.UnbudgetedUpdates)
	runs.Add("Packets sent", "", r.PacketsSent, r.UnbudgetedPacketsSent)
	runs.Add("Packets lost", "", r.PacketsLost, r.UnbudgetedPacketsLost)

	split := texttable.New("Split afterwards", ">Capacity", ">Wanted", ">Measured", "")
	for _, s := range r.Split {
		split.Add(s.Session, fmt.Sprintf("%dG", s.Gbps), texttable.Percent(s.Wanted), texttable.Percent(s.Measured), strings.Repeat("#", int(100*s.Measured+0.5)))
	}
	var b strings.Builder
	for _, table := range []*texttable.Table{runs, split} {
		_ = table.Print(&b) // a builder takes everything
		b.WriteString("\n")
	}
	verdict := "FAILED"
	if r.Check() == nil {
		verdict = fmt.Sprintf("No packet lost, with a peak of %s in place of %d", texttable.Count(r.PeakGroups, "group"), r.UnbudgetedPeakGroups)
	}
	fmt.Fprintf(&b, "%s.\nBoth runs took %.1f s, with seed %d.\n", verdict, r.Seconds, r.Seed)
	if !r.Resilient {
		b.WriteString("With --resilient, fewer flows move.\n")
	}
	return b.String()
}
