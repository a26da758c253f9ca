package agentapi

import (
	"crypto/sha256"
	"encoding/hex"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// The branches that a controller uses.
const (
	OverviewPath = "overview"      // Overview
	DrainedPath  = "drained"       // a boolean, which can be set
	StatePath    = "state"         // filter.State, which can be set
	StagedPath   = "staged-policy" // the text of a staged.Document, which can be set
)

// Feature is something that an agent can do, and an older one may not.
type Feature string

// The features.
const (
	Fencing        Feature = "fencing" // master arbitration, and owners of RPAs
	Draining       Feature = "drain"
	Staging        Feature = "staged-policy" // and the states
	PathSelection  Feature = "rpa/path-selection"
	RouteAttribute Feature = "rpa/route-attribute"
	RouteFilter    Feature = "rpa/route-filter"
	LinkDrain      Feature = "rpa/link-drain"
	Snapshots      Feature = "snapshot" // its running file, and the prefixes that it holds
)

// Features is those of this program.
var Features = []Feature{Fencing, Draining, Staging, PathSelection, RouteAttribute, RouteFilter, LinkDrain, Snapshots}

// Overview is what a controller follows of an agent. It does not change while the fabric is at rest.
type Overview struct {
	// Sets counts the Sets of RPAs, drains, states and policies since the agent started. It orders two overviews.
	Sets     uint64     `json:"sets,omitempty"`
	Name     string     `json:"name"`
	ASN      attr.ASN   `json:"asn"`
	RouterID netip.Addr `json:"router_id"`
	Version  string     `json:"version"`
	Features []Feature  `json:"features"`
	Phase    Phase      `json:"phase"`
	// InControl says that the agent is its switch's primary.
	InControl bool `json:"in_control"`
	Settled   bool `json:"settled"`
	Routes    int  `json:"routes"`
	Waiting   int  `json:"waiting"`
	Degraded  int  `json:"degraded"`
	Drained   bool `json:"drained"`
	// DrainedBy has the owners who drained it through the API. Its file may do so too.
	DrainedBy []string `json:"drained_by,omitempty"`
	// State is the worst of the file's and of those in StateBy, which is by owner.
	State    filter.State            `json:"state"`
	StateBy  map[string]filter.State `json:"state_by,omitempty"`
	Policy   PolicyMark              `json:"staged_policy,omitzero"`
	RPAs     map[string]RPAMark      `json:"rpas"`
	Tables   map[string]Use          `json:"tables"`
	Sessions []Session               `json:"sessions"`
	// Originates has the shortest of the prefixes that its file originates, up to [MostOrigins].
	Originates []netip.Prefix `json:"originates,omitempty"`
}

// MostOrigins keeps an overview small.
const MostOrigins = 16

// RPAMark tells one version of an RPA from another.
type RPAMark struct {
	Revision uint64 `json:"revision"`
	Owner    string `json:"owner,omitempty"`
	Digest   string `json:"digest,omitempty"`
}

// PolicyMark tells one staged policy from another. The file's has no owner.
type PolicyMark struct {
	Digest string `json:"digest"`
	Owner  string `json:"owner,omitempty"`
}

// Use is how full a table is.
type Use struct {
	Used     int `json:"used"`
	Capacity int `json:"capacity"`
}

// Session is a configured peer.
type Session struct {
	Peer     string `json:"peer"`
	Up       bool   `json:"up"`
	Disabled bool   `json:"disabled,omitempty"`
}

// Digest is of a document as it was sent, so that two versions of the program agree on it.
func Digest(document []byte) string {
	sum := sha256.Sum256(document)
	return hex.EncodeToString(sum[:12])
}
