package agentapi

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// The branches for an engineer on call. No wildcard leads to those after the first.
const (
	LogLevelPath    = "log-level"             // debug, info, warn or error, which can be set
	EventsPath      = "events/event"          // Event, by id
	MovesPath       = "moves/move"            // Event of a prefix, by id
	CountersPath    = "counters"              // Counters
	FlowPath        = "flows/flow"            // Flow, by fields, as FlowKey has them; it cannot be listed
	DiagnosticsPath = "diagnostics"           // Diagnostics
	peerTablePath   = "adj-rib/%s/peer/route" // PeerRoute, by the peer's name and by prefix
)

// The members of a peer that a Set may name.
const (
	// ShutMember takes true, false, or the message for the peer's operator.
	ShutMember = "shut"
	// ClearMember takes hard or soft, and is not stored.
	ClearMember = "clear"
)

// PeerTablePath is where one of the peers' tables is.
func PeerTablePath(t rib.Table) string { return fmt.Sprintf(peerTablePath, t) }

// PeerTable is the query for all of one peer's table.
func PeerTable(name string, t rib.Table) gnmitree.Path {
	path := gnmitree.At(PeerTablePath(t))
	return path[:len(path)-1].Keyed("name", name)
}

// PeerMember is the path of a member of a peer.
func PeerMember(name, member string) gnmitree.Path {
	return gnmitree.At(PeersPath).Keyed("name", name).Child(member)
}

// PeerOfMember is the inverse of [PeerMember].
func PeerOfMember(path gnmitree.Path, member string) (name string, ok bool) {
	if len(path) > 1 {
		name = path[1].GetKey()["name"]
	}
	return name, name != "" && path.String() == PeerMember(name, member).String()
}

// PeerRoute is a prefix in one of a peer's tables.
type PeerRoute struct {
	Prefix netip.Prefix   `json:"prefix"`
	Paths  []rib.PeerPath `json:"paths"`
}

// Event is something that has happened to the switch.
type Event struct {
	// ID counts from 1, for the moves of prefixes and for the rest apart.
	ID    uint64    `json:"id"`
	Time  time.Time `json:"time"`
	Level string    `json:"level"`
	What  string    `json:"what"`
	Cause string    `json:"cause,omitempty"`

	Peer    string            `json:"peer,omitempty"`
	Prefix  netip.Prefix      `json:"prefix,omitzero"`
	Details map[string]string `json:"details,omitempty"`
}

// Counters is what the switch has counted since it got its pipeline. A list is empty where its problem is not.
type Counters struct {
	Ports        []PortCounters `json:"ports"`
	PortsProblem string         `json:"ports_problem,omitempty"`
	Drops        []fib.Drops    `json:"drops"`
	DropsProblem string         `json:"drops_problem,omitempty"`
}

// PortCounters is what has passed one port.
type PortCounters struct {
	ID         fib.Port `json:"id"`
	Name       string   `json:"name,omitempty"`
	InPackets  uint64   `json:"in_packets"`
	InBytes    uint64   `json:"in_bytes"`
	OutPackets uint64   `json:"out_packets"`
	OutBytes   uint64   `json:"out_bytes"`
	// BitsPerSecond is its speed, where the file gives one.
	BitsPerSecond float64 `json:"bits_per_second,omitempty"`
}

// Flow is what the switch does with the packets of a flow.
type Flow struct {
	// Action is [Forward], [Local] or [Drop], or is empty where that cannot be told.
	Action Action `json:"action,omitempty"`
	// Port is nil unless they are forwarded, and where they are flooded in a VLAN.
	Port       *fib.Port      `json:"port"`
	PortName   string         `json:"port_name,omitempty"`
	NextHop    *NextHop       `json:"next_hop,omitempty"`
	DropReason fib.DropReason `json:"drop_reason,omitempty"`
	Prefix     netip.Prefix   `json:"prefix,omitzero"`
	Owner      fib.Owner      `json:"owner,omitempty"`
	Class      uint32         `json:"class,omitempty"`
	Group      uint32         `json:"group,omitempty"`
	// Candidates is the ports of all of the route's next hops.
	Candidates []fib.Port `json:"candidates,omitempty"`
	// Problem says why the switch itself could not be asked. The answer is then from the agent's own record of it.
	Problem string `json:"problem,omitempty"`
}

// MaxFlowLabel is the greatest of IPv6.
const MaxFlowLabel = 1<<20 - 1

// FlowKey spells a flow: the addresses, the protocol's number, the two ports and the flow label, between commas.
func FlowKey(f fib.Flow) string {
	return fmt.Sprintf("%s,%s,%d,%d,%d,%d", f.Source, f.Destination, f.Protocol, f.SourcePort, f.DestinationPort, f.Label)
}

// ParseFlowKey is the inverse of [FlowKey].
func ParseFlowKey(key string) (_ fib.Flow, ok bool) {
	fields := strings.Split(key, ",")
	if len(fields) != 6 {
		return fib.Flow{}, false
	}
	ok = true
	address := func(text string) netip.Addr {
		a, err := netip.ParseAddr(text)
		ok = ok && err == nil && a.Zone() == "" && !a.Is4In6()
		return a
	}
	number := func(text string, bits int) uint64 {
		n, err := strconv.ParseUint(text, 10, bits)
		ok = ok && err == nil
		return n
	}
	f := fib.Flow{
		Source: address(fields[0]), Destination: address(fields[1]), Protocol: uint8(number(fields[2], 8)),
		SourcePort: uint16(number(fields[3], 16)), DestinationPort: uint16(number(fields[4], 16)), Label: uint32(number(fields[5], 20)),
	}
	return f, ok && f.Source.Is4() == f.Destination.Is4()
}

// Diagnostics is what a bug report needs, and no other branch has.
type Diagnostics struct {
	// Config is the file in force, without its passwords and comments.
	Config     string `json:"config"`
	Metrics    string `json:"metrics"`
	Goroutines string `json:"goroutines"`
	// Platform is the system, the processor and the version of Go.
	Platform string `json:"platform"`
}
