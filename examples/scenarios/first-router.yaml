# The first-router problem (Centralium, figure 2).
#
# Two layers, old-fa and edge, give way to one, new-fa. The first new switch
# offers a shorter AS path than all the old ones, so plain BGP sends it
# everything. The RPAs have the fabric use every way to the backbone alike.
#
#   headgate lab run first-router.yaml                  passes
#   headgate lab run first-router.yaml --without-rpa    fails
format: 1
name: first-router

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

rpas:
  - name: equalize
    path-selection:
      - name: any-way-up
        destination: {communities: ["65000:1"]}
        path-sets:
          # A switch hears the default route only from the tier above it.
          - signatures: [{origin-as: 64512, peers: {names: [fsw-*, ssw-*, old-fa-*, new-fa-*]}}]

demands:
  - {from: rsw-*, to: 0.0.0.0/0}

steps:
  - apply-rpa: {name: equalize, nodes: rsw-*}
  - apply-rpa: {name: equalize, nodes: fsw-*}
  - apply-rpa: {name: equalize, nodes: ssw-*}
  - add: new-fa-1
  - add: [new-fa-2, new-fa-3, new-fa-4]
  - drain: old-fa-*
  - remove: [old-fa-*, edge-*]
  - remove-rpa: {name: equalize, nodes: ssw-*}
  - remove-rpa: {name: equalize, nodes: [fsw-*, rsw-*]}

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: no-funnel, check: max-share, nodes: [old-fa-*, new-fa-*], share: 40%}   # 25% is an even split
