format: 1
name: filter
topology:
  fabric: {pods: 2, racks: 2, planes: 2, spines: 1, backbone: 2, aggregate: true}
  nodes:
    - {name: stray, tier: 7, originate: [{prefix: 198.51.100.0/24}]}
  links:
    - {a: stray, b: eb-*}
budget: {quiet: 100ms}
demands:
  - {from: rsw-*, to: [0.0.0.0/0, stray]}
  - {from: eb-*, to: rsw-*}
checks:
  - check: no-loop
  - check: no-black-hole

# The rest was made by "headgate plan compile", from:
#
#   intent:
#     filter: {at: ssw-*, peers: eb-*, in: [0.0.0.0/0], out: [10.128.0.0/9 le 23]}

rpas:
  - name: filter-1
    description: Count and log what the filter would stop.
    route-filter:
      - name: trial
        peers: {names: [eb-*]}
        in: {allow: ["0.0.0.0/0"]}
        out: {allow: ["10.128.0.0/9 ge 9 le 23"]}
        log-only: true
  - name: filter-2
    description: Let only these prefixes cross.
    route-filter:
      - name: boundary
        peers: {names: [eb-*]}
        in: {allow: ["0.0.0.0/0"]}
        out: {allow: ["10.128.0.0/9 ge 9 le 23"]}

steps:
  # Only log at first. "headgate rpa list" then shows what would be stopped.
  - apply-rpa: {name: filter-1, nodes: [ssw-*]}
  - apply-rpa: {name: filter-2, nodes: [ssw-*]}
  - remove-rpa: {name: filter-1, nodes: [ssw-*]}

removal:
  - remove-rpa: {name: filter-2, nodes: [ssw-*]}
