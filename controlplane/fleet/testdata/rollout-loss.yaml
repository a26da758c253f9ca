format: 1
topology:
  nodes:
    - {name: leaf, tier: 1, originate: []}
    - {name: spine, tier: 2, originate: []}
    - {name: main, tier: 3, originate: [{prefix: 0.0.0.0/0}]}
    - {name: spare, count: 2, tier: 3, asn: 64512, originate: [{prefix: 0.0.0.0/0}]}
  links:
    - {a: leaf, b: [main, spine]}
    - {a: spine, b: spare-*}
budget: {quiet: 50ms}
demands:
  - {from: leaf, to: 0.0.0.0/0}
steps:
  - drain: main
checks:
  - check: no-black-hole
  - {check: max-share, nodes: spare-*, share: 65%}
