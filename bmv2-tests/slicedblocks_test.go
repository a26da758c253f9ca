//go:build bmv2 && linux

package bmv2tests

// slicedBlocks would overload the links of its busy pair unless the plan followed the counters.
func slicedBlocks(u labUser) {
	u.run(u.write(`
topology: {mesh: {blocks: 3, bandwidth: 100G, block: {leaves: 1, spines: 2}}}
budget: {quiet: 50ms}
slicing: {demands: measured, probe-interval: 1s, quota: {groups: 8, members: 256}, slices: [{name: red}, {name: green}]}
flows: 200
demands: [{name: first, from: block-1, to: block-2, rate: 300G}, {name: second, from: block-3, to: block-1, rate: 1G}]
steps:
  - set-rates: {first: 0, second: 300G}
  - set-rates: {second: 50G}
  - drain: block-2
  - undrain: block-2
  - stop-slice: red
  - stop-slice: green
  - fail: {a: block-2-spine-1, b: block-1-spine-1}
checks: [{check: no-black-hole, when: settled}]
`))
}
