package agent

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
)

const metricPrefix = "headgate_"

// metrics reads the agent's state at each scrape, so that routing pays nothing for it.
type metrics struct {
	agent    *Agent
	registry *prometheus.Registry
	writes   prometheus.Histogram
	punts    [len(puntNames)]atomic.Uint64
}

var puntNames = [...]string{fib.PuntLocal: "local", fib.PuntBGP: "bgp", fib.PuntARP: "arp", fib.PuntND: "nd", fib.PuntTTL: "ttl"}

func (m *metrics) observePunt(p fib.Packet) {
	if int(p.Reason) < len(m.punts) {
		m.punts[p.Reason].Add(1)
	}
}

func newMetrics(a *Agent) *metrics {
	m := &metrics{agent: a, registry: prometheus.NewRegistry(), writes: prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    metricPrefix + "target_write_duration_seconds",
		Help:    "Time that one P4Runtime Write took.",
		Buckets: prometheus.ExponentialBuckets(0.00025, 2, 16),
	})}
	m.registry.MustRegister(m, m.writes, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) observeWrite(_, _ int, took time.Duration) { m.writes.Observe(took.Seconds()) }

// Describe says nothing, which makes the collector an unchecked one.
func (m *metrics) Describe(chan<- *prometheus.Desc) {}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	all, status := samples{out: out}, m.agent.plane.Status()
	for _, r := range m.agent.warnings.judge(m.agent.log, status.Resources) {
		s := all.labelled("table", string(r.Name))
		s.gauge("table_used", "Entries in use.", float64(r.Used))
		s.gauge("table_capacity", "The least of the budget, the target's size and the limit learned from its refusals.", float64(r.Capacity))
		s.gauge("table_peak", "The most entries in use since the agent started.", float64(r.Peak))
		s.flag("table_warning", "1 from 85% of capacity until use falls to 70%.", r.Warning)
	}

	summary := m.agent.summary(status.Summary)
	all.gauge("prefixes", "Prefixes that are wanted in the switch, or held there.", float64(summary.Routes))
	all.gauge("degraded_prefixes", "Prefixes whose error is above the tolerance, or that lack a wanted next hop.", float64(summary.Degraded))
	all.gauge("waiting_prefixes", "Prefixes that are wanted and not in the switch.", float64(summary.Waiting))
	all.gauge("held_prefixes", "Prefixes found in the switch and kept until the peers have sent their tables.", float64(summary.Held))
	all.gauge("worst_error_ratio", "The most by which a next hop's installed share exceeds its wanted share; 0.05 is 5%.", summary.WorstError)
	all.gauge("mean_error_ratio", "The prefixes' mean error, weighted by traffic.", summary.MeanError)
	all.gauge("wanted_groups", "Groups that the routes would take with no budget.", float64(summary.WantedGroups))
	all.gauge("wanted_groups_peak", "The most wanted groups since the agent started.", float64(summary.PeakWantedGroups))
	all.flag("settled", "1 when nothing is left to write or to plan.", summary.Settled)
	all.gauge("rib_prefixes", "Prefixes that BGP has a path for.", float64(summary.RIB.Prefixes))
	all.gauge("rib_paths", "Paths that BGP holds.", float64(summary.RIB.Paths))
	all.gauge("rib_unresolved_next_hops", "Next hops that lead to no neighbour.", float64(summary.RIB.UnresolvedNextHops))

	target := m.agent.target(status)
	all.flag("target_connected", "1 while the switch is connected.", target.Connected)
	all.flag("target_primary", "1 while this agent is the switch's primary controller.", target.Primary)
	all.counter("target_updates_total", "P4Runtime updates written.", target.Updates)
	all.counter("target_refused_updates_total", "P4Runtime updates that the switch refused.", target.Refused)
	all.counter("target_repairs_total", "Audits that found the switch changed behind the agent.", target.Repairs)
	all.counter("target_stream_errors_total", "Errors that the switch sent in the P4Runtime stream, such as for a packet-out.", target.StreamErrors)
	all.counter("link_state_errors_total", "Errors of gNMI or netlink in following the ports' links.", target.LinkStateErrors)
	for _, kind := range agentapi.FaultKinds {
		found := slices.ContainsFunc(target.Faults, func(f agentapi.Fault) bool { return f.Kind == kind })
		all.labelled("kind", string(kind)).flag("target_fault", "1 while the switch refuses something that forwarding or BGP depends on.", found)
	}

	system := m.agent.system()
	all.flag("converged", "1 once every peer has sent its table, or the wait for them is over.", system.Phase == agentapi.Running)
	all.flag("config_reload_failed", "1 when the last reload was refused.", system.ReloadError != "")

	now := m.agent.now.Load()
	all.gauge("learned_neighbors", "Neighbours learned by ARP or ND.", float64(len(now.links.learned)))
	for _, p := range now.Ports {
		all.labelled("port", fmt.Sprint(p.ID)).flag("port_up", "1 unless the link that the port follows is down.", now.up(p))
	}
	for reason, name := range puntNames {
		all.labelled("reason", name).counter("punted_packets_total", "Packets that passed the switch's meters and came to the agent.", m.punts[reason].Load())
	}

	collectRPAs(out, m.agent.speaker.Statements())
	collectSlices(out, m.agent.slices.Statuses())
	collectEgress(all, m.agent.egress.Status())
	m.agent.exports.collect(all)

	for _, p := range m.agent.speaker.Peers() {
		s := all.labelled("peer", p.Name)
		s.flag("peer_up", "1 while the session is established.", p.State == bgp.Established)
		s.gauge("peer_received_paths", "Paths held from the peer, before policy.", float64(p.Received))
		s.gauge("peer_accepted_paths", "Paths from the peer that passed policy.", float64(p.Accepted))
		s.gauge("peer_stale_paths", "Paths kept while the peer restarts.", float64(p.Stale))
		s.gauge("peer_advertised_prefixes", "Prefixes advertised to the peer.", float64(p.Advertised))
		s.counter("peer_flaps_total", "Established sessions that have ended.", p.Flaps)
		s.counter("peer_received_updates_total", "UPDATE messages from the peer.", p.UpdatesReceived)
		s.counter("peer_sent_updates_total", "UPDATE messages to the peer.", p.UpdatesSent)
		s.counter("peer_malformed_updates_total", "Malformed UPDATE messages that the session survived.", p.MalformedUpdates)
	}
}

// samples sends metrics that share their labels.
type samples struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s samples) labelled(name, value string) samples {
	return samples{s.out, prometheus.Labels{name: value}}
}

func (s samples) send(name, help string, kind prometheus.ValueType, value float64) {
	desc := prometheus.NewDesc(metricPrefix+name, help, nil, s.labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s.out <- metric
}

func (s samples) gauge(name, help string, value float64) {
	s.send(name, help, prometheus.GaugeValue, value)
}

func (s samples) counter(name, help string, value uint64) {
	s.send(name, help, prometheus.CounterValue, float64(value))
}

func (s samples) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}
