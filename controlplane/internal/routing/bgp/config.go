package bgp

import (
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Config is a speaker's configuration. Embed it with `yaml:",inline"`: the
// paths in Validate's problems assume that its keys are at the top of the file.
// A zero value means the default throughout.
type Config struct {
	ASN      attr.ASN   `yaml:"asn"`
	RouterID netip.Addr `yaml:"router-id"`
	// MaxPaths limits the paths of one prefix that forward. By default all do.
	MaxPaths uint16 `yaml:"max-paths"`
	// LinkBandwidthTolerance, such as 0.05, lets the advertised sum of link
	// bandwidths be that far off, so that small changes cause no UPDATE.
	LinkBandwidthTolerance float64 `yaml:"link-bandwidth-tolerance"`
	// EndOfRIBTimeout is the longest wait for the peers' tables after a start,
	// and for a restarted peer's table. The default is 120 s.
	EndOfRIBTimeout Duration `yaml:"end-of-rib-timeout"`
	// Drained advertises every route with the graceful-shutdown community (RFC 8326).
	Drained bool `yaml:"drained"`
	// State is for policy to match. Where no term does, any but live is as Drained.
	State filter.State `yaml:"state"`
	// Staged, unless nil, stands between the peers' own policies and the RIB.
	Staged *staged.Document
	// Shut has the peers that are down by an operator's command, with the message for each.
	Shut map[string]string
	// MultipathRelax, unless false, lets paths through different neighbouring ASes forward together.
	MultipathRelax *bool `yaml:"multipath-relax"`
	// RequirePolicy has an external peer without a policy send and get nothing (RFC 8212).
	RequirePolicy bool `yaml:"ebgp-requires-policy"`

	Peers        []Peer          `yaml:"peers"`
	Policies     []filter.Policy `yaml:"policies"`
	Originate    []Originated    `yaml:"originate"`
	Aggregates   []Aggregate     `yaml:"aggregates"`
	Lists        filter.Lists    `yaml:",inline"`
	Redistribute Redistribute    `yaml:"redistribute"`
}

// Redistribute says which of the switch's other routes BGP advertises.
type Redistribute struct {
	Connected Redistribution `yaml:"connected"`
	Static    Redistribution `yaml:"static"`
}

// Redistribution is true, false, or the name of a policy that the routes must pass.
type Redistribution struct {
	on     bool
	policy string
}

// UnmarshalText reads any of the three.
func (r *Redistribution) UnmarshalText(text []byte) error {
	*r = Redistribution{on: true, policy: string(text)}
	if on, ok := ParseSwitch(text); ok {
		*r = Redistribution{on: on}
	}
	return nil
}

// Originated is a prefix of our own. It is preferred to any learned path.
type Originated struct {
	Prefix netip.Prefix `yaml:"prefix"`
	// Discard puts a drop route into the FIB and advertises once that is in.
	// Without it the prefix is advertised at once, and its packets follow what the peers have sent.
	Discard       bool             `yaml:"discard"`
	Communities   []attr.Community `yaml:"communities"`
	LinkBandwidth *attr.Bandwidth  `yaml:"link-bandwidth"`
	// Policy, if named, edits it or rejects it.
	Policy string `yaml:"policy"`
}

// Aggregate is a prefix that exists, as a drop route, while a longer one inside it does.
type Aggregate struct {
	Prefix netip.Prefix `yaml:"prefix"`
	// SummaryOnly keeps the longer prefixes from being advertised.
	SummaryOnly bool             `yaml:"summary-only"`
	Communities []attr.Community `yaml:"communities"`
}
