package api

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/headgate/headgate/controlplane/linkstate/internal/lsdb"
)

func (s *Server) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(s.collect), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

func (s *Server) collect(out chan<- prometheus.Metric) {
	put := func(name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("headgate_linkstate_"+name, help, nil, labels), prometheus.GaugeValue, value)
	}
	st, one := s.status(s.State.Intent().Revision), map[bool]float64{true: 1}
	put("in_effect", "1 while the devices have confirmed routes for the latest intent and graph.", one[st.InEffect], nil)
	put("warnings", "The warnings of the status.", float64(len(st.Warnings)), nil)
	put("last_change_duration_seconds", "From the start of the last plan to the end of its last wave.", st.Last.Seconds, nil)
	for _, d := range st.Devices {
		put("session_up", "1 while a device has a session.", one[d.Up], prometheus.Labels{"device": d.Name})
		put("injected_prefixes", "Those that a device is to have, with its beacons and receipts.", float64(d.Wanted), prometheus.Labels{"device": d.Name})
	}
	snapshot := s.Engine.Snapshot()
	for _, f := range s.Fabric.Families {
		counts := map[lsdb.State]float64{lsdb.Up: 0, lsdb.OneWay: 0, lsdb.Unknown: 0, lsdb.Down: 0}
		for _, l := range snapshot.Families[f].Links {
			counts[l.State]++
		}
		for state, count := range counts {
			put("links", "The links that have been seen.", count, prometheus.Labels{"family": f.String(), "state": string(state)})
		}
	}
}
