topology:
  mesh: {blocks: 3, links: 2, bandwidth: 100G}
budget: {quiet: 50ms}
slicing:
  probe-interval: 100ms
  heartbeat-timeout: 2s
  quota: {groups: 8, members: 256, labels: 16}
  slices: [{name: red, number: 1, weight: 1, quota: {groups: 9, members: 300, labels: 20}}, {name: green, number: 2, weight: 3}]
demands: [{from: block-1, to: block-2, rate: 300G}]
steps:
  - misroute: red
  - evict: red
  - mend: red
  - readmit: red
  - stop-slice: green
checks:
  - check: follows-plan
  - {check: max-loss, share: 35%}
  - {check: recovers, within: 50s}
