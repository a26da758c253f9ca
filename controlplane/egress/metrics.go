package egress

import "github.com/prometheus/client_golang/prometheus"

// metrics reads the status at each scrape.
type metrics struct{ controller *Controller }

// Describe says nothing, which makes the collector an unchecked one.
func (metrics) Describe(chan<- *prometheus.Desc) {}

func (m metrics) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType) func(string, string, float64, prometheus.Labels) {
		return func(name, help string, value float64, labels prometheus.Labels) {
			desc := prometheus.NewDesc("headgate_egress_"+name, help, nil, labels)
			metric, err := prometheus.NewConstMetric(desc, kind, value)
			if err != nil {
				metric = prometheus.NewInvalidMetric(desc, err)
			}
			out <- metric
		}
	}
	gauge, counter := emit(prometheus.GaugeValue), emit(prometheus.CounterValue)
	flag := map[bool]float64{true: 1}
	s := m.controller.Status()

	for _, state := range []State{Waiting, Steering, Holding, Released} {
		gauge("state", "1 for the state that the controller is in.", flag[s.State == state], prometheus.Labels{"state": string(state)})
	}
	gauge("shadow", "1 where no router is told.", flag[s.Shadow], nil)
	counter("cycles_total", "Cycles run.", float64(s.Cycles), nil)
	gauge("cycle_duration_seconds", "Time that the last cycle took.", s.CycleTook.Seconds(), nil)
	gauge("prefixes", "Prefixes that have a route.", float64(s.Prefixes), nil)
	gauge("dscp_routes", "Entries wanted in the DSCP tables.", float64(s.DSCPRoutes), nil)
	gauge("overrides_capacity", "The cap on overrides.", float64(m.controller.cfg.MaxOverrides), nil)
	counter("overrides_announced_total", "Overrides that were new, or got other exits.", float64(m.controller.counts.announced.Load()), nil)
	counter("overrides_withdrawn_total", "Overrides that ended, or lost their exits.", float64(m.controller.counts.withdrawn.Load()), nil)

	audits, raised := map[Audit]float64{auditPending: 0, auditAccepted: 0, auditConfirmed: 0, auditFailed: 0, auditShadowed: 0}, map[AlarmKind]float64{}
	for _, o := range s.Overrides {
		audits[o.Audit]++
	}
	for audit, n := range audits {
		gauge("overrides", "Overrides in force, by the audit's finding.", n, prometheus.Labels{"audit": string(audit)})
	}
	for _, a := range s.Alarms {
		raised[a.Kind]++
	}
	for _, kind := range alarmKinds {
		gauge("alarms", "Alarms that are raised.", raised[kind], prometheus.Labels{"kind": string(kind)})
	}
	for input, fates := range s.Records {
		for fate, n := range fates {
			counter("records_total", "Records received, by what became of them.", float64(n), prometheus.Labels{"input": input, "fate": fate})
		}
	}
	for _, r := range s.Routers {
		labels := prometheus.Labels{"router": r.Name}
		gauge("session_up", "1 while the iBGP session is established.", flag[r.Session], labels)
		gauge("bmp_up", "1 while the BMP feed is connected.", flag[r.BMP], labels)
		gauge("routes", "Routes that the router has reported.", float64(r.Routes), labels)
	}
	for _, l := range s.Interfaces {
		const bytesPerMbit = 1e6 / 8
		labels := prometheus.Labels{"link": linkName(l.Name, l.NextHop)}
		gauge("link_capacity_bytes_per_second", "The link's capacity.", bytesPerMbit*l.CapacityMbps, labels)
		gauge("link_demand_bytes_per_second", "What BGP alone would put on the link.", bytesPerMbit*l.DemandMbps, labels)
		gauge("link_projected_bytes_per_second", "What the overrides leave on the link.", bytesPerMbit*l.ProjectedMbps, labels)
		gauge("link_excess_bytes_per_second", "Overload that could not be relieved.", bytesPerMbit*l.ExcessMbps, labels)
		if l.MeasuredMbps != nil {
			gauge("link_measured_bytes_per_second", "What the link was seen to send.", bytesPerMbit**l.MeasuredMbps, labels)
		}
	}
}
