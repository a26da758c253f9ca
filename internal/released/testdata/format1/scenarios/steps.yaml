format: 1
name: steps
description: Every key but those of slices, egress and policy.
topology:
  containerlab: {file: edge.clab.yaml, hosts: server}
  fabric: {pods: 1, racks: 2, planes: 2, spines: 1, grids: 1, uplinks: 1, backbone: 1, aggregate: true}
  nodes:
    - {name: extra, count: 2, role: spare, tier: 2, asn: 65400, originate: [{prefix: 172.16.0.0/24, count: 2, communities: ["65400:1"], packets: accept}]}
  links:
    - {a: extra-*, b: rsw-*, count: 2, bandwidth: 100G}
    - {a: gateway, b: eb-1}
  speed: 400G
  absent: extra-2
budget: {groups: 16, members: 256, group-size: 32, tolerance: 0.1, quiet: 50ms}
flows: 500
jitter: 10ms
timeout: 90s
seed: 7
rpas:
  - {name: two-up, path-selection: [{name: s, destination: {communities: ["65000:1"]}, native-minimum: {next-hops: 2, on-violation: drain}}]}
  - {name: unused, route-attribute: [{name: s, destination: {prefixes: [0.0.0.0/0]}, advertise-bandwidth: 10G, expires-after: 10m}]}
demands:
  - {from: rsw-1-1, to: [rsw-1-2, 0.0.0.0/0], rate: 10G}
steps:
  - {name: protect, apply-rpa: {name: two-up, nodes: role=rsw}, one-by-one: true}
  - drain: ssw-1-1
  - undrain: ssw-1-1
  - add: extra-2
  - {fail: {a: extra-1, b: rsw-1-1, parallel: 2}, excuse: [no-black-hole]}
  - restore: {a: extra-1, b: rsw-1-1, parallel: 2}
  - restart: fsw-1-1
  - originate: {prefix: 172.17.0.0/24, count: 2, communities: ["65400:2"], packets: discard, nodes: extra-1}
  - withdraw: {prefix: 172.17.0.0/24, count: 2, nodes: extra-1}
  - {remove: extra-2, excuse: [no-black-hole]}
removal:
  - remove-rpa: {name: two-up, nodes: role=rsw}
checks:
  - check: no-loop
  - check: no-black-hole
  - {name: spines, check: max-share, nodes: role=ssw, share: 60%, after: protect}
  - {name: uplinks, check: max-share, links: {a: rsw-1-1, b: fsw-*, parallel: 1}, share: 30%, when: settled}
  - {check: peak-groups, nodes: role=rsw, groups: 8}
  - {check: max-loss, share: 50%}
