# The order of a rollout (Centralium, figure 10).
#
# Each FA reaches the backbone directly, and by a longer way through the DMAG.
# The RPA puts both to use. A switch that has it advertises the longer path, so
# those below that lack it send everything to its fellow. Hence it goes on
# farthest from the backbone first, and comes off nearest first. Move the step
# for fa-* to the top to see the funnel.
format: 1
name: rollout-order

topology:
  fabric: {pods: 1, racks: 2, planes: 2, spines: 1}
  nodes:
    - {name: fa, count: 2, tier: 4, originate: []}
    - {name: dmag, tier: 5, originate: []}
    - {name: eb, tier: 6, asn: 64512, originate: [{prefix: 198.51.100.0/24}]}
  links:
    - {a: fa-*, b: [ssw-*, dmag, eb]}
    - {a: dmag, b: eb}

budget: {quiet: 100ms}

rpas:
  - name: any-length
    path-selection:
      - name: every-way-up
        destination: {prefixes: [198.51.100.0/24]}
        path-sets:
          # A switch hears this prefix only from the tiers above it.
          - signatures: [{origin-as: 64512, peers: {names: [fsw-*, ssw-*, fa-*, dmag, eb]}}]

demands:
  - {from: rsw-*, to: eb}

steps:
  - apply-rpa: {name: any-length, nodes: [rsw-*, fsw-*, ssw-*]}
  - {apply-rpa: {name: any-length, nodes: fa-*}, one-by-one: true}
  - {remove-rpa: {name: any-length, nodes: fa-*}, one-by-one: true}
  - remove-rpa: {name: any-length, nodes: [ssw-*, fsw-*, rsw-*]}

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: no-funnel, check: max-share, nodes: fa-*, share: 65%}   # 50% is an even split
