package fleet_test

import (
	"testing"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/lab"
)

func TestARolloutDrainsASlicedBlock(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	result, err := scenarioOf(t, `
topology: {mesh: {blocks: 4, bandwidth: 100G, block: {leaves: 1, spines: 2}}}
budget: {quiet: 10ms}
slicing: {quota: {groups: 8, members: 256}, slices: [{name: red}, {name: green}]}
flows: 200
demands: [{from: block-1, to: block-2, rate: 150G}]
steps: [{name: drain, drain: block-3-spine-*}]
checks: [{check: max-share, nodes: block-3, share: 1%, after: drain}]
`).Run(t.Context(), lab.Options{Controller: r.API})
	if must(t, err); !result.Passed {
		t.Error(result)
	}
}
