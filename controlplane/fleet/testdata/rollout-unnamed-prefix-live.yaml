format: 1
topology:
  nodes:
    - {name: leaf-1, tier: 1, originate: []}
    - {name: leaf-2, tier: 1, originate: [{prefix: 10.2.0.0/24}, {prefix: 10.9.0.0/24}]}
    - {name: spine, tier: 2, originate: []}
  links:
    - {a: leaf-*, b: spine}
budget: {quiet: 50ms}
