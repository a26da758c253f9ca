package scenario

import (
	"math"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// Loads is traffic, in bits a second.
type Loads struct {
	Total float64
	// Grain is what the heaviest packet stands for. It is 0 for traffic that was worked out from the tables.
	Grain float64
	// Transit is what each switch gets over its links and has no host for.
	Transit []float64
	// Nodes is what crosses each switch, and Links what each side of a link sends.
	Nodes        []float64
	Links        [][2]float64
	Looped, Lost Miss
}

// AtLeast takes from a load what sampling may have added. Its variance is at most its mean times the grain.
func (l *Loads) AtLeast(load float64) float64 { return max(0, load-sigmas*math.Sqrt(load*l.Grain)) }

// Loads returns those of the packets that were added, with its slices.
func (o *Observation) Loads() *Loads {
	return &Loads{Total: o.total, Grain: o.heaviest, Transit: o.transit, Nodes: o.nodes, Links: o.links}
}

// Miss is traffic that does not arrive, and the way of some of it.
type Miss struct {
	Amount float64
	Path   Path
}

// Add counts more, whose way it asks for if that is the first.
func (m *Miss) Add(amount float64, way func() Path) {
	if m.Amount == 0 {
		m.Path = way()
	}
	m.Amount += amount
}

// Observation returns one that shares the loads' slices, and has no groups yet.
func (l *Loads) Observation(t *topology.Topology) *Observation {
	return &Observation{
		topology: t, total: l.Total, nodes: l.Nodes, links: l.Links,
		looped: misses{l.Looped.Amount, l.Looped.Path}, lost: misses{l.Lost.Amount, l.Lost.Path},
	}
}

// Reading is what one observation gave for a check. Its text is empty where the check did not apply.
type Reading struct {
	Value float64
	Text  string
	// Held says that the check was not excused.
	Held bool
}

// Last returns what the last observation gave for one of the scenario's checks.
func (j *Judge) Last(check int) Reading { return j.records[check].last }

// Breached reports whether the last observation broke a check.
func (j *Judge) Breached() bool {
	for i, r := range j.records {
		if r.last.Held && j.scenario.Checks[i].Exceeded(r.last.Value) {
			return true
		}
	}
	return false
}

// Exceeded reports whether a value is beyond its limit, by more than rounding.
func (c *Check) Exceeded(value float64) bool { return value > c.Limit*(1+1e-9) }

// Merge takes in all that a judge of the same checks has seen.
func (j *Judge) Merge(other *Judge) {
	j.Measurements += other.Measurements
	take := func(f *finding, from finding) {
		if from.text != "" && f.yields(from.value, from.passing) {
			*f = from
		}
	}
	for i := range j.records {
		r, from := &j.records[i], &other.records[i]
		r.measurements += from.measurements
		take(&r.held, from.held)
		take(&r.excused, from.excused)
		take(&r.wanted, from.wanted)
	}
}
