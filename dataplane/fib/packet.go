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
}
