# Three agents' files and one of FRR's, as they run. A third spine comes in, and FRR's spine goes.
format: 1
name: configs

topology:
  configs: agents
  nodes:
    - {name: leaf-*, role: leaf, tier: 1}
    - {name: spine-*, role: spine, tier: 2}
    - {name: spine-3, role: spine, tier: 2, asn: 65000, originate: []}
  links:
    - {a: leaf-1, b: spine-2, ports: [swp52, swp1]} # unnumbered, so no subnet tells
    - {a: role=leaf, b: spine-3}
  absent: spine-3

budget: {quiet: 10ms}

demands:
  - {from: role=leaf, to: [role=leaf, 0.0.0.0/0]}

steps:
  - add: spine-3
  - drain: spine-2
  - remove: spine-2
