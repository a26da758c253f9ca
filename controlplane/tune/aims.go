package tune

import (
	"fmt"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

// anyError is the greatest MaxError. No next hop is ever that far over.
const anyError = 1000

// tolerance is the default, unless that would let routes share beyond the error allowed.
func (o Options) tolerance() float64 { return min(fib.DefaultBudget().Tolerance, o.MaxError) }

func within(got, allowed float64) bool { return got <= allowed+1e-9 }

func (o Options) movesTooMany(r *outcome) bool {
	return o.MaxMoved > 0 && !within(r.MovedFlows, o.MaxMoved)
}

// miss names the first aim that the outcome does not meet, if any.
func (o Options) miss(r *outcome) string {
	err, link := r.WorstError, r.BusiestLink
	if o.SettledOnly {
		err, link = r.SettledError, r.SettledLink
	}
	switch {
	case o.MaxError < anyError && !within(err, o.MaxError):
		return "an error of " + texttable.Percent(err)
	case o.MaxLink > 0 && !within(link, o.MaxLink):
		return fmt.Sprintf("a link with %.2f times its load", link)
	case o.movesTooMany(r):
		return texttable.Percent(r.MovedFlows) + " of the flows moved"
	}
	return ""
}

// aims says what the recommendation is to do.
func (r *report) aims() string {
	var kept, aims []string
	if r.MaxError < anyError || r.MaxLink+r.MaxMoved == 0 {
		kept = append(kept, "the worst error within "+texttable.Percent(r.MaxError))
	}
	if r.MaxLink > 0 {
		kept = append(kept, fmt.Sprintf("every link within %.2f times its load", r.MaxLink))
	}
	if kept != nil {
		aims = append(aims, "keeps "+strings.Join(kept, " and "))
	}
	if kept != nil && r.SettledOnly {
		aims[0] += " once settled"
	}
	if r.MaxMoved > 0 {
		aims = append(aims, "moves at most "+texttable.Percent(r.MaxMoved)+" of the flows")
	}
	return strings.Join(aims, ", and ")
}
