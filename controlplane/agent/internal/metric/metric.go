// Package metric lets each part of the agent write its Prometheus metrics at a scrape, so that routing pays nothing for them.
package metric

import (
	"maps"

	"github.com/prometheus/client_golang/prometheus"
)

// Prefix starts the name of every metric.
const Prefix = "headgate_"

// Collector is a function as an unchecked [prometheus.Collector].
type Collector func(Samples)

// Describe says nothing.
func (Collector) Describe(chan<- *prometheus.Desc) {}

// Collect calls the function.
func (c Collector) Collect(out chan<- prometheus.Metric) { c(Samples{out: out}) }

// Samples sends metrics that share their labels.
type Samples struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

// With adds a label.
func (s Samples) With(name, value string) Samples {
	labels := prometheus.Labels{name: value}
	maps.Copy(labels, s.labels)
	return Samples{s.out, labels}
}

func (s Samples) send(name, help string, kind prometheus.ValueType, value float64) {
	desc := prometheus.NewDesc(Prefix+name, help, nil, s.labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s.out <- metric
}

// Gauge sends a value.
func (s Samples) Gauge(name, help string, value float64) {
	s.send(name, help, prometheus.GaugeValue, value)
}

// Counter sends a count.
func (s Samples) Counter(name, help string, value uint64) {
	s.send(name, help, prometheus.CounterValue, float64(value))
}

// Flag sends 1 or 0.
func (s Samples) Flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	s.Gauge(name, help, value)
}

// Total is a counter that need not be whole.
func (s Samples) Total(name, help string, value float64) {
	s.send(name, help, prometheus.CounterValue, value)
}
