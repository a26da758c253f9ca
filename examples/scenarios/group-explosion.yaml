# A passing explosion of next-hop groups (Centralium, figure 5).
#
# Two of eight backbone routers are drained. Until it has heard both, a UU can
# advertise any of four link bandwidths for a prefix, and each of the DU's eight
# sessions gets there in its own time, so nearly every prefix wants a group of
# its own. The RPA fixes the DU's weights beforehand, and it wants just one.
# Without it, the budget still keeps the switch within 8 groups, and loses nothing.
#
#   headgate lab run group-explosion.yaml                  passes
#   headgate lab run group-explosion.yaml --without-rpa    passes, with many groups wanted
format: 1
name: group-explosion

topology:
  nodes:
    - {name: du, tier: 1, originate: []}
    - {name: uu, count: 4, tier: 2, originate: []}
    - {name: eb, count: 8, tier: 3, asn: 64512, originate: [{prefix: 172.16.0.0/24, count: 100}]}
  links:
    - {a: du, b: uu-*, count: 2}
    - {a: uu-*, b: eb-1, bandwidth: 800G}
    - {a: uu-*, b: eb-2, bandwidth: 400G}
    - {a: uu-*, b: "eb-[3-8]", bandwidth: 100G}

budget: {groups: 8, members: 256, quiet: 100ms}
jitter: 400ms

rpas:
  - name: fixed-weights
    route-attribute:
      - name: even
        destination: {prefixes: [172.16.0.0/16 le 24]}
        weights: [{signatures: [{peers: {names: [uu-*]}}], weight: 1}]

demands:
  - {from: du, to: eb-1}   # every prefix of eb-1, which the others have too

steps:
  - {name: fix the weights, apply-rpa: {name: fixed-weights, nodes: du}}
  - drain: [eb-1, eb-2]

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: within-budget, check: peak-groups, nodes: du, after: fix the weights}
