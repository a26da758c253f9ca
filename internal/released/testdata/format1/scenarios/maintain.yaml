format: 1
name: maintain
topology:
  nodes:
    - {name: du, tier: 1, originate: []}
    - {name: uu, count: 4, tier: 2, originate: []}
    - {name: eb, count: 4, tier: 3, asn: 64512, originate: [{prefix: 172.16.0.0/24, count: 20}]}
  links:
    - {a: du, b: uu-*, count: 2}
    - {a: "uu-[12]", b: eb-1, bandwidth: 400G}
    - {a: uu-*, b: eb-2, bandwidth: 200G}
    - {a: "uu-[123]", b: eb-3, bandwidth: 100G}
    - {a: uu-*, b: eb-4, bandwidth: 100G}
budget: {quiet: 100ms}
jitter: 200ms
demands:
  - {from: du, to: eb-4, rate: 500G}
checks:
  - check: no-loop
  - check: no-black-hole
  - {check: peak-groups, nodes: du, groups: 2}
intent:
  destination: {prefixes: [172.16.0.0/16 le 24]}
  maintain: {switches: [eb-1, eb-2]}
