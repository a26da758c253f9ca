format: 1
name: decommission
topology:
  fabric: {pods: 1, racks: 2, planes: 2, spines: 2, grids: 4, uplinks: 1, backbone: 1}
budget: {quiet: 100ms}
demands:
  - {from: rsw-*, to: 0.0.0.0/0}
checks:
  - check: no-loop
  - check: no-black-hole
  - {name: no-funnel, check: max-share, nodes: fadu-*, share: 38%}
intent:
  name: retire
  decommission: {switches: [ssw-*-1, fadu-*-1], minimum: 75%}
