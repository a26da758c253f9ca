package bfd

import (
	"net/netip"
	"time"
)

// report is a session as the loop last left it.
type report struct {
	machine
	packetsSent, packetsReceived, discarded uint64
	// filtered counts the packets that the kernel dropped.
	filtered    uint64
	lastDiscard error
	// problem is why the sockets do not work.
	problem string
}

// differs says that there is something to tell of.
func (r *report) differs(old *report) bool {
	return r.state != old.state || r.remote.state != old.remote.state || r.failures != old.failures || r.problem != old.problem
}

// Status is what is known of a session.
type Status struct {
	Address      netip.Addr `json:"address"`
	LocalAddress netip.Addr `json:"local_address"`
	// Clients names those that depend on it.
	Clients     []string `json:"clients"`
	State       State    `json:"state"`
	RemoteState State    `json:"remote_state"`
	// Since is when State last changed.
	Since            time.Time `json:"since"`
	Diagnostic       string    `json:"diagnostic,omitempty"`
	RemoteDiagnostic string    `json:"remote_diagnostic,omitempty"`
	// The times that both ends have agreed on. There is no detection time until the neighbour is heard.
	TransmitMilliseconds  float64 `json:"transmit_interval_ms"`
	DetectionMilliseconds float64 `json:"detection_time_ms"`
	// Failures counts the steps from Up to Down, other than for the neighbour's AdminDown.
	Failures        uint64 `json:"failures"`
	PacketsSent     uint64 `json:"packets_sent"`
	PacketsReceived uint64 `json:"packets_received"`
	// PacketsDiscarded were malformed, for another session, short of a TTL of 255, or too many.
	PacketsDiscarded uint64 `json:"packets_discarded"`
	// Problem is what may keep a session from coming Up.
	Problem string `json:"problem,omitempty"`
}

func (s *session) status() Status {
	r := s.latest()
	milliseconds := func(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
	status := Status{
		Address: s.Remote, LocalAddress: s.Local, State: r.state, RemoteState: r.remote.state, Since: r.since,
		Diagnostic: r.diagnostic.String(), RemoteDiagnostic: r.remote.diagnostic.String(),
		TransmitMilliseconds: milliseconds(r.transmitInterval()), DetectionMilliseconds: milliseconds(r.detectionTime()),
		Failures: r.failures, PacketsSent: r.packetsSent, PacketsReceived: r.packetsReceived, PacketsDiscarded: r.discarded + r.filtered,
		Problem: r.problem,
	}
	for _, w := range s.watches {
		status.Clients = append(status.Clients, w.client.Name)
	}
	switch {
	case r.state == Up || r.problem != "":
	case r.lastDiscard != nil:
		status.Problem = "the last packet was discarded: " + r.lastDiscard.Error()
	case r.filtered > 0 && r.packetsReceived == 0:
		status.Problem = "the neighbour's packets lack a TTL of 255; is it more than one hop away?"
	}
	return status
}
