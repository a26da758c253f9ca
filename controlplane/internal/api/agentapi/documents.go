// Package agentapi is the agent's gNMI tree as both ends see it: the paths, the
// JSON document at each, and the way to connect.
package agentapi

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// The branches of the tree, with the type of their documents.
const (
	SystemPath     = "system"             // System
	TargetPath     = "target"             // Target
	BudgetPath     = "budget"             // fib.Budget
	SummaryPath    = "summary"            // Summary
	ResourcesPath  = "resources/resource" // Resource, by name
	PortsPath      = "ports/port"         // Port, by id
	NeighborsPath  = "neighbors/neighbor" // Neighbor, by address
	PeersPath      = "peers/peer"         // Peer, by name
	RangesPath     = "ranges/range"       // bgp.RangeStatus, by name
	BFDPath        = "bfd/session"        // bfd.Status, by path: the address, a comma and the local address
	GroupsPath     = "groups/group"       // Group, by id
	RoutesPath     = "routes/route"       // Route, by prefix
	RoutePagesPath = "route-table/page"   // RoutePage, by number; no wildcard leads to it
	DegradedPath   = "degraded/route"     // Route, by prefix
	LookupPath     = "lookup/route"       // Route, by address; it cannot be listed
)

// Phase is how far an agent has got since it started.
type Phase string

// The phases, in order.
const (
	Starting   Phase = "starting"   // reading the switch; BGP has not begun
	Restarting Phase = "restarting" // the switch had routes; waiting for the peers' tables
	Converging Phase = "converging" // it had none; waiting for the peers' tables
	Running    Phase = "running"
)

// System is the agent itself.
type System struct {
	Name     string     `json:"name"`
	ASN      attr.ASN   `json:"asn"`
	RouterID netip.Addr `json:"router_id"`
	Started  time.Time  `json:"started"`
	Phase    Phase      `json:"phase"`
	Version  string     `json:"version"`
	Features []Feature  `json:"features"`
	// Drained is true by the file or through the API.
	Drained bool `json:"drained"`
	// BGPAddress is where peers connect.
	BGPAddress string `json:"bgp_address,omitempty"`
	// KeepsChanges says that what is set through the API outlives a restart.
	KeepsChanges bool `json:"keeps_changes"`
	// BudgetChanged says that the budget in force is not the file's.
	BudgetChanged bool `json:"budget_changed"`
	// ReloadError says why the last reload was refused.
	ReloadError string `json:"reload_error,omitempty"`
}

// Target is the connection to the switch.
type Target struct {
	Address   string `json:"address"`
	DeviceID  uint64 `json:"device_id"`
	Profile   string `json:"profile"`
	Connected bool   `json:"connected"`
	Primary   bool   `json:"primary"`
	Problem   string `json:"problem,omitempty"`
	Updates   uint64 `json:"updates"`
	Refused   uint64 `json:"refused"`
	Repairs   uint64 `json:"repairs"`

	StreamErrors    uint64 `json:"stream_errors"`
	LinkStateErrors uint64 `json:"link_state_errors"`
	// Faults turn readiness off.
	Faults []Fault `json:"faults"`
}

// Fault is something that the switch refuses, and that forwarding or BGP depends on.
type Fault struct {
	Kind  FaultKind `json:"kind"`
	Cause string    `json:"cause"`
}

// FaultKind says what is refused.
type FaultKind string

// The kinds.
const (
	SetupFault     FaultKind = "setup"
	WriteFault     FaultKind = "write"
	PacketFault    FaultKind = "packet-out"
	LinkStateFault FaultKind = "link-state"
)

// FaultKinds lists them all.
var FaultKinds = []FaultKind{SetupFault, WriteFault, PacketFault, LinkStateFault}

// Summary is the state of the routes as a whole.
type Summary struct {
	Routes           int         `json:"routes"`
	Waiting          int         `json:"waiting"`
	Held             int         `json:"held"`
	Degraded         int         `json:"degraded"`
	WorstError       float64     `json:"worst_error"`
	MeanError        float64     `json:"mean_error"`
	MovedFlows       float64     `json:"moved_flows"`
	LeastMovedFlows  float64     `json:"least_moved_flows"`
	BusiestLink      float64     `json:"busiest_link"`
	TooWide          int         `json:"too_wide"`
	WantedGroups     int         `json:"wanted_groups"`
	PeakWantedGroups int         `json:"peak_wanted_groups"`
	Settled          bool        `json:"settled"`
	RIB              rib.Summary `json:"rib"`
}

// Resource is the use of one table.
type Resource struct {
	fib.Resource
	Available int  `json:"available"`
	Warning   bool `json:"warning"`
}

// Port is a routed port.
type Port struct {
	ID        fib.Port       `json:"id"`
	Name      string         `json:"name,omitempty"`
	MAC       fib.MAC        `json:"mac"`
	Addresses []netip.Prefix `json:"addresses,omitempty"`
	Enabled   bool           `json:"enabled"`
	Shutdown  bool           `json:"shutdown,omitempty"`
	// Up is false while it is shut down, or Link, the interface that the port follows, is down.
	Up   bool   `json:"up"`
	Link string `json:"link,omitempty"`
	// Interface is its host interface.
	Interface string `json:"interface,omitempty"`
	Load      Load   `json:"load"`
	// Over has a bundle's members, or a VLAN's links.
	Over []fib.Port `json:"over,omitempty"`
}

// Label is its id, after its name if it has one.
func (p Port) Label() string {
	if p.Name == "" {
		return fmt.Sprint(p.ID)
	}
	return fmt.Sprintf("%s (%d)", p.Name, p.ID)
}

// State is one word for whether it carries traffic.
func (p Port) State() string {
	switch {
	case p.Shutdown:
		return "shutdown"
	case !p.Enabled:
		return "disabled"
	case !p.Up:
		return "down"
	}
	return "up"
}

// Load is a port's part of the switch's traffic, from 0 to 1.
type Load struct {
	// Wanted is by the weights that routes ask for, and Installed by those in the switch.
	Wanted    float64 `json:"wanted"`
	Installed float64 `json:"installed"`
	// Measured is by the port counters, where there are any.
	Measured *float64 `json:"measured,omitempty"`
}

// Neighbor is a host or router on a port. It is resolved while the port is enabled and up.
type Neighbor struct {
	Address netip.Addr `json:"address"`
	fib.NextHop
	Resolved bool `json:"resolved"`
	// Learned is false for one from the configuration.
	Learned bool `json:"learned"`
}

// NextHop is a way out, with the addresses of the neighbour that it leads to.
type NextHop struct {
	fib.NextHop
	Addresses []netip.Addr `json:"addresses,omitempty"`
}

// Group is a next-hop group in the switch.
type Group struct {
	ID      uint32   `json:"id"`
	Slots   int      `json:"slots"`
	Classes int      `json:"classes"`
	Routes  int      `json:"routes"`
	Members []Member `json:"members"`
}

// Member is one next hop of a group.
type Member struct {
	NextHop
	Weight uint64 `json:"weight"`
}

// Route is all that is known of a prefix. Either part may be missing.
type Route struct {
	Prefix netip.Prefix `json:"prefix"`
	// Only the list of degraded routes has those of a DSCP's table, and labels, whose prefix is empty.
	Table      fib.Table        `json:"table,omitempty"`
	Label      fib.Label        `json:"label,omitempty"`
	Use        string           `json:"use,omitempty"`
	BGP        *rib.RouteStatus `json:"bgp,omitempty"`
	Forwarding *Forwarding      `json:"forwarding,omitempty"`
}

// RoutePage is a part of the table of all routes, laid out for people.
type RoutePage struct {
	Prefixes int    `json:"prefixes"`
	Text     string `json:"text"`
}

// LabelUses are the values of a route's Use.
var LabelUses = []string{fib.Transit: "transit", fib.Start: "start", fib.End: "end"}

// Key says which table entry the route is.
func (r Route) Key() fib.Key {
	return fib.Key{Prefix: r.Prefix, Table: r.Table, Label: r.Label, Use: fib.LabelUse(max(0, slices.Index(LabelUses, r.Use)))}
}

// Action is what a route does with a packet.
type Action string

// The actions.
const (
	Forward Action = "forward"
	Drop    Action = "drop"
	Local   Action = "local"
	Sliced  Action = "sliced" // hashed over the slices' labels
	Remove  Action = "remove" // on its way out of the switch
)

// Forwarding compares a route's wanted and installed forwarding.
type Forwarding struct {
	Owner     fib.Owner  `json:"owner"`
	Action    Action     `json:"action"`
	Installed bool       `json:"installed"`
	NextHops  []Share    `json:"next_hops,omitempty"`
	Class     uint32     `json:"class,omitempty"`
	Group     uint32     `json:"group,omitempty"`
	Error     float64    `json:"error"`
	Degraded  bool       `json:"degraded"`
	Reason    fib.Reason `json:"reason,omitempty"`
}

// Share is one next hop's part of a route's traffic. Shares are fractions of 1.
type Share struct {
	NextHop
	WantedWeight    uint64  `json:"wanted_weight"`
	WantedShare     float64 `json:"wanted_share"`
	InstalledWeight uint64  `json:"installed_weight"`
	InstalledShare  float64 `json:"installed_share"`
}
