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
intent:
  prefer: {primary: primary-*, backup: backup-*, min-next-hops: 2}
