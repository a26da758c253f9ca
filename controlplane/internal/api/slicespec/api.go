package slicespec

import (
	"cmp"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// The branches of an agent's gNMI tree, with the type of their documents.
const (
	SwitchPath  = "slices/switch"  // Switch
	TrafficPath = "slices/traffic" // Traffic
	StatusPath  = "slices/slice"   // Status, by name
	ProgramPath = "slices/program" // Program, by the slice's name; it can be set
	// These members of a Status can be set: the first to anything, the second to true or false.
	HeartbeatMember = "heartbeat"
	EvictedMember   = "evicted"
)

// UserPrefix and a slice's name are how its controller is known to an agent: as
// the common name of its certificate or, without one, as its gNMI username.
const UserPrefix = "slice:"

// Switch is one as its agent sees it.
type Switch struct {
	Block string `json:"block"`
	// Member is its name, unless it is a whole block.
	Member    string `json:"member,omitempty"`
	Stage     Stage  `json:"stage,omitempty"`
	GroupSize int    `json:"group_size"`
	Links     []Link `json:"links"`
	// Reserves says that a group takes a whole block of slots, as on Tofino.
	Reserves bool `json:"reserves,omitempty"`
	// SharesPlain says that it holds one even group of all links to each neighbour, for all slices and at no charge.
	SharesPlain bool `json:"shares_plain,omitempty"`
	// Barred has, by block, the ports that are up but by which BGP knows no sound way there.
	Barred map[string][]fib.Port `json:"barred,omitempty"`
}

// Name is the switch's own.
func (s Switch) Name() string { return cmp.Or(s.Member, s.Block) }

// Bars says that no label for a block leaves by a port.
func (s Switch) Bars(block string, port fib.Port) bool { return slices.Contains(s.Barred[block], port) }

// Traffic is what a switch has given labels, since it started.
type Traffic struct {
	At time.Time `json:"at"`
	// Bytes is by the block that they were for.
	Bytes map[string]uint64 `json:"bytes"`
	// Problem is why there are no counts.
	Problem string `json:"problem,omitempty"`
}

// Link is a port that leads to another switch of the fabric.
type Link struct {
	Port  fib.Port `json:"port" yaml:"port,required"`
	Block string   `json:"block" yaml:"block"`
	// Member is the switch at the far end, unless that is a whole block.
	Member string  `json:"member,omitempty" yaml:"switch"`
	Gbps   float64 `json:"gbps" yaml:"gbps,required"`
	// Up says that the port is, and that its neighbour is known.
	Up bool `json:"up"`
}

// Far is the name of the switch at the far end.
func (l Link) Far() string { return cmp.Or(l.Member, l.Block) }

// Leads says which block each port leads to.
func (s Switch) Leads() map[fib.Port]string {
	leads := make(map[fib.Port]string, len(s.Links))
	for _, l := range s.Links {
		leads[l.Port] = l.Block
	}
	return leads
}

// Health is a switch's verdict on a slice.
type Health string

// The verdicts. Where several hold, the first is given.
const (
	Evicted      Health = "evicted"
	NoProgram    Health = "no-program"
	ProbesFailed Health = "probes-failed"
	NoHeartbeat  Health = "no-heartbeat"
	Healthy      Health = "healthy"
)

// Status is one slice on one switch.
type Status struct {
	Name  string `json:"name"`
	Block string `json:"block"`
	// Member is the switch, unless that is a whole block.
	Member string `json:"member,omitempty"`
	Weight uint32 `json:"weight"`
	Health Health `json:"health"`
	// Detail names a probe that fails.
	Detail  string `json:"detail,omitempty"`
	Evicted bool   `json:"evicted"`
	// Drained says that the slices are to leave the switch to BGP.
	Drained bool `json:"drained,omitempty"`
	// InUse says that the switch hashes flows to the slice. A silent one is in use only as the last.
	InUse bool  `json:"in_use"`
	Used  Quota `json:"used"`
	Quota Quota `json:"quota"`
	// Refused counts the programs that broke a rule. Refusal is the last one's fault, until one is accepted.
	Refused uint64 `json:"refused"`
	Refusal string `json:"refusal,omitempty"`

	// Ready says that the agent is driving its switch, without which the two lists below mean nothing.
	Ready bool `json:"ready"`
	// Current says that its labels follow all that BGP has heard so far.
	Current bool `json:"current"`
	// Missing is the program's labels whose end or transit entry is not in the switch.
	Missing []fib.Label `json:"missing,omitempty"`
	// Pending is those whose start entry is not yet as the program says.
	Pending []fib.Label `json:"pending,omitempty"`

	Switch  Digest `json:"switch_digest"`
	Program Digest `json:"program_digest"`
	// Sight is of all of the Switch, with its barred ports.
	Sight Digest `json:"sight_digest"`
}
