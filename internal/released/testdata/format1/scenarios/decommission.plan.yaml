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

# The rest was made by "headgate plan compile", from:
#
#   intent:
#     name: retire
#     decommission: {switches: [ssw-*-1, fadu-*-1], minimum: 75%}

rpas:
  - name: retire-1
    description: Stop drawing traffic once too few ways up are left, but stay as a last resort.
    path-selection:
      - name: enough-uplinks
        destination: {prefixes: ["0.0.0.0/0"]}
        native-minimum: {percent: 75%, of: {names: [fadu-*]}, on-violation: drain}

steps:
  - apply-rpa: {name: retire-1, nodes: [ssw-*-1]}
  # Drain nearest first, and few of any switch's ways up at a time.
  - drain: [fadu-1-1]
  - drain: [fadu-2-1]
  - drain: [fadu-3-1]
  - drain: [fadu-4-1]
  - drain: [ssw-*-1]
  - remove: [ssw-*-1, fadu-*-1]
  - remove-rpa: {name: retire-1, nodes: [ssw-*-1]}
