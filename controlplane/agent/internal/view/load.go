package view

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
)

// longestReading bounds the wait for the port counters.
const longestReading = 5 * time.Second

// A meter has the last reading of the port counters, and what each port had sent since the one before.
type meter struct {
	mu      sync.Mutex
	last    map[fib.Port]fib.PortCounters
	sent    map[fib.Port]uint64
	drops   []fib.Drops
	problem string
}

func (v *View) measure(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, longestReading)
	defer cancel()
	now, err := v.Router.Plane.PortCounters(ctx)
	drops, dropsErr := v.Router.Plane.Drops(ctx)
	m := &v.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drops = drops
	if dropsErr != nil { // "show drops" gives the cause
		m.drops = nil
	}
	if err != nil {
		if err.Error() != m.problem {
			v.Log.Info("the ports' load is not measured", "cause", err)
		}
		m.last, m.sent, m.problem = nil, nil, err.Error()
		return
	}
	m.sent = map[fib.Port]uint64{}
	for port, c := range now {
		if before, ok := m.last[port]; ok && c.OutBytes >= before.OutBytes {
			m.sent[port] = c.OutBytes - before.OutBytes
		}
	}
	m.last, m.problem = now, ""
}

func (m *meter) reading() (map[fib.Port]fib.PortCounters, []fib.Drops) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.last, m.drops
}

func (v *View) loads() map[fib.Port]agentapi.Load {
	loads, links := map[fib.Port]agentapi.Load{}, v.Router.Links()
	for _, l := range v.Router.Plane.Loads() {
		// It counts for its front port, its subinterface and the bundles of both.
		front, _ := l.Port.Split()
		ports := []fib.Port{front, links.InterfaceOf(front), l.Port, links.InterfaceOf(l.Port)}
		slices.Sort(ports)
		for _, port := range slices.Compact(ports) {
			loads[port] = agentapi.Load{Wanted: loads[port].Wanted + l.Wanted, Installed: loads[port].Installed + l.Installed}
		}
	}
	v.meter.mu.Lock()
	defer v.meter.mu.Unlock()
	var total uint64
	for _, n := range v.meter.sent {
		total += n
	}
	for port, n := range v.meter.sent {
		l := loads[port]
		l.Measured = new(float64)
		*l.Measured = float64(n) / float64(max(1, total))
		loads[port] = l
	}
	return loads
}
