// Package routetext puts routes into words and tables. The agent lays a full table out
// itself, since its JSON would take the console several times as long to read.
package routetext

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

var reasons = map[fib.Reason]string{
	fib.Pending:      "a change is about to be written",
	fib.Settling:     "new weights wait for the route to be quiet",
	fib.InTransit:    "a stand-in is used while room is made for its group",
	fib.Held:         "kept as found in the switch until the peers have sent their tables",
	fib.GroupSize:    "its weights or next hops do not fit in one group; raise budget.group-size",
	fib.OutOfMembers: "its weights are coarse for want of slots; raise budget.members",
	fib.OutOfGroups:  "it shares a group that was made for other weights; raise budget.groups",
	fib.LoneNextHop:  "it uses one next hop for want of room; raise budget.groups or budget.members",
	fib.BelowMinimum: "it has fewer next hops than its minimum, for want of room; raise budget.groups or budget.members",
	fib.TableFull:    "it waits for room in the route table",
	fib.NextHopsDown: "none of its next hops is up",
}

// Explain says why a route is not as wanted, and what to do.
func Explain(reason fib.Reason) string {
	if text, ok := reasons[reason]; ok {
		return string(reason) + ": " + text
	}
	return string(reason)
}

// HopName is a next hop's address, or else its MAC, with any label.
func HopName(h agentapi.NextHop) string {
	name := h.MAC.String()
	if len(h.Addresses) > 0 {
		name = h.Addresses[0].String()
	}
	if h.Label != 0 {
		name += fmt.Sprintf(" label %d", h.Label)
	}
	return name
}

func effective(p rib.PathStatus) rib.Attributes {
	if p.Effective != nil {
		return *p.Effective
	}
	return p.Received
}

// Marks are those of the legend that a path has.
func Marks(p rib.PathStatus) string {
	b := make([]byte, 0, 4)
	for i, set := range []bool{p.Stale || p.LongLivedStale, p.Valid, p.Best, p.Multipath} {
		if set {
			b = append(b, "S*>="[i])
		}
	}
	return string(b)
}

func pathNote(p rib.PathStatus) string {
	switch {
	case p.Why != nil:
		return "not used (" + string(p.Why.Stage) + "): " + p.Why.Detail
	case p.Via.IsValid():
		return "through " + p.Via.String()
	}
	return ""
}

// Note is what is unusual about a route, or empty.
func Note(r agentapi.Route) string {
	notes := make([]string, 0, 4)
	if f := r.Forwarding; f != nil {
		if (f.Owner == routing.Connected.Name || f.Owner == routing.StaticOwner) && r.BGP != nil && (r.BGP.Drop || r.BGP.NextHops != nil) {
			notes = append(notes, "the "+string(f.Owner)+" route is used, not BGP's")
		}
		if f.Action == agentapi.Drop {
			notes = append(notes, "null routed")
		}
		if f.Action == agentapi.Sliced {
			notes = append(notes, "the slices carry it, not these paths")
		}
		if f.Degraded {
			notes = append(notes, "DEGRADED, error "+texttable.Percent(f.Error))
		}
		notes = append(notes, Explain(f.Reason))
	}
	if r.BGP != nil && r.BGP.Waiting {
		notes = append(notes, "not advertised until it is in the switch")
	}
	return JoinNotes(notes...)
}

// JoinNotes leaves out the empty ones.
func JoinNotes(notes ...string) string {
	return strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; ")
}

// Address is a dash for none.
func Address(a netip.Addr) string {
	if !a.IsValid() {
		return "-"
	}
	return a.String()
}

// Optional is empty for nil.
func Optional[T any](value *T) string {
	if value == nil {
		return ""
	}
	return fmt.Sprint(*value)
}
