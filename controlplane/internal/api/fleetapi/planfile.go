package fleetapi

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

// LoadRequest checks a plan file, and returns a request with its text and those of the files that it names.
func LoadRequest(path string) (Request, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return Request{}, err
	}
	r := Request{Source: path, Plan: yamlfile.Text(data), Files: map[string]string{}}
	_, err = scenario.ParseWith(path, data, func(name string) (string, []byte, error) {
		found, data, err := scenario.Beside(path)(name)
		if err == nil {
			r.Files[name] = yamlfile.Text(data)
		}
		return found, data, err
	})
	return r, err
}

// ByHand reports whether an action is for people. A controller changes RPAs, drains, states and policies, on switches that have an agent.
func ByHand(t *topology.Topology, a scenario.Action) bool {
	return !slices.Contains([]scenario.Verb{scenario.ApplyRPA, scenario.RemoveRPA, scenario.Drain, scenario.Undrain, scenario.SetState, scenario.StagePolicy}, a.Verb) ||
		slices.ContainsFunc(a.Nodes, func(id topology.NodeID) bool { return t.Nodes[id].Kind != topology.Headgate })
}
