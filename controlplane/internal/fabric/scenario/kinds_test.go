package scenario

import (
	"strings"
	"testing"
)

func TestWhatOnlyHeadgateCanDoIsRefusedElsewhere(t *testing.T) {
	const mixed = "topology: {mesh: {blocks: 3}, frr: block-1, bird: block-2}\n"
	const rpas = "rpas: [{name: r, path-selection: [{name: s, destination: {prefixes: [10.0.0.0/8]}, native-minimum: {next-hops: 2}}]}]\n"
	for text, want := range map[string]string{
		mixed + rpas + "steps: [{apply-rpa: {name: r, nodes: block-*}}]":                                "steps[0].apply-rpa: block-1 runs FRR, and only Headgate takes RPAs",
		mixed + "steps: [{restart: block-2}]":                                                           "block-2 runs BIRD, so it has no agent to restart",
		mixed + `steps: [{originate: {prefix: 192.0.2.0/24, communities: ["rt:1:1"], nodes: block-1}}]`: "no extended community",
		mixed + "checks: [{check: peak-groups, groups: 1, nodes: block-1}]":                             "only a Headgate's groups are counted",
		"topology: {mesh: {blocks: 2, bandwidth: 1G}, frr: block-1}":                                    "topology.frr: block-1 has a link with a bandwidth",
		"topology: {mesh: {blocks: 2}, frr: block-*, bird: block-2}":                                    "topology.bird: block-2 already runs FRR",
	} {
		if _, err := Parse("s.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v, want %q", text, err, want)
		}
	}
}
