package scenario

import "github.com/headgate/headgate/controlplane/internal/fabric/topology"

// Loads is traffic that was worked out from the tables, and not sent as packets.
type Loads struct {
	Total float64
	// Nodes is what crosses each switch, and Links what each side of a link sends.
	Nodes        []float64
	Links        [][2]float64
	Looped, Lost Miss
}

// Miss is traffic that does not arrive, and the way of some of it.
type Miss struct {
	Amount float64
	Path   Path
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
