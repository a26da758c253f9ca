package fib

// Reason says why a route is not forwarded as it was asked for.
type Reason string

const (
	// Pending routes have a change that is about to be written.
	Pending Reason = "pending"
	// Settling routes have a change that waits for the route to be quiet.
	Settling Reason = "settling"
	// InTransit routes use a stand-in while room is made for their group.
	InTransit Reason = "in-transit"
	// Held routes were found in the switch, and stay as they are until the
	// owners have said what they want.
	Held Reason = "held"
	// GroupSize routes have weights or next hops that do not fit in one group.
	GroupSize Reason = "group-size"
	// OutOfMembers routes have coarse weights, for want of slots.
	OutOfMembers Reason = "members"
	// OutOfGroups routes share a group that was made for other weights.
	OutOfGroups Reason = "groups"
	// LoneNextHop routes use just one of their next hops, for want of room.
	LoneNextHop Reason = "lone-next-hop"
	// BelowMinimum routes use fewer next hops than their MinNextHops, for want of room.
	BelowMinimum Reason = "below-minimum"
	// TableFull routes wait for room in the route table.
	TableFull Reason = "table-full"
	// NextHopsDown routes have no next hop that is up.
	NextHopsDown Reason = "next-hops-down"
)

// RouteStatus compares one route's wanted and installed forwarding.
type RouteStatus struct {
	Key   Key
	Owner Owner
	// Action and Wanted are what was asked for, less next hops that are down.
	// The action is [Sliced] where a slice set stands in for those paths.
	Action Action
	Wanted []Path
	// Installed says that the switch holds the route, and Paths where it leads.
	Installed bool
	Paths     []Path
	// Class, Group and SliceSet are the ids that the route goes through, or 0.
	Class, Group uint32
	SliceSet     SliceSetID
	// Error is the worst ratio of a next hop's installed share to its wanted
	// share, less one.
	Error float64
	// Degraded says that the error is above the tolerance, or that a wanted
	// next hop is not used.
	Degraded bool
	// Reason is empty where the route is installed as wanted, within tolerance.
	Reason Reason
}

// GroupStatus is one next-hop group in the switch.
type GroupStatus struct {
	ID      uint32 `json:"id"`
	Paths   []Path `json:"paths"`
	Slots   int    `json:"slots"`
	Classes int    `json:"classes"`
	Routes  int    `json:"routes"`
}

// ResourceName names something that the switch can run out of.
type ResourceName string

// The resources that the data plane accounts for.
const (
	Groups         ResourceName = "groups"
	Members        ResourceName = "members"
	Classes        ResourceName = "classes"
	NextHops       ResourceName = "next_hops"
	IPv4Routes     ResourceName = "ipv4_routes"
	IPv6Routes     ResourceName = "ipv6_routes"
	IPv4DSCPRoutes ResourceName = "ipv4_dscp_routes"
	IPv6DSCPRoutes ResourceName = "ipv6_dscp_routes"
	Labels         ResourceName = "labels"
	LocalLabels    ResourceName = "local_labels"
	SliceSets      ResourceName = "slices"
	// SliceSlots are those that Tofino reserves for slice sets.
	SliceSlots ResourceName = "slice_slots"
)

// Resource is the use of one resource.
type Resource struct {
	Name ResourceName `json:"name"`
	Used int          `json:"used"`
	Peak int          `json:"peak"`
	// Capacity is the least of the budget, the target's stated size, and the
	// limit learned from its refusals. It is 0 while none of them is known.
	Capacity int `json:"capacity"`
	// Learned says that refusals set the capacity.
	Learned bool `json:"learned"`
}

// PortLoad is a port's part of all the traffic that routes forward.
type PortLoad struct {
	Port Port
	// Wanted is by the weights that were asked for, and Installed by those in the switch.
	Wanted, Installed float64
}

// Summary is the state of the budget as a whole.
type Summary struct {
	Resources []Resource `json:"resources"`
	// WantedGroups is the number of groups that the routes would take with no budget.
	WantedGroups     int `json:"wanted_groups"`
	PeakWantedGroups int `json:"peak_wanted_groups"`
	// Routes counts the routes that owners want or that are held.
	Routes int `json:"routes"`
	// Waiting routes are wanted and not in the switch.
	Waiting int `json:"waiting"`
	// Held routes were found in the switch, and are kept until they are released.
	Held int `json:"held"`
	// Degraded counts the routes whose [RouteStatus] says so.
	Degraded int `json:"degraded"`
	// WorstError is the greatest error that the budget causes. It leaves out the waits for
	// quiet and for writes, which every budget has, and which a [RouteStatus] shows.
	WorstError float64 `json:"worst_error"`
	// MeanError weighs each route's error by its traffic, or all alike where none is measured.
	MeanError float64 `json:"mean_error"`
	// BusiestLink is the greatest ratio of a port's installed load to its wanted
	// load, weighed likewise, or 0 while no route forwards. A port is taken to want
	// at least a hundredth of what the heaviest does.
	BusiestLink float64 `json:"busiest_link"`
	// MovedFlows adds up the parts of all traffic that writes have sent to another next
	// hop, weighed likewise. LeastMovedFlows is what the changes of shares called for.
	MovedFlows      float64 `json:"moved_flows"`
	LeastMovedFlows float64 `json:"least_moved_flows"`
	// TooWide counts the installed routes that want more next hops than a group holds, and so leave some idle.
	TooWide int `json:"too_wide"`
	// Settled says that nothing is left to write or to plan.
	Settled bool `json:"settled"`
}

// Resource returns the named resource.
func (s Summary) Resource(name ResourceName) Resource {
	for _, r := range s.Resources {
		if r.Name == name {
			return r
		}
	}
	return Resource{Name: name}
}
