// Package recording writes and reads the changes to an agent's wanted routes,
// so that they can be replayed against other budgets.
//
// A recording is JSON lines in a series of gzip members. It is kept in two
// parts, FILE and the older FILE.1, each of which starts with the whole state.
package recording

import (
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

const (
	formatName = "headgate-recording"
	// version 2 added labels, slice sets and the profile.
	version   = 2
	olderPart = ".1"
)

// Event is one atomic change: to some routes, to a next hop, to a port, or to the slice sets.
type Event struct {
	At      time.Duration
	Routes  []fib.Route
	NextHop *fib.NextHop
	Port    *fib.Port
	Up      bool
	// Slices replaces the slice sets, unless it is nil.
	Slices *[]fib.SliceSet

	// released removes the routes of an earlier run that this one has not asked for.
	released bool
}

type header struct {
	Format  string    `json:"format"`
	Version int       `json:"version"`
	Started time.Time `json:"started"`
	Part    int       `json:"part"`
	Profile string    `json:"profile,omitempty"`
}

type line struct {
	Seconds float64 `json:"t"`
	// State lines repeat what the part before ended with.
	State   bool         `json:"state,omitempty"`
	Changes []change     `json:"changes,omitempty"`
	NextHop *fib.NextHop `json:"next_hop,omitempty"`
	Port    *fib.Port    `json:"port,omitempty"`
	Up      bool         `json:"up,omitempty"`
	Slices  *[]sliceSet  `json:"slices,omitempty"`
}

type sliceSet struct {
	ID       fib.SliceSetID   `json:"id"`
	Prefixes []netip.Prefix   `json:"prefixes"`
	Labels   []fib.SliceLabel `json:"labels"`
}

// convertSets keeps nil apart from none.
func convertSets[From, To fib.SliceSet | sliceSet](sets *[]From) *[]To {
	if sets == nil {
		return nil
	}
	out := make([]To, len(*sets))
	for i, s := range *sets {
		out[i] = To(s)
	}
	return &out
}

// A change is some prefixes, or one label, with what they do.
type change struct {
	Prefixes    []netip.Prefix `json:"prefixes"`
	Table       fib.Table      `json:"table,omitempty"`
	Label       fib.Label      `json:"label,omitempty"`
	Use         string         `json:"use,omitempty"`
	Action      string         `json:"action"`
	Paths       []fib.Path     `json:"paths,omitempty"`
	OutLabel    fib.Label      `json:"out_label,omitempty"`
	Exact       bool           `json:"exact,omitempty"`
	Protected   bool           `json:"protected,omitempty"`
	MinNextHops int            `json:"min_next_hops,omitempty"`
}

var (
	actionNames = []string{fib.Forward: "forward", fib.Drop: "drop", fib.Local: "local", fib.Remove: "remove"}
	useNames    = []string{fib.Transit: "transit", fib.Start: "start", fib.End: "end"}
)

func lineOf(e Event, state bool) line {
	l := line{
		Seconds: e.At.Round(time.Microsecond).Seconds(), State: state,
		NextHop: e.NextHop, Port: e.Port, Up: e.Up, Slices: convertSets[fib.SliceSet, sliceSet](e.Slices),
	}
	for i, r := range e.Routes {
		if i == 0 || !alike(r, e.Routes[i-1]) {
			l.Changes = append(l.Changes, change{
				Prefixes: []netip.Prefix{}, Table: r.Key.Table, Label: r.Key.Label, Use: useNames[r.Key.Use], Action: actionNames[r.Action], Paths: r.Paths,
				OutLabel: r.OutLabel, Exact: r.Exact, Protected: r.Protected, MinNextHops: r.MinNextHops,
			})
		}
		if last := &l.Changes[len(l.Changes)-1]; r.Key.Use == 0 {
			last.Prefixes = append(last.Prefixes, r.Key.Prefix)
		}
	}
	return l
}

func alike(a, b fib.Route) bool {
	return a.Key.Use == 0 && b.Key.Use == 0 && a.Key.Table == b.Key.Table && a.Action == b.Action &&
		a.Exact == b.Exact && a.Protected == b.Protected && a.MinNextHops == b.MinNextHops && slices.Equal(a.Paths, b.Paths)
}

// CopyAt gives an event a time, and routes of its own.
func (e Event) CopyAt(at time.Duration) Event {
	e.At, e.Routes = at, slices.Clone(e.Routes)
	return e
}
