// Package egressspec is what the egress controller, an agent and a marking
// server agree on: a switch's ports, its program of alternate paths, and the
// measurements of flows.
package egressspec

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// The branches of an agent's gNMI tree, with the type of their documents.
const (
	SwitchPath  = "egress/switch"  // Switch
	StatusPath  = "egress/status"  // Status
	ProgramPath = "egress/program" // Part; it can only be set or deleted
)

// Switch is a peering router as its agent sees it.
type Switch struct {
	// Name is also the sysName of its BMP feed.
	Name     string     `json:"name"`
	RouterID netip.Addr `json:"router_id"`
	// SFlowAgent is the agent address in its sFlow datagrams, where it sends any.
	SFlowAgent netip.Addr `json:"sflow_agent,omitzero"`
	Ports      []Port     `json:"ports"`
	// CountedAt is when the counters were read. It is zero where they cannot be.
	CountedAt time.Time `json:"counted_at,omitzero"`
}

// Port is a way out of the switch.
type Port struct {
	ID fib.Port `json:"id"`
	// IfIndex stands for the port in sFlow.
	IfIndex uint32 `json:"if_index"`
	// Speed is in bits a second, or 0 where the agent's file gives none.
	Speed float64 `json:"speed_bps"`
	// Up says that routes may use the port.
	Up bool `json:"up"`
	// Subnets and Neighbors say which peers and next hops are behind it.
	Subnets   []netip.Prefix `json:"subnets,omitempty"`
	Neighbors []netip.Addr   `json:"neighbors,omitempty"`
	// The bytes of whole frames, with their check sequence, since the switch got its pipeline.
	InBytes  uint64 `json:"in_bytes"`
	OutBytes uint64 `json:"out_bytes"`
}

// CheckSequence is the bytes of a frame that the pipeline never sees, and that sFlow and SNMP count.
const CheckSequence = 4

// Octets adds them to a port's counters.
func Octets(c fib.PortCounters) (in, out uint64) {
	return c.InBytes + CheckSequence*c.InPackets, c.OutBytes + CheckSequence*c.OutPackets
}

// IfIndex is one above the port, since to sFlow 0 is an unknown interface.
func IfIndex(port fib.Port) uint32 { return uint32(port) + 1 }

// PortOf finds the port that a peer or next hop is on.
func (s Switch) PortOf(address netip.Addr) (Port, bool) {
	at := slices.IndexFunc(s.Ports, func(p Port) bool { return slices.Contains(p.Neighbors, address) })
	if at < 0 {
		at = slices.IndexFunc(s.Ports, func(p Port) bool {
			return slices.ContainsFunc(p.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(address) })
		})
	}
	if at < 0 {
		return Port{}, false
	}
	return s.Ports[at], true
}

// ReadSwitch has the agent read its counters afresh.
func ReadSwitch(ctx context.Context, agent gnmi.GNMIClient) (Switch, error) {
	return gnmitree.One[Switch](ctx, agent, gnmitree.At(SwitchPath))
}

// Status is what became of a switch's program. Routes count once for each DSCP and prefix, and once for each exit.
type Status struct {
	// Expires is zero where there is no program.
	Expires time.Time `json:"expires,omitzero"`
	Routes  int       `json:"routes"`
	// Installed routes are in the switch.
	Installed int `json:"installed"`
	// LeftOut routes cannot be used now, and Cause says why of the first.
	LeftOut int    `json:"left_out"`
	Cause   string `json:"cause,omitempty"`
	// Expired counts the programs whose lease ran out.
	Expired uint64 `json:"expired"`
}

// ReadStatus returns the state of the switch's program.
func ReadStatus(ctx context.Context, agent gnmi.GNMIClient) (Status, error) {
	return gnmitree.One[Status](ctx, agent, gnmitree.At(StatusPath))
}
