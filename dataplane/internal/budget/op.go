package budget

import "github.com/headgate/headgate/dataplane/fib"

// ID names a next hop, group, slice set or class in the switch. It is never 0.
type ID uint32

// Object is a kind of thing in the switch.
type Object uint8

// The objects, each of which may point at those before it.
const (
	NextHop Object = iota
	Group
	SliceSet
	Class
	Route
)

// Verb is what an Op does to its object.
type Verb uint8

// The verbs.
const (
	Insert Verb = iota
	Modify
	Delete
)

// ViaKind is what a route or class points at.
type ViaKind uint8

// The kinds. Only a snapshot holds ViaUnknown, for an action that is not ours.
const (
	ViaUnknown ViaKind = iota
	ViaNextHop
	ViaGroup
	ViaClass
	ViaDrop
	ViaLocal
	ViaSlices
)

// Via is the action of a route or class.
type Via struct {
	Kind ViaKind
	ID   ID
	// Out is the out label of a label's entry.
	Out fib.Label
}

// Member is a next hop in a group, or a label in a slice set.
type Member struct {
	NextHop ID
	Weight  uint32
}

// Outcome is how an Op ended.
type Outcome uint8

const (
	// Done ops took effect.
	Done Outcome = iota
	// Full ops were refused for want of room.
	Full
	// Refused ops failed for another reason.
	Refused
)

// Op is one change to the switch. The ops of a batch depend on nothing but
// earlier batches: any of them may fail, in any order, and every promise holds.
type Op struct {
	Verb   Verb
	Object Object
	// Key names a route, and ID anything else.
	ID  ID
	Key fib.Key

	NextHop fib.NextHop
	Members []Member
	// Buckets is the next hop of each, in a resilient group. Members is then their sum, in lowest terms.
	Buckets []ID
	Via     Via
	// Undo, if set, is what to put back when a group's Modify fails.
	Undo []Member
	// MaxSize is the max_size of a group or a slice set, on a platform that wants one.
	MaxSize int

	// Outcome and Spoiled are set by whoever carries the op out. Spoiled says
	// that a failure may have left a part of a group's change in the switch.
	Outcome Outcome
	Spoiled bool

	hop   *hop
	group *group
	set   *sliceSet
	class *class
	route *route
	to    target // of a class
}

// GroupState is a group or a slice set as it was read from the switch.
type GroupState struct {
	Members []Member
	// Buckets is as in an [Op].
	Buckets []ID
	MaxSize int
	// Spoiled groups are incomplete, or not in the form that we write.
	Spoiled bool
}

// RouteState is a route as it was read from the switch.
type RouteState struct {
	Key fib.Key
	Via Via
}

// Snapshot is all that a switch holds.
type Snapshot struct {
	NextHops  map[ID]fib.NextHop
	Groups    map[ID]GroupState
	SliceSets map[ID]GroupState
	Classes   map[ID]Via
	Routes    []RouteState
}

// NewSnapshot is an empty switch.
func NewSnapshot() Snapshot {
	return Snapshot{NextHops: map[ID]fib.NextHop{}, Groups: map[ID]GroupState{}, SliceSets: map[ID]GroupState{}, Classes: map[ID]Via{}}
}
