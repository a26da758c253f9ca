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

# The rest was made by "headgate plan compile", from:
#
#   intent:
#     destination: {prefixes: [172.16.0.0/16 le 24]}
#     maintain: {switches: [eb-1, eb-2]}

rpas:
  - name: maintain-1
    description: Weigh each way up by the capacity that the drain leaves it.
    route-attribute:
      - name: weights-beforehand
        destination: {prefixes: ["172.16.0.0/16 ge 16 le 24"]}
        weights:
          - {signatures: [{peers: {names: [uu-1, "uu-1#*", uu-2, "uu-2#*", uu-3, "uu-3#*"]}}], weight: 2}
          - {signatures: [{peers: {names: [uu-4, "uu-4#*"]}}], weight: 1}
  - name: maintain-2
    description: Weigh each way up by the capacity that the drain leaves it.
    route-attribute:
      - name: weights-beforehand
        destination: {prefixes: ["172.16.0.0/16 ge 16 le 24"]}
        weights:
          - {signatures: [{peers: {names: [eb-3, "eb-3#*", eb-4, "eb-4#*"]}}], weight: 1}
          - {signatures: [{peers: {names: [eb-1, "eb-1#*", eb-2, "eb-2#*"]}}], weight: 0}

steps:
  # Install farthest from the origin first.
  - apply-rpa: {name: maintain-1, nodes: ["du"]}
  - apply-rpa: {name: maintain-2, nodes: [uu-*]}
  - drain: [eb-1, eb-2]

removal:
  # Once the work is done.
  - undrain: [eb-1, eb-2]
  - remove-rpa: {name: maintain-2, nodes: [uu-*]}
  - remove-rpa: {name: maintain-1, nodes: ["du"]}
