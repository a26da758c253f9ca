package snapshot

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Topology is that of a scenario which finds the snapshot's folder at a path.
func (s *Snapshot) Topology(folder string) Object {
	var nodes []Object
	for _, name := range slices.Sorted(maps.Keys(s.Nodes)) {
		node := maps.Clone(s.Nodes[name])
		maps.DeleteFunc(node, func(_ string, value any) bool { return value == "" || value == uint8(0) })
		if len(node) > 1 {
			nodes = append(nodes, node)
		}
	}
	return Object{"configs": path.Join(folder, fleetapi.AgentsFolder), "nodes": nodes, "links": s.Links}
}

// Describe adds the scenario to the files. Where the lab and the planner would refuse that, it warns.
func (s *Snapshot) Describe(traffic Traffic, now time.Time) {
	keys := []key{{"format", 1}, {"name", "snapshot"}, {"topology", s.Topology("")}}
	ground, err := scenario.ParseWith(fleetapi.ScenarioFile, []byte(document(keys...)), scenario.Bundle(s.Files))
	if err != nil {
		s.warnf("it cannot be rehearsed as it is, and lacks its RPAs and traffic: %v", err)
	} else {
		var documents Documents
		var start []Object
		for _, a := range CatchUp(ground, s.Switches, &documents) {
			if a.Verb != scenario.Restore && a.Verb != scenario.Undrain { // only a change in the midst of the snapshot makes those
				start = append(start, Steps(ground.Topology, a, nil)...)
			}
		}
		s.Warnings = append(s.Warnings, ground.Warnings...)
		keys = append(keys, key{"rpas", documents.List()}, key{"start", start}, key{"demands", s.demands(ground, traffic)})
	}
	head := fmt.Sprintf("%s at %s.", fleetapi.SnapshotMark, now.UTC().Format(time.RFC3339))
	s.Files[fleetapi.ScenarioFile] = yamlfile.Comment(head) + document(keys...)
}

// A key stands at the top of a file.
type key struct {
	name  string
	value any
}

// document is YAML for people to read, without the keys that have nothing.
func document(keys ...key) string {
	file := yamlfile.Mapping()
	for _, k := range keys {
		file = file.With(k.name, valueOf(json.NewDecoder(bytes.NewReader(encode(k.value)))))
	}
	return file.Document()
}

func encode[T any](value T) []byte {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err) // all of ours has been read from JSON, or is plain
	}
	return text
}

// valueOf reads what encode has written, in its order.
func valueOf(d *json.Decoder) (v yamlfile.Value) {
	d.UseNumber()
	switch token, _ := d.Token(); token { // it is sound, so there is no error
	case nil:
		return v
	case json.Delim('{'):
		for v = yamlfile.Mapping(); d.More(); {
			name := valueOf(d).Text()
			v = v.With(name, valueOf(d))
		}
	case json.Delim('['):
		var items []yamlfile.Value
		for d.More() {
			items = append(items, valueOf(d))
		}
		v = yamlfile.ListEvenIfEmpty(items)
	default:
		return yamlfile.Scalar(fmt.Sprint(token))
	}
	_, _ = d.Token() // its end
	return v
}
