format: 1
name: equalize
topology:
  fabric: {pods: 1, racks: 2, planes: 2, spines: 2}
  nodes:
    - {name: old-fa, count: 4, tier: 4, originate: []}
    - {name: new-fa, count: 4, tier: 4, originate: []}
    - {name: edge, count: 2, tier: 5, originate: []}
    - {name: eb, count: 2, tier: 6, asn: 64512, originate: [{prefix: 0.0.0.0/0, communities: ["65000:1"]}]}
  links:
    - {a: ssw-*, b: [old-fa-*, new-fa-*]}
    - {a: old-fa-*, b: edge-*}
    - {a: [edge-*, new-fa-*], b: eb-*}
  absent: new-fa-*
budget: {quiet: 100ms}
demands:
  - {from: rsw-*, to: 0.0.0.0/0}
checks:
  - check: no-loop
  - check: no-black-hole
  - {name: no-funnel, check: max-share, nodes: [old-fa-*, new-fa-*], share: 40%}
intent:
  destination: {communities: ["65000:1"]}
  equalize: {add: new-fa-*, retire: [old-fa-*, edge-*]}
