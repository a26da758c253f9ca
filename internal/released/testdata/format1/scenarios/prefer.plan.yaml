format: 1
name: prefer
topology:
  fabric: {pods: 1, racks: 2, planes: 2, spines: 2}
  nodes:
    - {name: primary, count: 2, tier: 4, originate: []}
    - {name: backup, count: 2, tier: 4, originate: []}
    - {name: dmag, count: 2, tier: 5, originate: []}
    - {name: eb, count: 2, tier: 6, asn: 64512, originate: [{prefix: 0.0.0.0/0}]}
  links:
    - {a: ssw-*, b: [primary-*, backup-*]}
    - {a: primary-*, b: dmag-*}
    - {a: [dmag-*, backup-*], b: eb-*}
budget: {quiet: 100ms}
demands:
  - {from: rsw-*, to: 0.0.0.0/0}
checks:
  - check: no-loop
  - check: no-black-hole
  - {name: spines-even, check: max-share, nodes: ssw-*, share: 40%}
  - {name: backup-idle, check: max-share, nodes: backup-*, share: 1%, after: apply-rpa prefer-3 on ssw-*}

# The rest was made by "headgate plan compile", from:
#
#   intent:
#     prefer: {primary: primary-*, backup: backup-*, min-next-hops: 2}

rpas:
  - name: prefer-1
    description: Use every path towards the origin, whatever its length.
    path-selection:
      - name: any-length
        destination: {prefixes: ["0.0.0.0/0"]}
        path-sets:
          - signatures: [{peers: {names: [fsw-1-*]}}]
  - name: prefer-2
    description: Use every path towards the origin, whatever its length.
    path-selection:
      - name: any-length
        destination: {prefixes: ["0.0.0.0/0"]}
        path-sets:
          - signatures: [{peers: {names: [ssw-*]}}]
  - name: prefer-3
    description: Use the primary while it has enough next hops, and else the backup.
    path-selection:
      - name: primary-then-backup
        destination: {prefixes: ["0.0.0.0/0"]}
        path-sets:
          - {name: primary, signatures: [{peers: {names: [primary-*]}}], min-next-hops: 2}
          - {name: backup, signatures: [{peers: {names: [backup-*]}}]}

steps:
  # Those below ignore lengths meanwhile, or the switches that change first would draw all traffic or none.
  - apply-rpa: {name: prefer-1, nodes: [rsw-1-*]}
  - apply-rpa: {name: prefer-2, nodes: [fsw-1-*]}
  - apply-rpa: {name: prefer-3, nodes: [ssw-*]}
  - remove-rpa: {name: prefer-2, nodes: [fsw-1-*]}
  - remove-rpa: {name: prefer-1, nodes: [rsw-1-*]}

removal:
  # Those below ignore lengths meanwhile, or the switches that change first would draw all traffic or none.
  - apply-rpa: {name: prefer-1, nodes: [rsw-1-*]}
  - apply-rpa: {name: prefer-2, nodes: [fsw-1-*]}
  - remove-rpa: {name: prefer-3, nodes: [ssw-*]}
  - remove-rpa: {name: prefer-2, nodes: [fsw-1-*]}
  - remove-rpa: {name: prefer-1, nodes: [rsw-1-*]}
