# Four blocks with no spine, and four slices. block-1 sends block-2 more than
# their own links can carry, so the plan takes some of it through the others.
#
# One slice then goes wrong. Only its own flows suffer, and only until the
# switches' probes find it out. With "probe-interval: 0s" they suffer until it is evicted.
format: 1
topology:
  mesh: {blocks: 4, links: 2, bandwidth: 100G}
budget: {quiet: 50ms}
slicing:
  probe-interval: 100ms
  heartbeat-timeout: 2s
  quota: {groups: 8, members: 256}
  slices: [{name: red}, {name: green}, {name: blue}, {name: amber}]
demands:
  - {from: block-1, to: block-2, rate: 320G}
  - {from: block-3, to: block-4, rate: 120G}
  - {from: block-*, to: block-*, rate: 240G}
flows: 4000
steps:
  - misroute: red
  - evict: red
  - mend: red
  - readmit: red
  - stop-slice: green
  - {name: cut, fail: {a: block-1, b: block-2, parallel: 1}}
checks:
  - check: no-loop
  - check: follows-plan
  - {name: contained, check: max-loss, share: 28%}
  - {check: recovers, within: 1s}
