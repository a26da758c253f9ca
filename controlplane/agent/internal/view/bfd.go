package view

import (
	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
)

func bfdKey(s bfd.Status) string { return s.Address.String() + "," + s.LocalAddress.String() }

func (v *View) collectBFD(all metric.Samples) {
	for _, session := range v.Router.BFD.Sessions() {
		s := all.With("neighbor", session.Address.String()).With("local", session.LocalAddress.String())
		s.Flag("bfd_up", "1 while the BFD session is up.", session.State == bfd.Up)
		s.Gauge("bfd_detection_time_seconds", "The silence after which the neighbour counts as dead.", session.DetectionMilliseconds/1000)
		s.Counter("bfd_failures_total", "Times that the session went from up to down, other than by the neighbour's choice.", session.Failures)
		s.Counter("bfd_sent_packets_total", "BFD packets to the neighbour.", session.PacketsSent)
		s.Counter("bfd_received_packets_total", "Valid BFD packets from the neighbour.", session.PacketsReceived)
		s.Counter("bfd_discarded_packets_total", "BFD packets that were malformed, for another session, from more than one hop away, or too many.", session.PacketsDiscarded)
	}
}
