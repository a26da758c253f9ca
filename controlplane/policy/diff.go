package policy

import (
	"bytes"
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

// difference says which switches a change touches.
type difference struct {
	// Switches counts those of the fabric, before or after.
	Switches int             `json:"switches"`
	Touched  []touchedSwitch `json:"touched"`
}

// touchedSwitch is a switch whose configuration changes.
type touchedSwitch struct {
	Name string `json:"name"`
	Role string `json:"role"`
	// Added and Removed count the lines of an agent's document, of which a term has one.
	Added   int `json:"added"`
	Removed int `json:"removed"`
	// Weights says that the RPAs which carry out the weights change.
	Weights bool `json:"weights"`
}

// Diff says which switches a change from the RPL file old to the source's touches. It writes no lock.
func Diff(old string, src Source) (Answer, error) {
	s, err := scenario.Load(src.Topology)
	if err != nil {
		return nil, problem.BadInput(err)
	}
	lock, err := src.existingLock()
	if lock == nil && err == nil {
		lock, err = Source{File: old}.lock()
	}
	if err != nil {
		return nil, problem.BadInput(err)
	}
	lock = cmp.Or(lock, lower.NewLock())
	var (
		stages  [2]*lower.Stage
		weights [2]map[topology.NodeID][]lower.Weighting
		texts   [2][]byte
	)
	for i, path := range []string{old, src.File} {
		f, _, err := bind(path, s.Topology, lock)
		if err != nil {
			return nil, problem.BadInput(err)
		}
		stages[i], weights[i] = f.Stage(), weightsBySwitch(f)
	}
	d := difference{Touched: []touchedSwitch{}}
	for _, role := range s.Roles() {
		for _, id := range role.Nodes {
			if !stages[0].Inside(id) && !stages[1].Inside(id) {
				continue
			}
			d.Switches++
			texts = [2][]byte{stages[0].AppendAgent(texts[0][:0], id), stages[1].AppendAgent(texts[1][:0], id)}
			t := touchedSwitch{Name: s.Nodes[id].Name, Role: role.Name, Weights: !reflect.DeepEqual(weights[0][id], weights[1][id])}
			if same := bytes.Equal(texts[0], texts[1]); !same || t.Weights {
				t.Added, t.Removed = countLines(texts[0], texts[1])
				d.Touched = append(d.Touched, t)
			}
		}
	}
	return d, nil
}

func weightsBySwitch(f *lower.Fabric) map[topology.NodeID][]lower.Weighting {
	all, bySwitch := f.Weights(), map[topology.NodeID][]lower.Weighting{}
	slices.SortFunc(all, func(a, b lower.Weighting) int { return cmp.Compare(a.Name, b.Name) })
	for _, w := range all {
		for _, id := range w.Nodes {
			bySwitch[id] = append(bySwitch[id], lower.Weighting{Document: w.Document})
		}
	}
	return bySwitch
}

func countLines(before, after []byte) (added, removed int) {
	counts := map[string]int{}
	for line := range strings.Lines(string(before)) {
		counts[line]--
	}
	for line := range strings.Lines(string(after)) {
		counts[line]++
	}
	for _, n := range counts {
		added, removed = added+max(n, 0), removed+max(-n, 0)
	}
	return added, removed
}

func (d difference) String() string {
	var kinds []touchedSwitch
	names := map[touchedSwitch][]string{}
	for _, t := range d.Touched {
		name := t.Name
		if t.Name = ""; names[t] == nil {
			kinds = append(kinds, t)
		}
		names[t] = append(names[t], name)
	}
	var b strings.Builder
	table := texttable.New("Role", ">Touched", ">Lines added", ">Removed", "Weights", "Switches")
	for _, t := range kinds {
		table.Add(t.Role, len(names[t]), t.Added, t.Removed, map[bool]string{true: "change"}[t.Weights], texttable.Some(names[t]))
	}
	if table.Len() > 0 {
		_ = table.Print(&b) // a builder takes everything
		b.WriteString("\n")
	}
	return fmt.Sprintf("%sThe change touches %d of %s.\n", &b, len(d.Touched), texttable.Count(d.Switches, "switch"))
}
