// Package fib holds the values that cross the data plane's boundary: the
// routes that an owner wants, the budget they must fit in, and what became of
// them.
package fib

import (
	"errors"
	"fmt"
	"slices"
)

// Owner names a client of the data plane, such as BGP. A table entry belongs
// to the owner that asked for it first.
type Owner string

// Action is what a route does with a packet.
type Action uint8

const (
	// Forward sends packets to the route's paths.
	Forward Action = iota
	// Drop discards packets.
	Drop
	// Local punts packets to the switch's own CPU. It is also the action of an [End] entry.
	Local
	// Remove takes the route out of the table.
	Remove
	// Sliced is seen only in a [RouteStatus]: a [SliceSet] has taken the route over.
	Sliced
)

// Path is a next hop with its part of a route's traffic. Only the ratios of
// the weights matter, so a bandwidth in any unit will do. Paths through the
// same next hop add up.
type Path struct {
	NextHop NextHop `json:"next_hop"`
	Weight  uint64  `json:"weight"`
}

// Route is the wanted state of one table entry.
type Route struct {
	Key    Key
	Action Action
	// Paths is not empty when Action is Forward, and each weight is at least 1.
	Paths []Path
	// OutLabel is for a label's entry that forwards: packets leave with it in
	// place of the key's label, under any that the next hop pushes. 0 is none.
	OutLabel Label
	// Exact routes have no tolerance: they share a group only for want of room.
	Exact bool
	// Protected routes are the last to be degraded.
	Protected bool
	// Confirm asks for a [Presence] once the switch no longer sends the route's
	// packets to a next hop that it has lost, even if it was in the switch before.
	Confirm bool
	// Final says that no more next hops are to come, so a route that is held over a restart follows it at once.
	Final bool
	// MinNextHops of the paths stay in use for as long as the budget allows.
	MinNextHops int
}

// Validate reports what is wrong with the route, if anything.
func (r Route) Validate() error {
	switch err := r.Key.validate(); {
	case err != nil:
		return err
	case r.Key.Use != 0 && r.Action != Remove && (r.Key.Use == End) != (r.Action == Local):
		return errors.New("a label's entry has the action Local if the label ends here, and only then")
	case r.OutLabel > MaxLabel || r.OutLabel != 0 && (r.Key.Use == 0 || r.Action != Forward):
		return errors.New("an out label has 20 bits, and is for a label's entry that forwards")
	case r.Action > Remove:
		return fmt.Errorf("there is no action %d", r.Action)
	case (r.Action == Forward) != (len(r.Paths) > 0):
		return errors.New("a route has paths if it forwards, and only then")
	case slices.ContainsFunc(r.Paths, func(p Path) bool { return p.Weight == 0 }):
		return errors.New("a path has weight 0")
	case slices.ContainsFunc(r.Paths, func(p Path) bool { return !p.NextHop.Port.CanSend() || p.NextHop.Label > MaxLabel }):
		return fmt.Errorf("a next hop has a port above %d, or a label of more than 20 bits", MaxPort)
	}
	return nil
}

// Refusal says why a route was not admitted. The entry stays as it was.
type Refusal struct {
	Key Key
	Err error
}

// Presence says whether the switch now holds a route.
type Presence struct {
	Key       Key
	Installed bool
	// Confirmed answers the route's last Confirm.
	Confirmed bool
}
