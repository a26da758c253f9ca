# The last-router problem (Centralium, figure 4).
#
# SSW n of each plane is cabled only to FADU n of each grid, and those numbered 1
# are to go. Under plain BGP, SSW 1 draws its full half of the traffic while it
# has one FADU left, and that FADU gets it all. With the RPA it stops advertising
# once fewer than three of its four are in service.
#
#   headgate lab run last-router.yaml                  passes
#   headgate lab run last-router.yaml --without-rpa    fails
format: 1
name: last-router

topology:
  fabric: {pods: 1, racks: 2, planes: 2, spines: 2, grids: 4, uplinks: 1, backbone: 1}

budget: {quiet: 100ms}

rpas:
  - name: enough-uplinks
    path-selection:
      - name: three-of-four
        destination: {communities: ["65000:1"]}
        native-minimum: {percent: 75%, of: {names: [fadu-*]}, on-violation: keep-fib-warm}

demands:
  - {from: rsw-*, to: 0.0.0.0/0}

steps:
  - apply-rpa: {name: enough-uplinks, nodes: ssw-*-1}
  - {drain: fadu-*-1, one-by-one: true}
  - drain: ssw-*-1
  - remove: [ssw-*-1, fadu-*-1]

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: no-funnel, check: max-share, nodes: fadu-*, share: 38%}   # 25% is an even split among those that stay
