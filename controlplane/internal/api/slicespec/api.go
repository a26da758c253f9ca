package slicespec

import "github.com/headgate/headgate/dataplane/fib"

// The branches of an agent's gNMI tree, with the type of their documents.
const (
	SwitchPath  = "slices/switch"  // Switch
	StatusPath  = "slices/slice"   // Status, by name
	ProgramPath = "slices/program" // Program, by the slice's name; it can be set
	// These members of a Status can be set: the first to anything, the second to true or false.
	HeartbeatMember = "heartbeat"
	EvictedMember   = "evicted"
)

// UserPrefix and a slice's name are how its controller is known to an agent: as
// the common name of its certificate or, without one, as its gNMI username.
const UserPrefix = "slice:"

// Switch is one block as its agent sees it.
type Switch struct {
	Block     string `json:"block"`
	GroupSize int    `json:"group_size"`
	Links     []Link `json:"links"`
	// Reserves says that a group takes a whole block of slots, as on Tofino.
	Reserves bool `json:"reserves,omitempty"`
}

// Link is a port that leads to another block.
type Link struct {
	Port  fib.Port `json:"port" yaml:"port,required"`
	Block string   `json:"block" yaml:"block,required"`
	Gbps  float64  `json:"gbps" yaml:"gbps,required"`
	// Up says that the port is, and that its neighbour is known.
	Up bool `json:"up"`
}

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
	Name   string `json:"name"`
	Block  string `json:"block"`
	Weight uint32 `json:"weight"`
	Health Health `json:"health"`
	// Detail names a probe that fails.
	Detail  string `json:"detail,omitempty"`
	Evicted bool   `json:"evicted"`
	// Drained says that the slices are to leave the switch to BGP.
	Drained bool `json:"drained,omitempty"`
	// InUse says that the switch hashes flows to the slice. An unhealthy one is in use only as the last.
	InUse bool  `json:"in_use"`
	Used  Quota `json:"used"`
	Quota Quota `json:"quota"`
	// Refused counts the programs that broke a rule. Refusal is the last one's fault, until one is accepted.
	Refused uint64 `json:"refused"`
	Refusal string `json:"refusal,omitempty"`

	// Ready says that the agent is driving its switch, without which the two lists below mean nothing.
	Ready bool `json:"ready"`
	// Missing is the program's labels whose end or transit entry is not in the switch.
	Missing []fib.Label `json:"missing,omitempty"`
	// Pending is those whose start entry is not yet as the program says.
	Pending []fib.Label `json:"pending,omitempty"`

	Switch  Digest `json:"switch_digest"`
	Program Digest `json:"program_digest"`
}
