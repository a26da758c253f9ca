format: 1
topology:
  nodes:
    - {name: leaf-1, tier: 1, originate: []}
    - {name: leaf-2, tier: 1, originate: [{prefix: 10.2.0.0/24}]}
    - {name: spine, tier: 2, originate: []}
  links:
    - {a: leaf-*, b: spine}
budget: {quiet: 50ms}
rpas:
  - name: known-prefixes
    route-filter:
      - {name: from-leaf-2, peers: {names: [leaf-2]}, in: {allow: [10.2.0.0/24]}}
demands:
  - {from: leaf-1, to: leaf-2}
steps:
  - apply-rpa: {name: known-prefixes, nodes: spine}
checks:
  - check: no-black-hole
