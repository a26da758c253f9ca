topology:
  nodes:
    - {name: edge, asn: 64500, originate: []}
    - {name: isp, asn: 64501, originate: [{prefix: 198.51.100.0/29, count: 32}]}
    - {name: transit, asn: 64502, originate: []}
  links: [{a: edge, b: [isp, transit]}, {a: transit, b: isp}]
egress:
  router: edge
  cycle: 250ms
  threshold: 90%
  exits: [{to: isp, capacity: 10G}, {to: transit, capacity: 100G}]
demands: [{from: edge, to: isp, rate: 5G}]
steps:
  - {name: evening, scale-demands: 4}
  - {name: crash, kill-egress: edge}
  - start-egress: edge
checks:
  - {check: relieved, cycles: 30}
  - {check: plain-bgp, at: crash}
