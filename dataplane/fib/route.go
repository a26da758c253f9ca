// Package fib holds the values that cross the data plane's boundary: the
// routes that an owner wants, the budget they must fit in, and what became of
// them.
package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// Owner names a client of the data plane, such as BGP. A table entry belongs
// to the owner that asked for it first.
type Owner string

// Table is a routing table. A packet is looked up in the table that its DSCP
// selects, and then in table 0.
type Table uint8

// Key identifies a route. The prefix has no host bits set.
type Key struct {
	Table  Table
	Prefix netip.Prefix
}

func (k Key) String() string {
	if k.Table == 0 {
		return k.Prefix.String()
	}
	return fmt.Sprintf("%s in table %d", k.Prefix, k.Table)
}

// Action is what a route does with a packet.
type Action uint8

const (
	// Forward sends packets to the route's paths.
	Forward Action = iota
	// Drop discards packets.
	Drop
	// Local punts packets to the switch's own CPU.
	Local
	// Remove takes the route out of the table.
	Remove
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
	// Protected routes are the last to be degraded.
	Protected bool
	// MinNextHops of the paths stay in use for as long as the budget allows.
	MinNextHops int
}

// Validate reports what is wrong with the route, if anything.
func (r Route) Validate() error {
	switch p := r.Key.Prefix; {
	case !p.IsValid() || p != p.Masked():
		return fmt.Errorf("%s is not a prefix with its host bits clear", p)
	case r.Action > Remove:
		return fmt.Errorf("there is no action %d", r.Action)
	case (r.Action == Forward) != (len(r.Paths) > 0):
		return errors.New("a route has paths if it forwards, and only then")
	case slices.ContainsFunc(r.Paths, func(p Path) bool { return p.Weight == 0 }):
		return errors.New("a path has weight 0")
	case slices.ContainsFunc(r.Paths, func(p Path) bool { return p.NextHop.Port > MaxPort || p.NextHop.Label >= 1<<20 }):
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
}
