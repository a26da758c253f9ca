format: 1
name: filter
topology:
  fabric: {pods: 2, racks: 2, planes: 2, spines: 1, backbone: 2, aggregate: true}
  nodes:
    - {name: stray, tier: 7, originate: [{prefix: 198.51.100.0/24}]}
  links:
    - {a: stray, b: eb-*}
budget: {quiet: 100ms}
demands:
  - {from: rsw-*, to: [0.0.0.0/0, stray]}
  - {from: eb-*, to: rsw-*}
checks:
  - check: no-loop
  - check: no-black-hole
intent:
  filter: {at: ssw-*, peers: eb-*, in: [0.0.0.0/0], out: [10.128.0.0/9 le 23]}
