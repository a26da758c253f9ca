// Package rpa is Route Planning Abstractions: named statements that override
// one step each of BGP's decision, for some prefixes or peers, while BGP goes
// on reacting to the network by itself. docs/reference/rpa.md is the manual.
//
// [Parse] reads a [Document], [Compile] joins a switch's documents into a
// [Program], and [Program.On] gives the [Evaluator] that a RIB consults. The
// package is pure: it has no I/O, goroutines or clock.
package rpa

import (
	"time"

	"github.com/headgate/headgate/internal/pathattr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/routematch"
)

// Values that are spelt as in a BGP policy. Make one with its UnmarshalText.
type (
	// PrefixRange is a prefix-list entry: 10.0.0.0/8, or 10.0.0.0/8 ge 16 le 24.
	PrefixRange = routematch.PrefixRange
	// CommunityPattern is a community in which a field may be *: 65000:1, 65000:*.
	CommunityPattern = routematch.CommunityPattern
	// PathPattern is a regular expression over an AS path, nearest AS first, in
	// which _ is either end of an ASN: ^65001_, _64512$.
	PathPattern = routematch.PathPattern
	// Bandwidth is in bytes a second, and as text in bits a second: 400G.
	Bandwidth = pathattr.Bandwidth
	// Origin is the ORIGIN attribute: igp, egp or incomplete.
	Origin = pathattr.Origin
	// ASN is an autonomous system number.
	ASN = pathattr.ASN
)

// Problem is a fault or a warning: a Message about the value at a YAML Path
// such as $.path-selection[0].destination.
type Problem = problem.Problem

// Document is what is applied and removed as one. Its JSON has the keys of its YAML.
type Document struct {
	// Format is the version of this layout. It may be left out, and is then 1.
	Format         uint32           `yaml:"format" json:"format,omitempty"`
	Name           string           `yaml:"name" json:"name"`
	Description    string           `yaml:"description" json:"description,omitempty"`
	PathSelection  []PathSelection  `yaml:"path-selection" json:"path-selection,omitempty"`
	RouteAttribute []RouteAttribute `yaml:"route-attribute" json:"route-attribute,omitempty"`
	RouteFilter    []RouteFilter    `yaml:"route-filter" json:"route-filter,omitempty"`
}

// Destination is the prefixes that a statement governs. Where both fields are set, both must hold.
type Destination struct {
	Prefixes []PrefixRange `yaml:"prefixes" json:"prefixes,omitempty"`
	// Communities holds for a prefix while any usable path of it carries any of them.
	Communities []CommunityPattern `yaml:"communities" json:"communities,omitempty"`
}

// Signature matches the paths for which every field that is set holds, after import policy.
type Signature struct {
	ASPath           PathPattern        `yaml:"as-path" json:"as-path,omitzero"`
	MinASPathLength  uint16             `yaml:"min-as-path-length" json:"min-as-path-length,omitempty"`
	MaxASPathLength  *uint16            `yaml:"max-as-path-length" json:"max-as-path-length,omitempty"`
	OriginAS         ASN                `yaml:"origin-as" json:"origin-as,omitempty"`
	Origin           *Origin            `yaml:"origin" json:"origin,omitempty"`
	AnyCommunity     []CommunityPattern `yaml:"any-community" json:"any-community,omitempty"`
	AllCommunities   []CommunityPattern `yaml:"all-communities" json:"all-communities,omitempty"`
	NoCommunity      []CommunityPattern `yaml:"no-community" json:"no-community,omitempty"`
	MinLinkBandwidth Bandwidth          `yaml:"min-link-bandwidth" json:"min-link-bandwidth,omitempty"`
	Peers            Peers              `yaml:"peers" json:"peers,omitzero"`
}

// PathSelection chooses the paths that forward.
type PathSelection struct {
	Name        string      `yaml:"name" json:"name"`
	Destination Destination `yaml:"destination" json:"destination"`
	// PathSets are tried in order. Where none has enough next hops, BGP selects natively.
	PathSets []PathSet `yaml:"path-sets" json:"path-sets,omitempty"`
	// NativeMinimum is what the native selection must come to.
	NativeMinimum *NativeMinimum `yaml:"native-minimum" json:"native-minimum,omitempty"`
	Unsafe        Unsafe         `yaml:"unsafe" json:"unsafe,omitzero"`
}

// PathSet is the paths that match any of its signatures, however they compare with each other.
type PathSet struct {
	// Name shows in explanations. It is optional.
	Name       string      `yaml:"name" json:"name,omitempty"`
	Signatures []Signature `yaml:"signatures" json:"signatures"`
	// MinNextHops is 1 unless set.
	MinNextHops uint16 `yaml:"min-next-hops" json:"min-next-hops,omitempty"`
}

// NativeMinimum is the least capacity with which a route is advertised as
// usual. Every field that is set must be met.
type NativeMinimum struct {
	NextHops uint16 `yaml:"next-hops" json:"next-hops,omitempty"`
	// Percent is of the configured peers that Of matches, up or not, rounded up.
	// Only next hops from those peers count towards it.
	Percent Percent `yaml:"percent" json:"percent,omitempty"`
	Of      Peers   `yaml:"of" json:"of,omitzero"`
	// Bandwidth is the sum of the paths' link bandwidths.
	Bandwidth   Bandwidth `yaml:"bandwidth" json:"bandwidth,omitempty"`
	OnViolation Violation `yaml:"on-violation,anycase" json:"on-violation,omitempty"`
}

// Unsafe switches off the rules that protect, to show what they prevent.
type Unsafe struct {
	// AdvertiseBestPath advertises the most preferred path of a path set, not the least.
	AdvertiseBestPath bool `yaml:"advertise-best-path" json:"advertise-best-path,omitempty"`
	// InstallNeverAdvertised applies KeepFIBWarm and Drain to a route that has never met its minimum.
	InstallNeverAdvertised bool `yaml:"install-never-advertised" json:"install-never-advertised,omitempty"`
}

// RouteAttribute sets the weights of the selected paths.
type RouteAttribute struct {
	Name        string      `yaml:"name" json:"name"`
	Destination Destination `yaml:"destination" json:"destination"`
	// Weights are tried in order for each path.
	Weights   []Weight  `yaml:"weights" json:"weights,omitempty"`
	Unmatched Unmatched `yaml:"unmatched,anycase" json:"unmatched,omitempty"`
	// AdvertiseBandwidth is sent in place of the sum of the paths' link bandwidths.
	AdvertiseBandwidth *Bandwidth `yaml:"advertise-bandwidth" json:"advertise-bandwidth,omitempty"`
	// Expires is when the statement stops applying.
	Expires Time `yaml:"expires" json:"expires,omitzero"`
	// ExpiresAfter is turned into Expires by [Document.AppliedAt].
	ExpiresAfter Duration `yaml:"expires-after" json:"expires-after,omitempty"`
}

// Weight is the weight of the paths that match any of its signatures.
type Weight struct {
	Signatures []Signature `yaml:"signatures" json:"signatures"`
	// Weight 0 keeps traffic off the paths, while another has some.
	Weight uint32 `yaml:"weight,required" json:"weight"`
	// Divide shares the weight among the paths, so that their sum stays as they come and go.
	Divide bool `yaml:"divide" json:"divide,omitempty"`
}

// RouteFilter limits the prefixes that are exchanged with some peers.
type RouteFilter struct {
	Name  string `yaml:"name" json:"name"`
	Peers Peers  `yaml:"peers" json:"peers"`
	// In and Out are nil for a direction that is not filtered.
	In  *AllowList `yaml:"in" json:"in,omitempty"`
	Out *AllowList `yaml:"out" json:"out,omitempty"`
	// LogOnly counts and logs what the lists do not allow, and lets it pass.
	LogOnly bool `yaml:"log-only" json:"log-only,omitempty"`
	// Drain makes a last resort of every route that is exchanged with the peers, which takes the traffic off their links.
	Drain bool `yaml:"drain" json:"drain,omitempty"`
}

// AllowList passes the prefixes in its ranges and no others, of either family.
type AllowList struct {
	Allow []PrefixRange `yaml:"allow,required" json:"allow"`
}

// AppliedAt returns the document with each ExpiresAfter counted from now.
func (d Document) AppliedAt(now time.Time) Document {
	d.RouteAttribute = append([]RouteAttribute(nil), d.RouteAttribute...)
	for i := range d.RouteAttribute {
		if s := &d.RouteAttribute[i]; s.ExpiresAfter > 0 && s.Expires.IsZero() {
			s.Expires, s.ExpiresAfter = Time{now.Add(time.Duration(s.ExpiresAfter)).UTC()}, 0
		}
	}
	return d
}
