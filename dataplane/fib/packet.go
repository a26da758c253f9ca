package fib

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
)

// Packet is a frame that came to the CPU, as it was received.
type Packet struct {
	Port   Port
	Reason PuntReason
	Frame  []byte
	// Egress is where the original of a sample went: a port, [CPUPort] or [DropPort].
	Egress Port
}

// PortCounters is what has passed a port since the switch got its pipeline.
// The bytes are those of whole frames, less their check sequence.
type PortCounters struct {
	InPackets, InBytes, OutPackets, OutBytes uint64
}
