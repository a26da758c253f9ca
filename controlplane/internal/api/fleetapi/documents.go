// Package fleetapi is the controller's gNMI tree as both ends see it: the paths,
// the JSON document at each, and the way to connect.
package fleetapi

import (
	"encoding/json"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/rpa"
)

// The branches of the tree, with the type of their documents.
const (
	DevicesPath     = "devices/device"         // Device, by name
	RolloutsPath    = "rollouts/rollout"       // Rollout, by id
	RecordPath      = "record/entry"           // Entry, by serial
	ControllersPath = "controllers/controller" // Controller, by id
	TEPath          = "te"                     // TE
)

// Device is the two views of a switch.
type Device struct {
	Name     string  `json:"name"`
	Intended Intent  `json:"intended"`
	Current  Current `json:"current"`
}

// Intent is what a switch should be.
type Intent struct {
	// Address is its agent's listen.api.
	Address string `json:"address"`
	Role    string `json:"role,omitempty"`
	// Tier counts up from 1 at the racks.
	Tier uint8 `json:"tier,omitempty"`
	// Maintenance says that it may be unreachable, and that no rollout waits for it then.
	Maintenance bool         `json:"maintenance"`
	Drained     bool         `json:"drained"`
	State       filter.State `json:"state"`
	// Policy is the digest of a staged policy that a rollout has given it. Without one, it has its file's.
	Policy string `json:"policy,omitempty"`
	// RPAs are documents by name, as the agent is sent them.
	RPAs map[string]json.RawMessage `json:"rpas,omitempty"`
}

// State is how a switch stands to its intent.
type State string

// The states.
const (
	InStep      State = "in-step"
	OutOfStep   State = "out-of-step"
	Unreachable State = "unreachable" // and should not be
	Maintenance State = "maintenance" // unreachable, and in maintenance or drained
	Unknown     State = "unknown"     // its shard has no leader, or that has yet to try it
)

// States lists them all.
var States = []State{InStep, OutOfStep, Unreachable, Maintenance, Unknown}

// Current is what a switch is, as last seen.
type Current struct {
	State State `json:"state"`
	Shard int   `json:"shard"`
	// Since is when it last became reachable or unreachable.
	Since       time.Time          `json:"since,omitzero"`
	Problem     string             `json:"problem,omitempty"`
	Differences []Difference       `json:"differences,omitempty"`
	Agent       *agentapi.Overview `json:"agent,omitempty"`
}

// Op is a way to change a switch.
type Op string

// The operations.
const (
	AddRPA        Op = "add"
	ReplaceRPA    Op = "replace"
	RemoveRPA     Op = "remove"
	Drain         Op = "drain"
	Undrain       Op = "undrain"
	SetState      Op = "set-state"
	StagePolicy   Op = "stage-policy"
	UnstagePolicy Op = "unstage-policy"
	// Blocked is an intended RPA whose name is taken by one that the controller does not own.
	Blocked Op = "blocked"
)

// Difference is one thing that a switch lacks.
type Difference struct {
	Op  Op     `json:"op"`
	RPA string `json:"rpa,omitempty"`
	// To is a state, or the digest of a policy.
	To string `json:"to,omitempty"`
}

func (d Difference) String() string {
	switch d.Op {
	case Drain, Undrain:
		return string(d.Op)
	case SetState:
		return "go " + d.To
	case StagePolicy:
		return "stage the policy " + d.To
	case UnstagePolicy:
		return "go back to the file's policy"
	case Blocked:
		return "RPA " + d.RPA + " is there already, and is not the controller's"
	default:
		return string(d.Op) + " RPA " + d.RPA
	}
}

// Entry says who changed what.
type Entry struct {
	Serial  int64     `json:"serial"`
	Time    time.Time `json:"time"`
	By      string    `json:"by"`
	What    string    `json:"what"`
	Rollout string    `json:"rollout,omitempty"`
	Devices []string  `json:"devices,omitempty"`
}

// Controller is a running process.
type Controller struct {
	Name   string `json:"name"`
	API    string `json:"api"`
	Shard  int    `json:"shard"`
	Shards int    `json:"shards"`
	Leader bool   `json:"leader"`
}

// TE is the standing traffic engineering. It is off while Intended is nil.
type TE struct {
	Intended *TEIntent `json:"intended,omitempty"`
	Current  TEStatus  `json:"current,omitzero"`
}

// TEIntent says between which switches traffic is balanced.
type TEIntent struct {
	// From and To are names with wildcards, or role=ROLE.
	From []string `json:"from"`
	To   []string `json:"to"`
	// Gbps is the speed of a switch's links to each neighbour switch, where that is not 100.
	Gbps []LinkSpeed `json:"gbps,omitempty"`
	// Traffic is the Gbit/s that enter at each source. By default it is alike at all.
	Traffic      map[string]float64 `json:"traffic,omitempty"`
	Destination  rpa.Destination    `json:"destination,omitzero"`
	GroupSize    int                `json:"group_size,omitempty"`
	ExpiresAfter rpa.Duration       `json:"expires_after"`
}

// LinkSpeed is that of each link between two switches.
type LinkSpeed struct {
	A    string  `json:"a"`
	B    string  `json:"b"`
	Gbps float64 `json:"gbps"`
}

// TEStatus is the outcome of the last round.
type TEStatus struct {
	Switches int       `json:"switches"`
	MLU      float64   `json:"mlu"`
	ECMPMLU  float64   `json:"ecmp_mlu"`
	Expires  time.Time `json:"expires,omitzero"`
	Problem  string    `json:"problem,omitempty"`
}
