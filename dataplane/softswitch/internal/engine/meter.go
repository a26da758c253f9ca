package engine

import (
	"sync"
	"sync/atomic"
	"time"
)

// Counter counts packets, and their bytes as they were received.
type Counter struct{ Packets, Bytes atomic.Int64 }

func (c *Counter) count(p *packet) {
	if p.traced {
		return
	}
	c.Packets.Add(1)
	c.Bytes.Add(int64(len(p.frame)))
}

// Rates configures a meter, in packets or bytes, and those a second.
type Rates struct{ Committed, CommittedBurst, Peak, PeakBurst int64 }

// Meter is the two-rate three-colour marker of RFC 2698. Without rates it marks all green.
type Meter struct {
	mu              sync.Mutex
	bytes           bool
	rates           *Rates
	committed, peak float64 // tokens
	filled          time.Time
}

type colour uint8

const (
	green colour = iota
	yellow
	red
)

// Set replaces the rates, which may be nil, and fills both buckets.
func (m *Meter) Set(r *Rates) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.rates = r; r != nil {
		m.committed, m.peak, m.filled = float64(r.CommittedBurst), float64(r.PeakBurst), time.Now()
	}
}

// Rates returns what was set.
func (m *Meter) Rates() *Rates {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.rates
}

func (m *Meter) mark(p *packet) colour {
	if p.traced {
		return green
	}
	if m.bytes {
		return m.charge(time.Now(), float64(len(p.frame)))
	}
	return m.charge(time.Now(), 1)
}

func (m *Meter) charge(now time.Time, cost float64) colour {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.rates
	if r == nil {
		return green
	}
	if passed := now.Sub(m.filled).Seconds(); passed > 0 {
		m.committed = min(m.committed+passed*float64(r.Committed), float64(r.CommittedBurst))
		m.peak = min(m.peak+passed*float64(r.Peak), float64(r.PeakBurst))
		m.filled = now
	}
	if m.peak < cost {
		return red
	}
	m.peak -= cost
	if m.committed < cost {
		return yellow
	}
	m.committed -= cost
	return green
}
