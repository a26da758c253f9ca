# Two leaves on two old spines, and the larger spine that is to take their place. docs/tutorials/fabric.md runs it.
format: 1
topology:
  nodes:
    - {name: leaf-1, role: leaf, tier: 1, originate: [{prefix: 10.1.0.0/24}]}
    - {name: leaf-2, role: leaf, tier: 1, originate: [{prefix: 10.2.0.0/24}]}
    - {name: old, count: 2, role: spine, tier: 2, asn: 65200, originate: []}
    - {name: new, role: spine, tier: 2, asn: 65200, originate: []}
  links:
    - {a: role=leaf, b: role=spine}
budget: {quiet: 100ms}
