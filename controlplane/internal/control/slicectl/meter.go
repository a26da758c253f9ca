package slicectl

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
)

const (
	// A window has so many readings of each switch's counters.
	leastSamples, mostSamples = 4, 16
	// leastShift is the part of the traffic that must have moved to other pairs for a new plan to be worth making.
	leastShift = 0.01
)

// Meter predicts the demands to be those of the last window. It is safe for concurrent use.
type Meter struct {
	window time.Duration

	mu       sync.Mutex
	readings map[string]*readings
	steady   []Demand
	since    time.Time
}

type readings struct {
	block string
	// past has the oldest first, and latest may be the last of them.
	past   []reading
	latest reading
}

type reading struct {
	slicespec.Traffic
	due time.Time
}

// NewMeter returns one with no readings.
func NewMeter(window time.Duration) *Meter {
	return &Meter{window: window, readings: map[string]*readings{}}
}

// Note takes a switch's counters. Windows go by when the reading was due, so that those of all switches are one.
func (m *Meter) Note(at slicespec.Place, due time.Time, counts slicespec.Traffic) {
	t := reading{counts, due}
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.readings[at.Name]
	if r == nil || r.isReset(t) {
		r = &readings{block: at.Block.Name, past: []reading{t}}
		m.readings[at.Name] = r
	}
	r.latest = t
	if due.Sub(r.past[len(r.past)-1].due) >= m.window/mostSamples {
		r.past = append(r.past, t)
	}
	for len(r.past) > 1 && due.Sub(r.past[1].due) >= m.window {
		r.past = slices.Delete(r.past, 0, 1)
	}
}

// isReset says that the switch has restarted, or its clock been set back.
func (r *readings) isReset(t reading) bool {
	for to, bytes := range t.Bytes {
		if bytes < r.latest.Bytes[to] {
			return true
		}
	}
	return t.At.Before(r.latest.At)
}

// Rates are in the order of the blocks' names. A switch that has gone silent is taken to send as it did.
func (m *Meter) Rates() []Demand {
	m.mu.Lock()
	defer m.mu.Unlock()
	rates, _ := m.rates()
	return rates
}

func (m *Meter) rates() (all []Demand, since time.Time) {
	sums := map[pair]float64{}
	for _, name := range slices.Sorted(maps.Keys(m.readings)) {
		r := m.readings[name]
		first := r.past[0]
		if since.IsZero() || first.At.Before(since) {
			since = first.At
		}
		for to, bytes := range r.latest.Bytes {
			if span := r.latest.At.Sub(first.At); span > 0 && bytes > first.Bytes[to] {
				sums[pair{r.block, to}] += 8 * float64(bytes-first.Bytes[to]) / float64(span.Nanoseconds())
			}
		}
	}
	for p, gbps := range sums {
		all = append(all, Demand{p.from, p.to, gbps})
	}
	slices.SortFunc(all, func(a, b Demand) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	return all, since
}

// Demands returns the same list until the traffic has shifted. A silent fabric keeps its last.
func (m *Meter) Demands() []Demand {
	m.mu.Lock()
	defer m.mu.Unlock()
	rates, since := m.rates()
	if len(rates) > 0 && shift(m.steady, rates) >= leastShift {
		m.steady = rates
	}
	m.since = since
	return m.steady
}

// Since is the start of the oldest window that [Meter.Demands] last went by.
func (m *Meter) Since() time.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.since
}

// shift is the part of the traffic that is between other pairs than it was. The total does not matter to a plan.
func shift(old, now []Demand) (part float64) {
	change := map[pair]float64{}
	for sign, list := range map[float64][]Demand{-1: old, 1: now} {
		var total float64
		for _, d := range list {
			total += d.Gbps
		}
		for _, d := range list {
			change[pair{d.From, d.To}] += sign * d.Gbps / total
		}
	}
	for _, c := range change {
		part += math.Abs(c) / 2
	}
	return part
}
