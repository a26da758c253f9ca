package fleet

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
)

type metrics struct {
	controller *Controller
	writes     prometheus.Histogram
}

func newMetrics(c *Controller) *metrics {
	return &metrics{c, prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: "headgate_fleet_write_duration_seconds", Help: "A change, from the controller to an agent and back.",
		Buckets: []float64{.0001, .0002, .0003, .0005, .00075, .001, .002, .005, .01, .05, .25, 1, 5},
	})}
}

func (m *metrics) observeWrite(took time.Duration) { m.writes.Observe(took.Seconds()) }

func (m *metrics) handler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m, m.writes, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// Describe names nothing, since the series come and go.
func (m *metrics) Describe(chan<- *prometheus.Desc) {}

// Collect tells of the whole fleet, whichever controller is asked.
func (m *metrics) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value int, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("headgate_fleet_"+name, help, nil, labels), prometheus.GaugeValue, float64(value))
	}
	one := map[bool]int{true: 1}
	f, states, phases, paused := m.controller.fleet, map[fleetapi.State]int{}, map[fleetapi.Phase]int{}, map[fleetapi.Phase]int{}
	for name, d := range f.Devices {
		if states[d.Current.State]++; d.Current.State == fleetapi.Unreachable {
			gauge("device_unreachable", "1 for each switch that is unreachable, and neither drained nor in maintenance.", 1, prometheus.Labels{"device": name})
		}
	}
	for _, s := range fleetapi.States {
		gauge("devices", "Switches, by how they stand to their intent.", states[s], prometheus.Labels{"state": string(s)})
	}
	for _, r := range f.Rollouts.All() {
		phases[r.Phase]++
		paused[r.Phase] += one[r.Paused != ""]
	}
	for _, p := range fleetapi.Phases {
		gauge("rollouts", "The rollouts that are listed.", phases[p], prometheus.Labels{"phase": string(p)})
		if p.Active() {
			gauge("paused_rollouts", "Those that wait for a resume.", paused[p], prometheus.Labels{"phase": string(p)})
		}
	}
	gauge("leader", "1 while this controller leads its shard.", one[m.controller.leading.Load()], nil)
	gauge("te_failing", "1 while traffic engineering has a problem.", one[f.TrafficEngineering().Current.Problem != ""], nil)
}
