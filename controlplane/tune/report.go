package tune

import (
	"fmt"
	"time"
)

// report is the answer. Errors are fractions: 0.05 is 5%.
type report struct {
	Input        input   `json:"input"`
	Chip         string  `json:"chip,omitempty"`
	Profile      string  `json:"profile"`
	MaxError     float64 `json:"max_error"`
	MaxLink      float64 `json:"max_link,omitempty"`
	MaxMoved     float64 `json:"max_moved,omitempty"`
	SettledOnly  bool    `json:"settled_only"`
	KeepNextHops bool    `json:"keep_next_hops"`
	// Unlimited is the replay with no limit but the group size, and so shows the peak demand.
	Unlimited outcome   `json:"unlimited"`
	Budgets   []outcome `json:"budgets"`
	// Recommended is the smallest budget found that meets the aims, plus the Margin. If nil, WhyNone says why.
	Recommended *outcome `json:"recommended"`
	Margin      *margin  `json:"margin,omitempty"`
	WhyNone     string   `json:"why_none,omitempty"`

	quiet *time.Duration
}

func (r *report) Met() bool { return r.Recommended != nil }

// margin says how far the recommendation is above the least that would do.
type margin struct {
	// Least met the aims in SearchedOrders. The recommendation did in HeldOrders, which include those.
	Least          budget  `json:"least"`
	SearchedOrders int     `json:"searched_orders"`
	HeldOrders     int     `json:"held_orders"`
	Groups         float64 `json:"groups"`
	Members        float64 `json:"members"`
}

// input describes what was replayed.
type input struct {
	Name     string  `json:"name"`
	Prefixes int     `json:"prefixes"`
	Changes  int     `json:"changes"`
	Seconds  float64 `json:"seconds"`
	// Flows counts the prefixes with traffic. With none, each prefix counts alike.
	Flows int      `json:"flows"`
	Notes []string `json:"notes,omitempty"`
}

// budget is the sizes of a budget. 0 is no limit.
type budget struct {
	Groups    int  `json:"groups"`
	Members   int  `json:"members"`
	GroupSize int  `json:"group_size"`
	Resilient bool `json:"resilient,omitempty"`
}

func (b budget) String() string {
	text := fmt.Sprintf("groups %s, members %s, group-size %d", limit(b.Groups), limit(b.Members), b.GroupSize)
	if b.Resilient {
		text += ", resilient"
	}
	return text
}

// outcome is what became of the input under one budget. Over several orders, each figure is the worst.
type outcome struct {
	budget
	// PeakWantedGroups counts distinct requests, those that pass before they are written too.
	PeakWantedGroups int `json:"peak_wanted_groups"`
	PeakGroups       int `json:"peak_groups"`
	PeakMembers      int `json:"peak_members"`
	// WorstError is that of any prefix at any time, and SettledError the same in settled states.
	WorstError   float64 `json:"worst_error"`
	SettledError float64 `json:"settled_error"`
	// WeightedError is the mean over the traffic, at its worst moment.
	WeightedError float64 `json:"weighted_error"`
	// DegradedSeconds is how long some prefix was above the error allowed.
	DegradedSeconds float64 `json:"degraded_seconds"`
	// BusiestLink is the greatest ratio of a link's load to its wanted load, and SettledLink the same in settled states.
	BusiestLink float64 `json:"busiest_link"`
	SettledLink float64 `json:"settled_link"`
	// MovedFlows and LeastMovedFlows are as in a [fib.Summary].
	MovedFlows      float64 `json:"moved_flows"`
	LeastMovedFlows float64 `json:"least_moved_flows"`
	// Writes counts P4Runtime updates.
	Writes uint64 `json:"writes"`
	Meets  bool   `json:"meets"`

	timeline []moment
}

// worsen takes in another order's outcome, and keeps the timeline with the greater error.
func (r *outcome) worsen(o outcome) {
	if o.WorstError > r.WorstError {
		r.timeline = o.timeline
	}
	r.PeakWantedGroups, r.PeakGroups, r.PeakMembers = max(r.PeakWantedGroups, o.PeakWantedGroups), max(r.PeakGroups, o.PeakGroups), max(r.PeakMembers, o.PeakMembers)
	r.WorstError, r.SettledError, r.WeightedError = max(r.WorstError, o.WorstError), max(r.SettledError, o.SettledError), max(r.WeightedError, o.WeightedError)
	r.BusiestLink, r.SettledLink = max(r.BusiestLink, o.BusiestLink), max(r.SettledLink, o.SettledLink)
	r.MovedFlows, r.LeastMovedFlows = max(r.MovedFlows, o.MovedFlows), max(r.LeastMovedFlows, o.LeastMovedFlows)
	r.DegradedSeconds, r.Writes, r.Meets = max(r.DegradedSeconds, o.DegradedSeconds), max(r.Writes, o.Writes), r.Meets && o.Meets
}
