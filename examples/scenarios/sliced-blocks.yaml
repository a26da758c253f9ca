# Four blocks, each a small Clos. The controllers are told no demand: they read the switches' counters.
#
# The busy pair sends more than its own two links carry, so the rest must go through other blocks.
# The load then moves to another pair, and the fabric meets one fault after another.
format: 1
topology:
  mesh: {blocks: 4, bandwidth: 100G, block: {leaves: 2, spines: 2}}
budget: {quiet: 50ms}
slicing:
  demands: measured
  heartbeat-timeout: 2s
  quota: {groups: 8, members: 256}
  slices: [{name: red}, {name: green}]
demands:
  - {name: morning, from: block-1, to: block-2, rate: 250G}
  - {name: evening, from: block-3, to: block-1, rate: 10G}
flows: 400
steps:
  - {name: shift, set-rates: {morning: 10G, evening: 220G}}
  - {name: cut, fail: {a: block-3-spine-1, b: block-1-spine-1}}
  - drain: block-4
  - undrain: block-4
  - {name: night, set-rates: {evening: 70G}}
  - stop-slice: red
  - stop-slice: green
  - {name: cut in transit, fail: {a: block-2-spine-2, b: block-1-spine-2}}
  - {name: cut in a block, fail: {a: block-1-leaf-1, b: block-1-spine-1}}
  - {name: drain alone, drain: block-4}
checks:
  - {check: no-loop, when: settled}
  - {check: no-black-hole, when: settled}
  - {name: drained-is-idle, check: max-share, nodes: block-4, share: 1%, after: drain alone, when: settled}
