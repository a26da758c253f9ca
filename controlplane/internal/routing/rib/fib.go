package rib

import "net/netip"

// Action is what the FIB is to do with a prefix.
type Action uint8

// The actions.
const (
	// Remove takes the prefix out of the FIB.
	Remove Action = iota
	// Forward sends its packets to the hops.
	Forward
	// Drop discards its packets.
	Drop
)

// Hop is a directly resolved next hop with its part of a prefix's traffic.
type Hop struct {
	Address netip.Addr `json:"address"`
	// Weight is at least 1. Only ratios matter.
	Weight uint64 `json:"weight"`
}

// Change is the new wanted state of one prefix.
type Change struct {
	Prefix netip.Prefix
	Action Action
	// Hops is sorted by address, has each address once, and is not empty for
	// Forward. Prefixes with equal hops share one slice, which never changes.
	Hops []Hop
	// MinNextHops is how many of them an RPA wants in use, or 0.
	MinNextHops int
	// Confirm says that the new way to the prefix is not advertised until [RIB.Confirm].
	Confirm bool
}

// FIB receives the forwarding state that BGP wants. Its methods are called one
// at a time. They must not block, nor call back into the caller.
type FIB interface {
	// Apply gets all that one event, or one batch of events, changed, with
	// each prefix once. The slice is reused after the call.
	Apply(changes []Change)
	// Mask says that these next hops served only peers that have just gone.
	// It comes before any prefix is recomputed, and Unmask once all have been.
	Mask(nextHops []netip.Addr)
	// Unmask lifts one Mask. In a paced RIB, several may be in force.
	Unmask(nextHops []netip.Addr)
}

// Holder is a FIB that can tell what the switch held before a restart. Without
// it, a route that an RPA was keeping warm counts as new, and is removed.
type Holder interface {
	// Holds reports whether the switch has the prefix.
	Holds(prefix netip.Prefix) bool
	// Complete says that the FIB has every route that will use these next
	// hops, unless one comes from a peer at an address that is still awaited.
	Complete(nextHops, awaited []netip.Addr)
}

// Gatherer is a FIB that would rather know where several calls of Apply are one change.
type Gatherer interface {
	// Gather is told true before the first of them, and false after the last.
	Gather(on bool)
}

// Static is a static route. With no hops it drops its packets.
type Static struct {
	Prefix netip.Prefix
	// Hops is as in a [Change].
	Hops []Hop
	// Floating routes give way to BGP's.
	Floating bool
}

// Neighbors is what BGP knows of the rest of the switch, and what next hops resolve against.
type Neighbors struct {
	// Resolved is the addresses that the FIB can forward to as they are.
	Resolved []netip.Addr
	// Lost has, for those behind a bundle, the part of its speed that is out of use. So much less bandwidth is advertised.
	Lost map[netip.Addr]float64
	// Connected is the subnets of the switch's own ports. A next hop inside
	// one waits to be in Resolved, and never resolves through a BGP route.
	Connected []netip.Prefix
	// Down is those of them whose port is down or disabled.
	Down []netip.Prefix
	// Local is what counts as connected for redistribution: the other subnets, and the switch's own addresses.
	Local []netip.Prefix
	// Static is the static routes in force, and Unreachable the prefixes of those that have no usable next hop.
	Static      []Static
	Unreachable []netip.Prefix
	// Learning says that neighbours are being sought, so a restart waits a little for one that is missing.
	Learning bool
	// All makes every next hop count as resolved.
	All bool
}
