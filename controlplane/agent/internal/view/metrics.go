package view

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
)

var puntNames = [...]string{
	fib.PuntLocal: "local", fib.PuntBGP: "bgp", fib.PuntARP: "arp", fib.PuntND: "nd", fib.PuntTTL: "ttl",
	fib.PuntLACP: "lacp", fib.PuntLLDP: "lldp", fib.PuntLoop: "loop", fib.PuntDHCP: "dhcp", fib.PuntLearn: "learn", fib.PuntTooBig: "too-big", fib.PuntUnreachable: "unreachable",
}

func (v *View) countPunt(p fib.Packet) {
	if int(p.Reason) < len(v.punts) {
		v.punts[p.Reason].Add(1)
	}
}

// Collect writes the metrics.
func (v *View) Collect(all metric.Samples) {
	status := v.Router.Plane.Status()
	for _, r := range v.warnings.judge(v.Log, append(status.Resources, v.Wires.Resources()...)) {
		s := all.With("table", string(r.Name))
		s.Gauge("table_used", "Entries in use.", float64(r.Used))
		s.Gauge("table_capacity", "The least of the budget, the target's size and the limit learned from its refusals.", float64(r.Capacity))
		s.Gauge("table_peak", "The most entries in use since the agent started.", float64(r.Peak))
		s.Flag("table_warning", "1 from 85% of capacity until use falls to 70%.", r.Warning)
	}

	summary := v.summary(status.Summary)
	all.Gauge("prefixes", "Prefixes that are wanted in the switch, or held there.", float64(summary.Routes))
	all.Gauge("degraded_prefixes", "Prefixes whose error is above the tolerance, or that lack a wanted next hop.", float64(summary.Degraded))
	all.Gauge("waiting_prefixes", "Prefixes that are wanted and not in the switch.", float64(summary.Waiting))
	all.Gauge("held_prefixes", "Prefixes found in the switch and kept until the peers have sent their tables.", float64(summary.Held))
	all.Gauge("worst_error_ratio", "The most by which a next hop's installed share exceeds its wanted share; 0.05 is 5%.", summary.WorstError)
	all.Gauge("mean_error_ratio", "The prefixes' mean error, weighted by traffic.", summary.MeanError)
	all.Total("moved_flows_total", "The parts of all traffic that writes have sent to another next hop, added up; 1 is every flow once.", summary.MovedFlows)
	all.Total("least_moved_flows_total", "The same, for only the flows that had to move for the shares to change.", summary.LeastMovedFlows)
	all.Gauge("busiest_link_ratio", "The greatest ratio of a port's installed load to its wanted load.", summary.BusiestLink)
	all.Gauge("too_wide_prefixes", "Prefixes with more next hops than a group holds.", float64(summary.TooWide))
	all.Gauge("wanted_groups", "Groups that the routes would take with no budget.", float64(summary.WantedGroups))
	all.Gauge("wanted_groups_peak", "The most wanted groups since the agent started.", float64(summary.PeakWantedGroups))
	all.Flag("settled", "1 when nothing is left to write or to plan.", summary.Settled)
	all.Gauge("rib_prefixes", "Prefixes that BGP has a path for.", float64(summary.RIB.Prefixes))
	all.Gauge("rib_paths", "Paths that BGP holds.", float64(summary.RIB.Paths))
	all.Gauge("rib_unresolved_next_hops", "Next hops that lead to no neighbour.", float64(summary.RIB.UnresolvedNextHops))

	target := v.target(status)
	all.Flag("target_connected", "1 while the switch is connected.", target.Connected)
	all.Flag("target_primary", "1 while this agent is the switch's primary controller.", target.Primary)
	all.Counter("target_updates_total", "P4Runtime updates written.", target.Updates)
	all.Counter("target_refused_updates_total", "P4Runtime updates that the switch refused.", target.Refused)
	all.Counter("target_repairs_total", "Audits that found the switch changed behind the agent.", target.Repairs)
	all.Counter("target_stream_errors_total", "Errors that the switch sent in the P4Runtime stream, such as for a packet-out.", target.StreamErrors)
	all.Counter("link_state_errors_total", "Errors of gNMI or netlink in following the ports' links.", target.LinkStateErrors)
	for _, kind := range agentapi.FaultKinds {
		found := slices.ContainsFunc(target.Faults, func(f agentapi.Fault) bool { return f.Kind == kind })
		all.With("kind", string(kind)).Flag("target_fault", "1 while the switch refuses something that forwarding or BGP depends on.", found)
	}

	system := v.system()
	all.Flag("converged", "1 once every peer has sent its table, or the wait for them is over.", system.Phase == agentapi.Running)
	all.Flag("config_reload_failed", "1 when the last reload was refused.", system.ReloadError != "")

	links := v.Router.Links()
	all.Gauge("learned_neighbors", "Neighbours learned by ARP or ND.", float64(len(links.All)-len(links.Neighbors)))
	loads, ports := v.loads(), v.Settings.Now().Ports
	counters, drops := v.meter.reading()
	for _, i := range links.Interfaces {
		s, load := all.With("port", fmt.Sprint(i.Port)), loads[i.Port]
		s.Flag("port_up", "1 unless the link that the port follows is down.", links.Up(i.Port))
		s.Gauge("port_wanted_load_ratio", "The port's part of the traffic, by the weights that routes ask for.", load.Wanted)
		s.Gauge("port_installed_load_ratio", "The port's part of the traffic, by the weights in the switch.", load.Installed)
		if load.Measured != nil {
			s.Gauge("port_measured_load_ratio", "The port's part of the bytes sent between the last two readings of the counters.", *load.Measured)
		}
		if c, ok := counters[i.Port]; ok {
			s.Counter("port_sent_bytes_total", "Bytes that the port has sent.", c.OutBytes)
			s.Counter("port_sent_packets_total", "Packets that the port has sent.", c.OutPackets)
			s.Counter("port_received_bytes_total", "Bytes that the port has received.", c.InBytes)
			s.Counter("port_received_packets_total", "Packets that the port has received.", c.InPackets)
		}
		s.With("name", ports.Find(i.Port).Label()).Gauge("port_info", "1, with the port's name.", 1)
	}
	for _, d := range drops {
		all.With("reason", string(d.Reason)).Counter("dropped_packets_total", "Packets that the pipeline has dropped.", d.Packets)
	}
	for reason, name := range puntNames {
		if name != "" { // samples have metrics of their own
			all.With("reason", name).Counter("punted_packets_total", "Packets that passed the switch's meters and came to the agent.", v.punts[reason].Load())
		}
	}

	for _, p := range v.Router.Speaker.Peers() {
		s := all.With("peer", p.Name)
		s.Flag("peer_up", "1 while the session is established.", p.State == bgp.Established)
		s.Gauge("peer_received_paths", "Paths held from the peer, before policy.", float64(p.Received))
		s.Gauge("peer_accepted_paths", "Paths from the peer that passed policy.", float64(p.Accepted))
		s.Gauge("peer_stale_paths", "Paths kept while the peer restarts.", float64(p.Stale))
		s.Gauge("peer_advertised_prefixes", "Prefixes advertised to the peer.", float64(p.Advertised))
		s.Counter("peer_flaps_total", "Established sessions that have ended.", p.Flaps)
		s.Counter("peer_received_updates_total", "UPDATE messages from the peer.", p.UpdatesReceived)
		s.Counter("peer_sent_updates_total", "UPDATE messages to the peer.", p.UpdatesSent)
		s.Counter("peer_malformed_updates_total", "Malformed UPDATE messages that the session survived.", p.MalformedUpdates)
	}
	v.collectBFD(all)
}
