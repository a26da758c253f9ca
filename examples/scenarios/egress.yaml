# A private peering that is too small for the evening's demand.
#
#   edge --- 10G --- isp
#      \             /
#      100G - transit
#
# BGP knows nothing of capacity, and sends everything the short way. The egress
# controller learns the routes by BMP and the traffic by sFlow, and moves just
# enough to transit. Without it, the peering is asked for twice what it can carry.
format: 1
topology:
  nodes:
    - {name: edge, asn: 64500, originate: []}
    - {name: isp, asn: 64501, originate: [{prefix: 198.51.100.0/29, count: 32}]}
    - {name: transit, asn: 64502, originate: []}
  links:
    - {a: edge, b: [isp, transit]}
    - {a: transit, b: isp}
budget: {groups: 8, quiet: 50ms}
egress:
  router: edge
  cycle: 1s
  exits:
    - {to: isp, capacity: 10G}
    - {to: transit, capacity: 100G}
demands:
  - {from: edge, to: isp, rate: 5G}
flows: 2000
steps:
  - {name: evening, scale-demands: 4}
  - {name: night, scale-demands: 1}
  - {name: next evening, scale-demands: 4}
  - {name: crash, kill-egress: edge}
checks:
  - check: no-loop
  - check: no-black-hole
  - check: peak-groups
  - {check: relieved, cycles: 2}
  - {name: overrides-go, check: plain-bgp, at: night}
  - {name: fails-safe, check: plain-bgp, at: crash}
