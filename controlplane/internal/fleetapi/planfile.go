package fleetapi

import (
	"slices"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/headgate/headgate/controlplane/internal/scenario"
	"github.com/headgate/headgate/controlplane/internal/topology"
	"github.com/headgate/headgate/internal/yamlfile"
)

// LoadRequest checks a plan file, and returns a request with its text and that of the file that it names.
func LoadRequest(path string) (r Request, err error) {
	data, err := scenario.ReadFile(path)
	if err != nil {
		return r, err
	}
	if _, err := scenario.Parse(path, data); err != nil {
		return r, err
	}
	r.Source, r.Plan = path, utf8Text(data)
	named, err := ContainerlabOf(path, data)
	if named != "" {
		_, data, err = scenario.Beside(path)(named)
		r.Containerlab = utf8Text(data)
	}
	return r, err
}

// utf8Text is for a file that has been parsed, and so is UTF-8 or marked UTF-16.
func utf8Text(data []byte) string {
	text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	return string(text)
}

// ContainerlabOf returns the file that a plan's topology names, or "".
func ContainerlabOf(source string, plan []byte) (string, error) {
	var head struct {
		yamlfile.Foreign
		Topology struct {
			yamlfile.Foreign
			Containerlab struct {
				yamlfile.Foreign
				File string `yaml:"file"`
			} `yaml:"containerlab"`
		} `yaml:"topology"`
	}
	_, err := yamlfile.Decode(source, plan, &head)
	return head.Topology.Containerlab.File, err
}

// ByHand reports whether an action is for people. A controller changes RPAs and drains, on switches that have an agent.
func ByHand(t *topology.Topology, a scenario.Action) bool {
	return !slices.Contains([]scenario.Verb{scenario.ApplyRPA, scenario.RemoveRPA, scenario.Drain, scenario.Undrain}, a.Verb) ||
		slices.ContainsFunc(a.Nodes, func(id topology.NodeID) bool { return t.Nodes[id].Kind != topology.Headgate })
}
