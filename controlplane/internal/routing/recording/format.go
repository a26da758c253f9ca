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
	version    = 1
	olderPart  = ".1"
)

// Event is one atomic change: to some routes, to a next hop, or to a port.
type Event struct {
	At      time.Duration
	Routes  []fib.Route
	NextHop *fib.NextHop
	Port    *fib.Port
	Up      bool
}

type header struct {
	Format  string    `json:"format"`
	Version int       `json:"version"`
	Started time.Time `json:"started"`
	Part    int       `json:"part"`
}

type line struct {
	Seconds float64 `json:"t"`
	// State lines repeat what the part before ended with.
	State   bool         `json:"state,omitempty"`
	Changes []change     `json:"changes,omitempty"`
	NextHop *fib.NextHop `json:"next_hop,omitempty"`
	Port    *fib.Port    `json:"port,omitempty"`
	Up      bool         `json:"up,omitempty"`
}

type change struct {
	Prefixes    []netip.Prefix `json:"prefixes"`
	Table       fib.Table      `json:"table,omitempty"`
	Action      string         `json:"action"`
	Paths       []fib.Path     `json:"paths,omitempty"`
	Protected   bool           `json:"protected,omitempty"`
	MinNextHops int            `json:"min_next_hops,omitempty"`
}

var actionNames = []string{fib.Forward: "forward", fib.Drop: "drop", fib.Local: "local", fib.Remove: "remove"}

func lineOf(e Event, state bool) line {
	l := line{Seconds: e.At.Round(time.Microsecond).Seconds(), State: state, NextHop: e.NextHop, Port: e.Port, Up: e.Up}
	for i, r := range e.Routes {
		if i == 0 || !alike(r, e.Routes[i-1]) {
			l.Changes = append(l.Changes, change{Table: r.Key.Table, Action: actionNames[r.Action], Paths: r.Paths, Protected: r.Protected, MinNextHops: r.MinNextHops})
		}
		last := &l.Changes[len(l.Changes)-1]
		last.Prefixes = append(last.Prefixes, r.Key.Prefix)
	}
	return l
}

func alike(a, b fib.Route) bool {
	return a.Key.Table == b.Key.Table && a.Action == b.Action && a.Protected == b.Protected && a.MinNextHops == b.MinNextHops &&
		slices.Equal(a.Paths, b.Paths)
}
