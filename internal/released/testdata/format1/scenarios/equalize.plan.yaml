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

# The rest was made by "headgate plan compile", from:
#
#   intent:
#     destination: {communities: ["65000:1"]}
#     equalize: {add: new-fa-*, retire: [old-fa-*, edge-*]}

rpas:
  - name: equalize-1
    description: Use every path towards the origin, whatever its length.
    path-selection:
      - name: any-length
        destination: {communities: ["65000:1"]}
        path-sets:
          - signatures: [{peers: {names: [fsw-1-*]}}]
  - name: equalize-2
    description: Use every path towards the origin, whatever its length.
    path-selection:
      - name: any-length
        destination: {communities: ["65000:1"]}
        path-sets:
          - signatures: [{peers: {names: [ssw-*]}}]
  - name: equalize-3
    description: Use every path towards the origin, whatever its length.
    path-selection:
      - name: any-length
        destination: {communities: ["65000:1"]}
        path-sets:
          - signatures: [{peers: {names: [old-fa-*, new-fa-*]}}]

steps:
  # Install farthest from the origin first.
  - apply-rpa: {name: equalize-1, nodes: [rsw-1-*]}
  - apply-rpa: {name: equalize-2, nodes: [fsw-1-*]}
  - apply-rpa: {name: equalize-3, nodes: [ssw-*]}
  # Add nearest first, and of each wave one before the rest.
  - add: [new-fa-1]
  - add: [new-fa-2, new-fa-3, new-fa-4]
  - drain: [old-fa-*]
  - drain: [edge-*]
  - remove: [old-fa-*, edge-*]
  # Remove nearest first.
  - remove-rpa: {name: equalize-3, nodes: [ssw-*]}
  - remove-rpa: {name: equalize-2, nodes: [fsw-1-*]}
  - remove-rpa: {name: equalize-1, nodes: [rsw-1-*]}
