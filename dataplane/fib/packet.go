package fib

import "net/netip"

// PuntReason is why the pipeline sent a packet to the CPU. Each has a meter of its own.
type PuntReason uint8

// The reasons, numbered as in the pipeline.
const (
	// PuntLocal is any packet for this switch that has no reason below.
	PuntLocal PuntReason = iota
	PuntBGP
	PuntARP
	PuntND
	// PuntTTL packets would have been forwarded, but their TTL has run out.
	PuntTTL
	// PuntSample packets are copies.
	PuntSample
	PuntLACP
	PuntLLDP
	// PuntLoop frames are the switch's own search for loops, which has come back.
	PuntLoop
	PuntDHCP
	// PuntLearn frames are copies of those whose source is no known [Station].
	PuntLearn
	// PuntTooBig and PuntUnreachable packets have been dropped, for their size or for want of a route.
	PuntTooBig
	PuntUnreachable
)

// Packet is a frame that came to the CPU, as it was received.
type Packet struct {
	Port   Port
	Reason PuntReason
	Frame  []byte
	// Egress is where the original of a sample went: a port, [CPUPort] or [DropPort].
	Egress Port
	// MTU is the most that a packet which is too big could have had.
	MTU uint16
}

// PortCounters is what has passed a port since the switch got its pipeline.
// The bytes are those of whole frames, less their check sequence.
type PortCounters struct {
	InPackets, InBytes, OutPackets, OutBytes uint64
}

// DropReason is why the pipeline dropped a packet.
type DropReason string

// DropReasons returns them all, numbered as in the pipeline.
func DropReasons() []DropReason {
	return []DropReason{"not-admitted", "malformed", "martian", "no-route", "discarded", "unresolved", "metered", "denied", "too-big", "blocked", "same-link"}
}

// Drops is what has been dropped for one reason since the switch got its pipeline.
type Drops struct {
	Reason  DropReason `json:"reason"`
	Packets uint64     `json:"packets"`
	Bytes   uint64     `json:"bytes"`
}

// Flow is the fields of a packet that choose its way.
type Flow struct {
	Source, Destination         netip.Addr
	Protocol                    uint8
	SourcePort, DestinationPort uint16
	// Label is the flow label of IPv6.
	Label uint32
}

// Fate is what the switch does with a flow.
type Fate struct {
	// Port is a front port, [CPUPort] or [DropPort]. The last with no reason is a flood in a VLAN.
	Port Port
	// MAC is the next hop's, with a front port.
	MAC    MAC
	Reason DropReason
}
