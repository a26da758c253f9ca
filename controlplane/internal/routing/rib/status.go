package rib

import (
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

// Stage is the step on a route's way at which a path stopped.
type Stage string

// The stages, in the order a path meets them.
const (
	StageLoop      Stage = "loop-check"
	StageImport    Stage = "import-policy"
	StageFilter    Stage = "route-filter"
	StageNextHop   Stage = "next-hop"
	StageSelection Stage = "selection"
	StageWeights   Stage = "weights"
	StageExport    Stage = "export"
)

// Reason says which rule decided on a path.
type Reason struct {
	Stage Stage `json:"stage"`
	// Rule is the policy and term, or the name of the rule that decided.
	Rule string `json:"rule"`
	// Detail is a sentence for people.
	Detail string `json:"detail"`
}

// RouteStatus is a prefix with all its paths.
type RouteStatus struct {
	Prefix netip.Prefix `json:"prefix"`
	// Installed says that the switch holds the prefix.
	Installed bool `json:"installed"`
	// Waiting says that the prefix is not advertised, since it is not yet installed.
	Waiting bool `json:"waiting,omitempty"`
	// Drop says that the FIB was asked to discard its packets.
	Drop bool `json:"drop,omitempty"`
	// NextHops is what the FIB was asked to forward to.
	NextHops []Hop `json:"next_hops,omitempty"`
	// AdvertisedBandwidth is the summed link bandwidth before export policy.
	AdvertisedBandwidth *attr.Bandwidth `json:"advertised_bandwidth,omitempty"`
	// MinNextHops is how many of them an RPA wants in use.
	MinNextHops int `json:"min_next_hops,omitempty"`
	// RPAs is what each statement that governs the prefix made of it.
	RPAs []Ruling `json:"rpas,omitempty"`
	// Sent is what each peer is sent. Only Explain fills it.
	Sent []Sent `json:"sent,omitempty"`
	// Paths has the best path first, then the other multipaths, then the rest.
	Paths []PathStatus `json:"paths"`
}

// PathStatus is one path and what became of it.
type PathStatus struct {
	// Peer is the peer's name, or "(originated)" or "(aggregate)".
	Peer   string `json:"peer"`
	PathID uint32 `json:"path_id,omitempty"`
	// Received is the attributes before policy.
	Received Attributes `json:"received"`
	// Effective is the attributes after import policy, where they differ.
	Effective *Attributes `json:"effective,omitempty"`
	// Valid paths passed policy and have a resolved next hop.
	Valid bool `json:"valid"`
	Best  bool `json:"best"`
	// Multipath is set on every selected path, the best too, where there are several.
	Multipath      bool `json:"multipath"`
	Stale          bool `json:"stale,omitempty"`
	LongLivedStale bool `json:"long_lived_stale,omitempty"`
	// Weight is the path's link bandwidth in bytes a second where that sets
	// the weights, an RPA's weight where one does, 1 where paths share equally, and 0 where it does not forward.
	Weight uint64 `json:"weight"`
	// Via is the route that the next hop resolves through, if any.
	Via netip.Prefix `json:"via,omitzero"`
	// Why is nil for a path that is used.
	Why *Reason `json:"why,omitempty"`
	// Chosen is the rules that selected a used path and set its weight.
	Chosen []Reason `json:"chosen,omitempty"`
	// Advertised is set on the path that peers hear of.
	Advertised bool `json:"advertised,omitempty"`
}

// Ruling is what one RPA statement made of a prefix.
type Ruling struct {
	rpa.Statement
	// Violation is what was done about a minimum that is not met.
	Violation rpa.Violation `json:"violation,omitempty"`
	// Details are sentences for people.
	Details []string `json:"details"`
}

// Sent is what a peer is sent for a prefix.
type Sent struct {
	Peer string `json:"peer"`
	// Paths is empty where Why is set, and has more than one only with add-path.
	Paths []Attributes `json:"paths,omitempty"`
	Why   *Reason      `json:"why,omitempty"`
	// Pending says that the peer may still hold something older.
	Pending bool `json:"pending,omitempty"`
}

// Attributes is a set of path attributes, spelled out for people.
type Attributes struct {
	NextHop   netip.Addr  `json:"next_hop,omitzero"`
	ASPath    string      `json:"as_path"`
	Origin    attr.Origin `json:"origin"`
	MED       *uint32     `json:"med,omitempty"`
	LocalPref *uint32     `json:"local_pref,omitempty"`
	// Communities has those of all three kinds.
	Communities     []attr.Community `json:"communities,omitempty"`
	LinkBandwidth   *attr.Bandwidth  `json:"link_bandwidth,omitempty"`
	AtomicAggregate bool             `json:"atomic_aggregate,omitempty"`
	OriginatorID    netip.Addr       `json:"originator_id,omitzero"`
	ClusterList     []netip.Addr     `json:"cluster_list,omitempty"`
	OnlyToCustomer  attr.ASN         `json:"only_to_customer,omitempty"`
}

// PeerCounts is how many paths a peer has in the RIB and has been sent.
type PeerCounts struct {
	Received int `json:"received"`
	// Accepted paths passed the loop check and import policy.
	Accepted int `json:"accepted"`
	Stale    int `json:"stale"`
	// Advertised counts prefixes.
	Advertised int `json:"advertised"`
}

// Summary is the size of the RIB.
type Summary struct {
	Prefixes      int `json:"prefixes"`
	Paths         int `json:"paths"`
	AttributeSets int `json:"attribute_sets"`
	// Waiting prefixes were given to the FIB and are not yet installed.
	Waiting            int `json:"waiting"`
	UnresolvedNextHops int `json:"unresolved_next_hops"`
	// Deciding says that some of what has been heard is yet to be acted on.
	Deciding bool `json:"deciding,omitempty"`
}
